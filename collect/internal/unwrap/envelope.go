package unwrap

import (
	"bytes"
	"regexp"
	"slices"
)

// This file has all that is known of envelopes: the headers of a line, blocks of lines, the kinds of
// JSON object, and their fields.

// headerEnvelope is text that stands before a payload on its line. A line may have several.
type headerEnvelope struct {
	name   string
	traits headerTraits
	// grammar matches the header. Its named groups are:
	//
	//	host    the machine
	//	writer  text that is equal in all lines of one writer
	//	fields  the same, but with times and counters among its NAME=VALUE pairs
	//	key     the name of a field
	//	stream  a container's stream; the rest of the line is a part of a line of that stream
	//	part    P if that line goes on
	grammar *regexp.Regexp
}

type headerTraits uint8

const (
	hasTime       headerTraits = 1 << iota // it has the time of logging
	endsInMessage                          // a program's message follows it
	beginsMessage                          // such a message may begin with it; no other header is looked for there
	isBareWord                             // any word fits it, so only maxBareWords of them are believed

	logHeader = hasTime | endsInMessage | beginsMessage
)

// The terms of the grammars.
const (
	colour    = `\x1b\[[\d;]*m`
	gap       = `(?:[ \t]+|` + colour + `)`
	clock     = `\d\d:\d\d:\d\d(?:[.,]\d+)?`
	isoTime   = `\d{4}[-/]\d\d[-/]\d\d[T ]` + clock + `(?:Z| ?[+-]\d\d:?\d\d| UTC)?`
	bsdTime   = `(?:[A-Z][a-z]{2} )?[A-Z][a-z]{2} +\d\d?,? (?:\d{4} )?(?:@ )?` + clock // Kibana's has the comma and the @
	httpTime  = `(?:[A-Z][a-z]{2}, )?\d\d?[ /][A-Z][a-z]{2}[ /]\d{4}[ :]` + clock + ` (?:GMT|[+-]\d{4})`
	timestamp = `(?:` + isoTime + `|` + bsdTime + `|` + httpTime + `)`
	priority  = `(?:(?:\d+ )?<\d+>)` // with the octet count of syslog over TCP
	hostName  = `(?P<host>[\w.-]+|[[:xdigit:]]*:[[:xdigit:]]*:[[:xdigit:]:.]*)`
	word      = `(?:[\w./@-]*[A-Za-z_/][\w./@+-]*|\d+(?:\.\d+){3})(?:\[\d+\])?`
	severity  = `(?:DEBUG|INFO|NOTICE|WARN|WARNING)`
	inQuotes  = `"(?:[^"\\]|\\.)*"`
	fieldName = `(?P<key>[\w.@-]+)`
	criHeader = timestamp + ` (?P<stream>stdout|stderr) (?P<part>[PF])(?::\S*)?(?: |$)`
)

// headers are tried in order, again and again, until the payload is reached.
var headers = []headerEnvelope{
	{"CRI", beginsMessage, grammar(criHeader)},
	{"CRI, after a line that was torn in its header", 0, grammar(`\d[\d:.TZ+-]*(?: [a-z]{0,6}(?: [PF]?)?)?` + criHeader)},
	{"syslog, RFC 3164", logHeader, grammar(priority + `?` + timestamp + ` +` + hostName + ` (?P<writer>[^\s:"'=]*):(?:[ \t]+|$)`)},
	{"syslog, RFC 5424", logHeader, grammar(priority + `\d \S+ (?:-|(?P<host>\S+)) (?P<writer>\S+ \S+ \S+) ` +
		`(?P<fields>-|(?:\[(?:[^\]"]|` + inQuotes + `)*\])+)(?: +|$)`)},
	{"klog", logHeader, grammar(`[IWEF]\d{4} [\d:.]+ +(?P<writer>\d+ [^ \]]+:\d+)\] *`)},
	{"dmesg", logHeader, grammar(`(?:<\d+>)?\[(?: *\d+\.\d+|` + bsdTime + ` \d{4})\] *`)},
	{"dmesg --decode", 0, grammar(`[a-z\d]+ +:[a-z]+ *: +`)},
	{"/dev/kmsg", 0, grammar(`\d+,\d+,\d+,[-+c][^; ]*;`)},
	{"time and level", hasTime | beginsMessage, grammar(timestamp + ` +` + severity + `:?` + gap)},
	{"syslog, tag with no colon", hasTime | beginsMessage, grammar(priority + `?` + timestamp + ` +` + hostName + ` (?P<writer>` + word + `) +`)},
	{"time", hasTime | beginsMessage, grammar(priority + `?\[?(?:` + timestamp + `|` + clock + `|\d{4}-\d\d-\d\d)\]?(?:` + gap + `|[,;:|])`)},
	{"Unix time", 0, grammar(`\d{10,}(?:\.\d+)?(?:` + gap + `|[,;:|])`)},
	{"white space", beginsMessage, grammar(`(?:[ \t\x1e\x{FEFF}]|` + colour + `)+`)},
	{"label", beginsMessage, grammar(`@cee:|(?:[-|]|audit|AUDIT|` + severity + `):?` + gap)},
	{"kubectl logs --prefix", beginsMessage, grammar(`(?P<writer>\[[^\]"']*\]):?` + gap)},
	{"Loki labels", 0, grammar(`(?P<writer>\{(?:[\w.]+=` + inQuotes + `,? ?)*\})` + gap)},
	{"tag", endsInMessage, grammar(priority + `?(?P<writer>` + word + `):` + gap)},
	{"grep's line number, cat -n", 0, grammar(`\d+(?:[:\t]| $)`)},
	{"grep's file name", 0, grammar(`(?P<writer>\(standard input\)|[^\s:,;|"'{}=]+):`)},
	{"grep's context line", 0, grammar(`(?P<writer>` + word + `)-\d+-$`)},
	{"logfmt field", 0, grammar(`(?P<fields>` + fieldName + `=(?:` + inQuotes + `|[^\s"']*))` + gap)},
	{"logfmt key", 0, grammar(fieldName + `=$`)},
	{"CSV or TSV column", 0, grammar(`(?:"` + timestamp + `"|(?P<writer>"(?:[^"]|"")*"|[^\s,;|"'{}=]*))[,;|\t]`)},
	{"host, pod or log stream", isBareWord, grammar(priority + `?(?P<writer>` + word + `)` + gap)},
	{"CSV or TSV column with spaces", 0, grammar(`(?P<writer>[^\t,;"'{}=]*)[,;\t]`)},
}

