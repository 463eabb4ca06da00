package unwrap

import (
	"bytes"
	"html"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/elastic/go-libaudit/v2/auparse"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// A record is an event, or a part of one, that is a line of text: the kernel's, or one of the API
// server's legacy format. This file undoes what a logger did to one, and keeps the text that a program
// sent to the kernel from being read as records of its own.

const (
	// maxTears is how many tears in one line are told apart. Each took a power cut.
	maxTears   = 16
	senderText = " msg='"
	// maxSent is the most that the kernel takes from a sender, if each byte was then escaped as four.
	maxSent = 4 * 8560
	stamp   = ` msg=audit\(\d+\.\d+:\d+\)`
)

var (
	// kernelStart has the node, the type, msg= unless it is from the kernel's own log, and the stamp.
	kernelStart = grammar(`(node=[^ ]* )?type=([^ ]*) (msg=)?(audit\([^)]*)`)
	legacyStart = grammar(isoTime + ` AUDIT: id=`)
	// ausearchSeparator is a line that ausearch puts between events.
	ausearchSeparator = grammar(`----\s*$|time->`)
	// encodedRecord begins a record in which the kernel writes in hex any text that has a space.
	encodedRecord = grammar(`(?:node=\S+ )?type=(SYSCALL|PATH|CWD|SOCKADDR|EXECVE|PROCTITLE)` + stamp)
	tornStart     = grammar(`(node=\S* ?)?[type=]*[A-Z0-9_]*( [msg=audit(]*[\d.:]*)?$`)
	nextRecord    = regexp.MustCompile(`(?:node=[^ =]+ )?type=([A-Z0-9_]+)` + stamp + `: `)
	// nextLegacy cannot match within a value, where a quote is escaped unless a space follows it.
	nextLegacy = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+) AUDIT: id="[^ ]`)
	// escapedLineEnd is one before a record or at the end, or rsyslog's after a closing quote.
	escapedLineEnd = regexp.MustCompile(`((?:#015)?#012|(?:\\r)?\\n|&#10;)(?:(?:node=\S+ )?type=\S+ (?:msg=)?audit\(|$)|[^=]"((?:#015)?#012)`)
	hexQuotes      = strings.NewReplacer(`\\`, `\\`, `\x22`, `"`, `\x27`, `'`, `\'`, `'`)
)

func startsRecord(text []byte, format Format) bool {
	if format == Kernel {
		return startsAsKernel(text) && kernelStart.Match(text[:bytes.IndexByte(startOfRecord(text), '(')+1])
	}
	return len(text) > 4 && text[4] == '-' && legacyStart.Match(text[:min(len(text), 64)])
}

func startsAsKernel(text []byte) bool { return hasPrefix(text, "type=") || hasPrefix(text, "node=") }

func startOfRecord(text []byte) []byte { return text[:min(len(text), 512)] }

// isSoleRecord reports whether line begins as a record does, and has no second stamp. Every line of a
// plain log pays for this and for mayBeEscaped, so they use no regular expression.
func isSoleRecord(line []byte) bool {
	if !startsAsKernel(line) {
		return false
	}
	for at := bytes.IndexByte(line, '('); ; {
		line = line[at+1:]
		if at = bytes.IndexByte(line, '('); at < 0 || hasSuffix(line[:at], "audit") {
			return at < 0
		}
	}
}

// mayBeEscaped is a quick look at such a line, for what takeRecords undoes.
func mayBeEscaped(line []byte) bool {
	return bytes.IndexByte(line, '\\') >= 0 || bytes.IndexByte(line, '&') >= 0 || bytes.IndexByte(line, '\t') >= 0 || hasSuffix(line, "#012")
}

// takeTornRecords passes on the kernel's records that line begins with if they are torn, and returns the
// rest. It never looks into a record that may hold a sender's text as it was sent.
func (l *layer) takeTornRecords(line []byte) []byte {
	for tears := 0; tears < maxTears && startsAsKernel(line); tears++ {
		from := 1
		if own := nextRecord.FindIndex(startOfRecord(line)); own != nil && own[0] == 0 {
			from = own[1]
		}
		if !containsAny(line[from:], " msg=audit(") {
			break
		}
		next := nextRecord.FindSubmatchIndex(line[from:])
		if next == nil {
			break
		}
		torn, rest := line[:from+next[0]], line[from+next[0]:]
		// Tools decode what is in hex. Then it is between quotes, or it is a command line, after which
		// only the first record of a restarted auditd is believed.
		own := encodedRecord.FindSubmatch(torn)
		isCommand := own != nil && (string(own[1]) == "EXECVE" || string(own[1]) == "PROCTITLE")
		believed := own != nil && !hasOpenQuote(rest) && (!isCommand || string(line[from+next[2]:from+next[3]]) == "DAEMON_START")
		if !believed && !tornStart.Match(torn) || escapedLineEnd.Match(torn) || containsAny(torn, "\t") {
			break
		}
		l.emit(torn, "", false)
		line = rest
	}
	return line
}

func hasOpenQuote(text []byte) bool { return bytes.Count(text, []byte(`"`))%2 != 0 }

