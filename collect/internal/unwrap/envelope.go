package unwrap

import (
	"bytes"
	"regexp"
)

// headerEnvelope is text that stands before a payload on its line. A line may have several.
type headerEnvelope struct {
	name string
	// grammar matches the header. Its named groups are:
	//
	//	host    the machine
	//	writer  text that is equal in all lines of one writer
	//	fields  the same, but with times and counters among its NAME=VALUE pairs
	//	key     the name of a field
	//	stream  a container's stream; the rest of the line is a part of a line of that stream
	//	part    P if that line goes on
	grammar *regexp.Regexp
	traits  headerTraits
}

type headerTraits uint8

const (
	// hasTime is for a header with the time of logging.
	hasTime headerTraits = 1 << iota
	// endsInMessage is for a header that a program's message follows.
	endsInMessage
	// beginsMessage is for a header that such a message may begin with. No other is looked for there.
	beginsMessage
	// isBareWord is for a header that any word fits, so that only maxBareWords of them are believed.
	isBareWord

	logHeader = hasTime | endsInMessage | beginsMessage
)

// The terms of the header grammars.
const (
	colour    = `\x1b\[[\d;]*m`
	gap       = `(?:[ \t]+|` + colour + `)`
	clock     = `\d\d:\d\d:\d\d(?:[.,]\d+)?`
	isoTime   = `\d{4}[-/]\d\d[-/]\d\d[T ]` + clock + `(?:Z| ?[+-]\d\d:?\d\d| UTC)?`
	bsdTime   = `(?:[A-Z][a-z]{2} )?[A-Z][a-z]{2} +\d\d? (?:\d{4} )?` + clock
	timestamp = `(?:` + isoTime + `|` + bsdTime + `)`
	priority  = `(?:(?:\d+ )?<\d+>)` // with the octet count of syslog over TCP
	hostName  = `(?P<host>[\w.-]+|[[:xdigit:]]*:[[:xdigit:]]*:[[:xdigit:]:.]*)`
	word      = `(?:[\w./@-]*[A-Za-z_/][\w./@+-]*|\d+(?:\.\d+){3})(?:\[\d+\])?`
	level     = `(?:DEBUG|INFO|NOTICE|WARN|WARNING)`
	inQuotes  = `"(?:[^"\\]|\\.)*"`
	fieldName = `(?P<key>[\w.@-]+)`
)

// headers are tried in order, again and again, until the payload is reached.
var headers = []headerEnvelope{
	{"CRI", grammar(timestamp + ` (?P<stream>stdout|stderr) (?P<part>[PF])(?::\S*)?(?: |$)`), beginsMessage},
	{"CRI, torn before its text", grammar(timestamp + ` std(?:out|err) [PF]`), 0},
	{"syslog, RFC 3164", grammar(priority + `?` + timestamp + ` +` + hostName + ` (?P<writer>[^\s:"'=]*):(?:[ \t]+|$)`), logHeader},
	{"syslog, RFC 5424", grammar(priority + `\d \S+ (?:-|(?P<host>\S+)) (?P<writer>\S+ \S+ \S+) ` +
		`(?P<fields>-|(?:\[(?:[^\]"]|` + inQuotes + `)*\])+)(?: +|$)`), logHeader},
	{"klog", grammar(`[IWEF]\d{4} [\d:.]+ +(?P<writer>\d+ [^ \]]+:\d+)\] *`), logHeader},
	{"dmesg", grammar(`(?:<\d+>)?\[(?: *\d+\.\d+|` + bsdTime + ` \d{4})\] *`), logHeader},
	{"dmesg --decode", grammar(`[a-z\d]+ +:[a-z]+ *: +`), 0},
	{"/dev/kmsg", grammar(`\d+,\d+,\d+,[-+c][^; ]*;`), 0},
	{"time and level", grammar(timestamp + ` +` + level + `:?` + gap), hasTime | beginsMessage},
	{"syslog, tag with no colon", grammar(priority + `?` + timestamp + ` +` + hostName + ` (?P<writer>` + word + `) +`), hasTime | beginsMessage},
	{"time", grammar(priority + `?\[?(?:` + timestamp + `|` + clock + `)\]?(?:` + gap + `|[,;:|])`), hasTime | beginsMessage},
	{"Unix time", grammar(`\d{10,}(?:\.\d+)?(?:` + gap + `|[,;:|])`), 0},
	{"white space", grammar(`(?:[ \t\x1e\x{FEFF}]|` + colour + `)+`), beginsMessage},
	{"label", grammar(`@cee:|(?:[-|]|audit|AUDIT|` + level + `):?` + gap), beginsMessage},
	{"kubectl logs --prefix", grammar(`(?P<writer>\[[^\]"']*\]):?` + gap), beginsMessage},
	{"Loki labels", grammar(`(?P<writer>\{(?:[\w.]+=` + inQuotes + `,? ?)*\})` + gap), 0},
	{"tag", grammar(priority + `?(?P<writer>` + word + `):` + gap), endsInMessage},
	{"grep's line number, cat -n", grammar(`\d+(?:[:\t]| $)`), 0},
	{"grep's file name", grammar(`(?P<writer>\(standard input\)|[^\s:,;|"'{}=]+):`), 0},
	{"grep's context line", grammar(`(?P<writer>` + word + `)-\d+-$`), 0},
	{"logfmt field", grammar(`(?P<fields>` + fieldName + `=(?:` + inQuotes + `|[^\s"']*))` + gap), 0},
	{"logfmt key", grammar(fieldName + `=$`), 0},
	{"CSV or TSV column", grammar(`(?P<writer>"(?:[^"]|"")*"|[^\s,;|"'{}=]*)[,;|\t]`), 0},
	{"host, pod or log stream", grammar(priority + `?(?P<writer>` + word + `)` + gap), isBareWord},
	{"CSV or TSV column with spaces", grammar(`(?P<writer>[^\t,;"'{}=]*)[,;\t]`), 0},
}