func grammar(expression string) *regexp.Regexp { return regexp.MustCompile(`^(?:` + expression + `)`) }

// blockEnvelope is a run of lines that is one text. It may quote an event, so its lines are not read singly.
type blockEnvelope struct {
	begins    func(line []byte, h header, outermost bool) bool
	continues *regexp.Regexp
}

var (
	journalExport = &blockEnvelope{
		func(line []byte, _ header, outermost bool) bool {
			return outermost && line[0] == '_' && exportField.Match(line)
		},
		grammar(`[A-Z0-9_]+(?:=|$)`),
	}
	// klogValue is a message of klog's with a value of several lines.
	klogValue = &blockEnvelope{
		func(line []byte, h header, _ bool) bool {
			return h.logged && h.kind == otherLine && hasSuffix(line, "=<")
		},
		grammar(`\t| >|\s*$`),
	}
	// fragment is pretty-printed JSON whose start is lost. A list's items are indented by 2 at most, and a body's by more.
	fragment = &blockEnvelope{
		func(line []byte, _ header, _ bool) bool {
			return bytes.IndexAny(line[:1], " \t\"}]") == 0 && innerLine.Match(line)
		},
		grammar(`[ \t]{3}|[ \t]+"|[ \t]*[}\]]|` + inQuotes + `(?:: |,?$)|\s*$`),
	}
	blocks = []*blockEnvelope{journalExport, klogValue, fragment}

	exportField = grammar(`[A-Z0-9_]+=`)
	innerLine   = grammar(`[ \t]+["}\]]|[ \t]{3,}[{\[]$|` + inQuotes + `(?:: |,$)|[}\]],$`)
	// These begin the later lines of printed JSON, as does a string.
	closingLine = grammar(`[}\],]|\s*$`)
	valueLine   = grammar(`[{\[]|(?:-?\d[\d.eE+-]*|true|false|null)\s*(?:[,\]}]|$)`)
	// innerEnd ends an object that is from within a fragment, though its first line was not indented.
	innerEnd = grammar(`[ \t]*\},$|[ \t]+\}$`)
)

// objects are the kinds of JSON object that are taken whole. The first that fits is taken, and any other is a wrapper.
var objects = []struct {
	name string
	kind payloadKind
	fits func(*object) bool
}{
	{"labels that a log store made of an event's fields", labels, (*object).isLabels},
	{"audit event", eventObject, (*object).isEvent},
	{"journalctl -o json", journalObject, func(o *object) bool { return o.journal }},
	{"Kubernetes resource, as in an event's body", otherItems, (*object).isResource},
}

func (o *object) isLabels() bool {
	return o.isEvent() && !o.nested && (o.role == roleLabels || o.role == roleStream)
}

func (o *object) isResource() bool {
	return o.versioned && !slices.Contains([]string{"", "Event", "EventList", "List"}, o.kindName)
}

func (o *object) isEvent() bool {
	return o.weight >= eventWeight || o.weight == eventWeight-1 && o.kindName == "Event"
}

// isAudited reports whether whoever is audited fills a field with this role.
func (o *object) isAudited(r role) bool {
	return r == roleBody || r == roleAuditedText || r == roleValue && o.auditedName
}

