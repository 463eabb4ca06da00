package unwrap

import (
	"bytes"
	"regexp"
	"strconv"

	"github.com/elastic/go-libaudit/v2/auparse"
)

// A record is an event, or a part of one, that is a line of text: the kernel's, or one of the API
// server's legacy format.

// maxTears is how many torn records are looked for in one line. Each took a power cut.
const maxTears = 16

// legacyStart cannot match within a value, where a quote is escaped unless a space follows it.
var legacyStart = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+) AUDIT: id="[^ ]`)

var legacyTime = regexp.MustCompile(`^` + isoTime + `$`)

func startsRecord(text []byte, format Format) bool {
	if format == Kernel {
		_, _, ok := cutType(text)
		return ok
	}
	if len(text) < 5 || text[4] != '-' || !isDigit(text[0]) {
		return false
	}
	stamp, rest, _ := bytes.Cut(text[:min(len(text), 64)], []byte(" "))
	return hasPrefix(rest, "AUDIT: id=") && legacyTime.Match(stamp)
}

// cutType reads [node=NODE ]type=TYPE, if a stamp follows as auditd writes it or as the kernel's log does.
func cutType(text []byte) (typ, rest []byte, ok bool) {
	const longestWord = 256
	word := func() []byte {
		word, _, _ := bytes.Cut(text[:min(len(text), longestWord)], []byte(" "))
		text = text[min(len(word)+1, len(text)):]
		return word
	}
	if hasPrefix(text, "node=") {
		word()
	}
	if !hasPrefix(text, "type=") {
		return nil, nil, false
	}
	typ = word()[len("type="):]
	return typ, text, hasPrefix(text, "msg=audit(") || hasPrefix(text, "audit(")
}

// mayBeSoleRecord reports whether line has no second stamp, and begins as a record does. Every line
// of a plain log pays for this, so the rest of the header is left to the sink, which reads it anyway.
func mayBeSoleRecord(line []byte) bool {
	if !hasPrefix(line, "type=") && !hasPrefix(line, "node=") {
		return false
	}
	at := bytes.IndexByte(line, '(')
	for {
		line = line[at+1:]
		if at = bytes.IndexByte(line, '('); at < 0 {
			return true
		}
		if at >= len("audit") && string(line[at-len("audit"):at]) == "audit" {
			return false
		}
	}
}

var (
	recordStart = regexp.MustCompile(`(node=[^ =]+ )?type=([A-Z0-9_]+) msg=audit\(\d+\.\d+:\d+\): `)
	// encodedRecord is the start of a record in which the kernel writes in hex any text that has a space.
	encodedRecord = regexp.MustCompile(`^(node=\S+ )?type=(SYSCALL|PATH|CWD|SOCKADDR|EXECVE|PROCTITLE) msg=audit\(\d+\.\d+:\d+\)`)
	tornHeader    = regexp.MustCompile(`^(node=\S* ?)?[type=]*[A-Z0-9_]*( [msg=audit(]*[\d.:]*)?$`)
)

// takeTornRecords passes on the records that line begins with if they are torn, and returns the rest.
func (l *layer) takeTornRecords(line []byte) []byte {
	for range maxTears {
		at := appendedRecord(line)
		if at == 0 {
			break
		}
		if end, _ := endOfRecord(line[:at]); end < at || bytes.IndexByte(line[:at], '\t') >= 0 {
			break
		}
		l.emit(line[:at], false)
		line = line[at:]
	}
	return line
}

// appendedRecord returns where a record begins that was appended to a torn one, or 0. It never looks
// into a record that may hold a sender's text as it was sent.
func appendedRecord(line []byte) int {
	if !hasPrefix(line, "type=") && !hasPrefix(line, "node=") {
		return 0
	}
	from := 1
	if own := recordStart.FindIndex(line[:min(len(line), 512)]); own != nil && own[0] == 0 {
		from = own[1]
	}
	if !bytes.Contains(line[from:], []byte(" msg=audit(")) {
		return 0
	}
	next := recordStart.FindSubmatchIndex(line[from:])
	if next == nil {
		return 0
	}
	at, nextType := from+next[0], string(line[from+next[4]:from+next[5]])
	own := encodedRecord.FindSubmatch(line[:at])
	if own == nil {
		if tornHeader.Match(line[:at]) {
			return at
		}
		return 0
	}
	// Tools decode that text. Then it is between quotes, or it is a command line, after which only
	// the first record of a restarted auditd is believed.
	quotes := func(text []byte) int { return bytes.Count(text, []byte(`"`)) }
	isCommand := string(own[2]) == "EXECVE" || string(own[2]) == "PROCTITLE"
	if quotes(line[at:])%2 != 0 || isCommand && nextType != "DAEMON_START" {
		return 0
	}
	return at
}

// takeRecord passes on a line that starts as a record does.
func (l *layer) takeRecord(line []byte, host string, cut bool) {
	if l.format == Kubernetes {
		// After a power cut, the next event is appended to a torn one.
		for tears := 0; tears < maxTears && holdsSecond(line, " AUDIT: id="); tears++ {
			next := legacyStart.FindIndex(line[1:])
			if next == nil {
				break
			}
			l.emit(line[:1+next[0]], false)
			line = line[1+next[0]:]
		}
	} else if typ, rest, _ := cutType(line); hasPrefix(rest, "audit(") {
		node := line[:len(line)-len(rest)-len(typ)-len("type= ")]
		line = append(appendType(bytes.Clone(node), string(typ)), rest...)
	}
	l.emitFrom(host, line, cut)
}

func holdsSecond(text []byte, part string) bool {
	_, rest, _ := bytes.Cut(text, []byte(part))
	return containsAny(rest, part)
}

// appendType begins a record as auditd does, with the name for a type that is given as a number.
func appendType(dst []byte, typ string) []byte {
	if n, err := strconv.ParseUint(typ, 10, 16); err == nil {
		typ = auparse.AuditMessageType(n).String()
	}
	return append(append(append(dst, "type="...), typ...), " msg="...)
}

// isSearchSeparator knows the lines that ausearch puts between events.
func isSearchSeparator(line []byte) bool { return string(line) == "----" || hasPrefix(line, "time->") }