func grammar(expression string) *regexp.Regexp { return regexp.MustCompile(`^(?:` + expression + `)`) }

// objectEnvelope is a kind of JSON object.
type objectEnvelope struct {
	name string
	fits func(*object) bool
	// read lists the object's payloads, and reports whether it has any.
	read func(*walker, *object) bool
}

// objects are tried in order, and the first that fits is taken.
var objects []objectEnvelope

// Reading an object comes back to the table, which Go does not allow in a variable's own initializer.
func init() {
	objects = []objectEnvelope{
		{"audit event", (*object).isEvent, (*walker).readEvent},
		{"journalctl -o json", (*object).isJournalEntry, (*walker).readJournalEntry},
		{"Kubernetes resource, as in an event's body", (*object).isResource, (*walker).readResource},
		{"Docker's json-file, or a shipper's copy of a container's line", (*object).isContainerOutput, (*walker).readContainerOutput},
		{"wrapper with payloads under any key", func(*object) bool { return true }, (*walker).readWrapper},
	}
}

// blockEnvelope is a run of lines that is one text. It may quote an event, so none is looked for in it.
type blockEnvelope struct {
	name   string
	begins func(line []byte, h header) bool
	// continues reports whether line belongs to the block whose last line so far is previous.
	continues func(previous, line []byte) bool
	// logged is set if the block is another program's message.
	logged bool
}

var (
	klogValue       = blockEnvelope{"klog message with a value of several lines", beginsKlogValue, continuesKlogValue, true}
	printedFragment = blockEnvelope{"pretty-printed JSON whose start is lost", beginsFragment, continuesFragment, false}

	blocks = []*blockEnvelope{&klogValue, &printedFragment}
)

func beginsKlogValue(line []byte, h header) bool {
	return h.logged && h.payload == noPayload && hasSuffix(line, "=<")
}

func continuesKlogValue(previous, line []byte) bool {
	closed := hasPrefix(previous, " >") && !hasSuffix(previous, "=<")
	return !closed && (hasPrefix(line, "\t") || hasPrefix(line, " >"))
}

// outerIndent is the most that an item of a printed list is indented. A body's fields are indented further.
const outerIndent = 2

// innerLine is a line that a printer with no indentation writes only inside a value.
var innerLine = regexp.MustCompile(`^(?:` + inQuotes + `: |[}\]],$|[^"]*": [{\[]$)`)

func beginsFragment(line []byte, _ header) bool {
	text := bytes.TrimLeft(line, " \t")
	indent := len(line) - len(text)
	switch {
	case indent == 0:
		return (text[0] == '"' || bytes.ContainsAny(text[len(text)-1:], ",{[")) && innerLine.Match(text)
	case text[0] == '{', text[0] == '[':
		return indent > outerIndent && shapeOf(text) != closedJSON
	}
	return text[0] == '"' || text[0] == '}' || text[0] == ']'
}

func continuesFragment(previous, line []byte) bool {
	text := bytes.TrimLeft(line, " \t")
	indent := len(line) - len(text)
	if len(text) == 0 || indent > outerIndent || text[0] == '}' || text[0] == ']' || beginsFragment(line, header{}) {
		return true
	}
	// With no indentation, only the line before shows that a value is due.
	valueIsDue := len(previous) > 0 && previous[0] > ' ' && bytes.ContainsAny(previous[len(previous)-1:], "[{,")
	inArray := lexer{stack: []container{{}}}
	return indent == 0 && valueIsDue && !hasPrefix(text, `{"`) && inArray.accepts(text)
}