// role is what a field's name says of its value.
type role uint8

const (
	roleOther       role = iota
	roleBody             // whoever is audited may put anything in it, objects too
	roleAuditedText      // they may put any text in it, in a structure that is fixed
	roleKind
	roleVersion
	roleItems
	roleLabels
	roleMessage
	roleStream
	roleTime
	rolePartial
	roleLastPart
	roleWriter
	roleHost
	roleJournal
	roleName // with roleValue, a field that is written as a pair, as in OTLP
	roleValue
)

// eventWeight is the weight of the fields that make an object an event, or too like one to look
// inside. A wrapper may well have a "user" and a "stage".
const eventWeight = 3

// roleOf is the table of fields.
func roleOf(name []byte) (r role, weight int) {
	switch string(name) {
	case "protoPayload":
		return roleBody, eventWeight
	case "requestObject", "responseObject":
		return roleBody, 2
	case "auditID", "verb", "requestURI", "objectRef":
		return roleAuditedText, 2
	case "user", "stage":
		return roleAuditedText, 1
	case "annotations", "userAgent", "impersonatedUser", "responseStatus", "sourceIPs":
		return roleAuditedText, 0
	case "err", "error", "URI", "audit-ID": // the API server's own lines, as JSON, quote requests in these
		return roleBody, 0
	case "kind":
		return roleKind, 0
	case "apiVersion":
		return roleVersion, 0
	case "items":
		return roleItems, 0
	case "labels":
		return roleLabels, 0
	case "log", "message", "MESSAGE":
		return roleMessage, 0
	case "stream", "source":
		return roleStream, 0
	case "time":
		return roleTime, 0
	case "logtag", "_p", "partial", "_partial", "partial_message":
		return rolePartial, 0
	case "partial_last":
		return roleLastPart, 0
	case "container_id", "docker_id", "pod_id", "pod_uid", "pod_name", "pod", "container", "container_name",
		"file", "filename", "filepath", "path", "logStream", "logStreamName":
		return roleWriter, 0
	case "host", "hostname", "HOST", "Hostname", "Computer":
		return roleHost, 0
	case "_TRANSPORT", "__CURSOR", "_AUDIT_TYPE":
		return roleJournal, 0
	case "key", "field", "name":
		return roleName, 0
	case "value":
		return roleValue, 0
	}
	if namesAuditedText(name) {
		return roleBody, 0
	}
	return roleOther, 0
}

// namesAuditedText knows the names under which any schema keeps a request or a command line. It ignores
// case and all but letters. A shipper may have flattened what is inside the first few into longer names.
func namesAuditedText(name []byte) bool {
	letters := make([]byte, 0, 128)
	for _, c := range name[:min(len(name), cap(letters))] {
		if c|0x20-'a' < 26 {
			letters = append(letters, c|0x20)
		}
	}
	for _, end := range [...]string{
		"useragent", "useragentoriginal", "requesturi", "username", "referer", "referrer",
		"cmd", "cmdline", "command", "commandline", "args", "argv", "proctitle", "processtitle", "execve",
	} {
		if hasSuffix(letters, end) {
			return true
		}
	}
	return containsAny(letters, "requestobject", "responseobject", "requestbody", "responsebody", "requestparameters", "annotations")
}

// hasEventMark reports whether text bears a mark of an audit event of either kind, or of the loss of one.
// Such text is never skipped. The API server's own lines have auditID= and "verb", so those are no marks.
func hasEventMark(text []byte) bool {
	const eventInBase64 = "eyJraW5kIjoiRXZlbnQi"
	return containsAny(text, `auditID"`, `auditID\`, `requestURI"`, `requestURI\`, "stageTimestamp", "requestReceivedTimestamp",
		"requestObject", "responseObject", "protoPayload", `"kind":"Event`, "AUDIT: id=", eventInBase64,
		`"AuditId`, `"RequestUri`, `audit_id"`, `audit_id\`, `"auid`, `"AUID`,
		"audit(", "audit: ", "audit[", "kauditd", "auid=", "_AUDIT_TYPE")
}

// hasEventID reports whether text has the start of an event, and so is more than an envelope.
func hasEventID(text []byte) bool { return containsAny(text, "auditID", "audit(", "AUDIT: id=") }

// carriesLog reports whether a JSON string, still escaped, is to be read as a log.
func carriesLog(text []byte) bool {
	const shortest = len(`{\"verb\":\"\",\"user\":{}}`)
	return len(text) >= shortest && containsAny(text, `auditID\`, `verb\`, `stageTimestamp\`, `\"kind\":\"Event`, "AUDIT: id=",
		"audit(", `_TRANSPORT\`, `"stream\`, " stdout P ", " stdout F ", " stderr P ", " stderr F ")
}

// gzipInBase64 is how a JSON string begins that encodes gzip.
const gzipInBase64 = `"H4sI`
