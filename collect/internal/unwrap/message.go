package unwrap

import (
	"bytes"
	"html"
	"regexp"
	"strings"
)

// This file undoes what a logger did to the text of kernel records, and keeps the text that a
// program sent to the kernel from being read as records of its own.

const (
	senderText = " msg='"
	// maxSent is the most that the kernel takes from a sender, if each byte was then escaped as four.
	maxSent = 4 * 8560
)

var (
	// escapedLineEnd is one before a record or at the end, or rsyslog's after a quote.
	escapedLineEnd = regexp.MustCompile(`(?:(?:#015)?#012|(?:\\r)?\\n|&#10;)((?:node=\S+ )?type=\S+ (?:msg=)?audit\(|$)|"(?:#015)?#012()`)
	hexQuotes      = strings.NewReplacer(`\\`, `\\`, `\x22`, `"`, `\x27`, `'`, `\'`, `'`)
)

// mayBeAltered is a quick look at a line with one record's header, for what takeLoggedRecord undoes.
func mayBeAltered(line []byte) bool {
	switch end := line[len(line)-len("#012"):]; {
	case end[3] == '"' && end[2] != '\\': // a quote as the kernel wrote it, found with no search
	case end[3] == ';', string(end[2:]) == `\n`, string(end) == "#012":
		return true
	default:
		// Only the hex of a long argument can put a record's first quote further on.
		start := line[:min(len(line), 1024)]
		quote := bytes.IndexByte(start, '"')
		if quote > 0 && start[quote-1] == '\\' || quote < 0 && (bytes.IndexByte(start, '&') >= 0 || bytes.IndexByte(start, '\\') >= 0) {
			return true
		}
	}
	return bytes.IndexByte(line, '\t') >= 0
}

// takeLoggedRecord passes on the records of a payload, which is bare if it had no envelope. Text that
// is left begins with what parted it from the record, so no parser takes it for one.
func (l *layer) takeLoggedRecord(text []byte, host string, bare, cut bool) {
	if l.format != Kernel {
		l.takeRecord(text, host, cut)
		return
	}
	for joined := containsAny(text, "#012", `\n`, "&#10;"); ; {
		end, next := len(text), len(text)
		if joined {
			end, next = endOfRecord(text)
		}
		record := withQuotes(text[:end], bare)
		record, columns := cutColumns(record)
		l.takeRecord(record, host, cut && next == len(text))
		if bytes.IndexByte(columns, '=') >= 0 || mayBeEvent(columns) {
			l.emit(columns, false)
		}
		switch {
		case next == len(text):
			return
		case !startsRecord(text[next:], Kernel) || !isFollowedBy(record, text[next:]):
			l.emit(text[end:], cut)
			return
		}
		text = text[next:]
	}
}

// endOfRecord returns where the first escaped line end begins and ends, or twice the size of text.
func endOfRecord(text []byte) (end, next int) {
	for from := 0; ; {
		at := escapedLineEnd.FindSubmatchIndex(text[from:])
		switch {
		case at == nil:
			return len(text), len(text)
		case at[2] >= 0:
			return from + at[0], from + at[2]
		case text[from+at[0]-1] != '=' && !bytes.Contains(text[:from+at[0]], []byte(senderText)):
			return from + at[0] + 1, from + at[4]
		}
		from += at[0] + 1
	}
}

// isFollowedBy reports whether next, after an escaped line end, cannot be text that record quotes.
func isFollowedBy(record, next []byte) bool {
	stamp := func(text []byte) []byte {
		_, rest, _ := cutType(text)
		stamp, _, _ := bytes.Cut(rest, []byte(")"))
		return stamp
	}
	return !bytes.Contains(record, []byte(senderText)) && bytes.Count(record, []byte(`"`))%2 == 0 &&
		(encodedRecord.Match(record) || bytes.Equal(stamp(record), stamp(next)))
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
	if bare && bytes.Contains(record, []byte(senderText)) && !containsAny(record, ` exe=\`, " exe=&") {
		return record
	}
	const mostEscapings = 3
	for range mostEscapings {
		switch quote := bytes.IndexByte(record, '"'); {
		case quote < 0 && containsAny(record, "=&quot;", "=&apos;", "=&#", "=&amp;"):
			record = []byte(html.UnescapeString(string(record)))
		case quote < 0 && containsAny(record, `=\x22`, `=\u0022`),
			quote > 0 && bytes.HasSuffix(bytes.TrimRight(record[:quote], `\`), []byte("=")) &&
				bytes.Count(record, []byte(`"`)) == bytes.Count(record, []byte(`\"`)):
			record = appendUnescaped(nil, []byte(hexQuotes.Replace(string(record))))
		default:
			return record
		}
		record = bytes.ReplaceAll(record, []byte("\n"), []byte(" ")) // as auditd writes it
	}
	return record
}

// writeString takes the lines of a string, which may be one message or a batch. What may be the rest of
// a sender's text is passed on with the line end before it, so that no parser takes it for a record.
func (l *layer) writeString(text []byte) {
	for first := true; l.format == Kernel; first = false {
		line, rest, _ := bytes.Cut(text, []byte("\n"))
		rest = bytes.TrimRight(rest, " \t\r\n")
		if len(rest) == 0 {
			break
		}
		goesOn := !l.inLine() && !l.doc.open && messageGoesOn(line, rest, first)
		l.write(line, true)
		if goesOn {
			l.emit(text[len(line):len(line)+1+len(rest)], false)
			return
		}
		text = text[len(line)+1:]
	}
	l.writeLines(text)
}

// messageGoesOn reports whether the rest of a string may be of the same message as one of its lines.
func messageGoesOn(line, rest []byte, first bool) bool {
	h := readHeader(line, Kernel)
	_, sent, isMessage := bytes.Cut(line, []byte(senderText))
	switch {
	case h.payload == noPayload:
		// A shipper keeps the body of a record apart from its header, or a field apart from its name.
		return first && !isBlank(line) && !isSearchSeparator(trimLine(line)) && (isMessage || !h.logged)
	case h.payload != recordPayload || !isMessage:
		return false
	}
	// The sender may write a quote too, but the kernel's own is then in the last line.
	closedLast := first && len(rest) <= maxSent && bytes.IndexByte(rest[bytes.LastIndexByte(rest, '\n')+1:], '\'') >= 0
	return closedLast || bytes.IndexByte(sent, '\'') < 0
}