// takeRecords passes on the records of a payload, which is bare if it had no envelope. Text that is
// left begins with what parted it from the record, so no parser takes it for one.
func (l *layer) takeRecords(text []byte, host string, bare, cut bool) {
	if l.format == Kubernetes {
		for tears := 0; tears < maxTears && bytes.Count(text, []byte(" AUDIT: id=")) > 1; tears++ {
			if next := nextLegacy.FindIndex(text[1:]); next != nil {
				l.emit(text[:1+next[0]], "", false)
				text = text[1+next[0]:]
			}
		}
		l.emit(text, host, cut)
		return
	}
	for joined := containsAny(text, "#012", `\n`, "&#10;"); ; {
		end, next := len(text), len(text)
		if joined {
			end, next = endOfRecord(text)
		}
		record, columns := cutColumns(withQuotes(text[:end], bare))
		l.emit(withAuditdHeader(record), host, cut && next == len(text))
		if containsAny(columns, "=") || hasEventMark(columns) {
			l.emit(columns, "", false)
		}
		if next == len(text) {
			return
		}
		if !isFollowedBy(record, text[next:]) {
			l.emitDamaged(text[end:], cut)
			return
		}
		text = text[next:]
	}
}

// endOfRecord returns where the first escaped line end begins and ends, or twice the size of text.
func endOfRecord(text []byte) (end, next int) {
	switch at := escapedLineEnd.FindSubmatchIndex(text); {
	case at != nil && at[2] >= 0:
		return at[2], at[3]
	case at != nil:
		return at[4], at[5]
	}
	return len(text), len(text)
}

// isFollowedBy reports whether next, after an escaped line end, is a record that cannot be text that record quotes.
func isFollowedBy(record, next []byte) bool {
	own, other := kernelStart.FindSubmatch(startOfRecord(record)), kernelStart.FindSubmatch(startOfRecord(next))
	return own != nil && other != nil && !containsAny(record, senderText) && !hasOpenQuote(record) &&
		(encodedRecord.Match(record) || bytes.Equal(own[4], other[4]))
}

// mayGoOnInto reports whether the rest of a string, which may be one message or a batch, may be of the same message as a line of it.
func mayGoOnInto(line, rest []byte, first bool) bool {
	h := readHeader(line, Kernel)
	_, sent, isMessage := bytes.Cut(line, []byte(senderText))
	if h.kind == otherLine { // a shipper keeps the body of a record apart from its header, or a field apart from its name
		return first && !isBlank(line) && !ausearchSeparator.Match(line) && (isMessage || !h.logged)
	}
	// The sender may write a quote too, but the kernel's own is then in the last line.
	closedLast := first && len(rest) <= maxSent && containsAny(rest[bytes.LastIndexByte(rest, '\n')+1:], "'")
	return h.kind == recordLine && isMessage && (closedLast || !containsAny(sent, "'"))
}

// cutColumns parts a record from the columns of a table that follow it. The kernel writes a tab in
// hex, but for one in a sender's text.
func cutColumns(text []byte) (record, columns []byte) {
	own := 0
	if at := bytes.Index(text, []byte(senderText)); at >= 0 {
		if own = bytes.LastIndexByte(text, '\''); own < at+len(senderText) {
			return text, nil
		}
	}
	if tab := bytes.IndexByte(text[own:], '\t'); tab >= 0 {
		return text[:own+tab], text[own+tab:]
	}
	return text, nil
}

// withQuotes returns a record's text as it was, if every quote in it has been escaped. With nothing
// around the record to show that a logger had it, a sender's text stays as it is unless its exe is
// escaped too, which the sender's library writes.
func withQuotes(record []byte, bare bool) []byte {
	if bare && containsAny(record, senderText) && !containsAny(record, ` exe=\`, " exe=&") {
		return record
	}
	const mostEscapings = 3
	for range mostEscapings {
		switch quote := bytes.IndexByte(record, '"'); {
		case quote < 0 && containsAny(record, "=&quot;", "=&apos;", "=&#", "=&amp;"):
			record = []byte(html.UnescapeString(string(record)))
		case quote < 0 && containsAny(record, `=\x22`, `=\u0022`),
			quote > 0 && hasSuffix(bytes.TrimRight(record[:quote], `\`), "=") && bytes.Count(record, []byte(`"`)) == bytes.Count(record, []byte(`\"`)):
			record = scan.Unescape([]byte(hexQuotes.Replace(string(record))))
		default:
			return record
		}
		record = bytes.ReplaceAll(record, []byte("\n"), []byte(" ")) // as auditd writes it
	}
	return record
}

// withAuditdHeader turns the kernel log's type=1400 audit( into type=AVC msg=audit(.
func withAuditdHeader(record []byte) []byte {
	if !containsAny(startOfRecord(record), " audit(") {
		return record
	}
	at := kernelStart.FindSubmatchIndex(startOfRecord(record))
	if at == nil || at[6] >= 0 {
		return record
	}
	return slices.Concat(record[:at[4]], []byte(typeName(string(record[at[4]:at[5]]))+" msg="), record[at[8]:])
}

// typeName returns the name for a record's type that is given as a number.
func typeName(typ string) string {
	if n, err := strconv.ParseUint(typ, 10, 16); err == nil {
		return auparse.AuditMessageType(n).String()
	}
	return typ
}
