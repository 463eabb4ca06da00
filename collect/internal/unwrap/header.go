package unwrap

import (
	"bytes"
	"cmp"
	"regexp"
)

const (
	maxHeaderBytes = 4096
	maxHeaders     = 64
	maxBareWords   = 3
	// maxBesideField is how much may stand before and after a quoted field that is taken for an event.
	maxBesideField = 160
)

type lineKind uint8

const (
	otherLine lineKind = iota
	jsonLine
	recordLine
	quotedLine
	partLine // of a container's output
)

// source is what the envelopes around some text say of where it came from.
type source struct {
	// writer is equal for the lines of one writer. Parts of two writers must not be joined: a secret
	// of one could end up in a harmless field of the other's event.
	writer string
	// host is the machine, if one is named. The time and serial of two machines' records may be equal.
	host string
}

// within returns the source of text that has inner's envelope inside that of s.
func (s source) within(inner source) source {
	return source{s.writer + inner.writer, cmp.Or(inner.host, s.host)}
}

// header is all that stands before a line's payload.
type header struct {
	source
	size int
	kind lineKind
	rows []*headerEnvelope
	// logged is set if the line is a program's message, as in syslog.
	logged bool
	// audited is set if it has a field that whoever is audited fills, and which the payload may be part of.
	audited bool
	stream  string
	partial bool
}

var (
	// jsonStart tells an object, or an array of them, from a word in brackets. A digit after a brace is
	// the next line's time, after a tear. Fluent Bit writes [TIME, {...}].
	jsonStart = grammar(`[{\[][ \t\r]*(?:["{}]|$)|\{[ \t\r]*\d|\[[ \t\r]*(?:\[|\d[\d.]*, ?\{")`)
	// tornHeader is what is left of a line that was torn within its header, and the time of the appended line.
	tornHeader = grammar(`[\w :.<>\[\]+-]+(` + priority + `?` + timestamp + `|` + priority + `\d )`)
	// varyingField is a field of a header whose value changes from line to line.
	varyingField = regexp.MustCompile(`(?i)\b(seq|seqno|seqnum|sequence|sequenceId|sysUpTime|line|offset|ts|time|timestamp)=("[^"]*"|[^\s\]]*)`)
	argument     = grammar(`a\d`)
)

// readHeader finds the first thing in line that begins as a payload does. That is the line's payload
// only if all before it is headers.
func readHeader(line []byte, format Format) header {
	start, kind := findPayload(line, format)
	h := header{}.readOn(line[:start], kind)
	if h.kind != otherLine || h.logged || kind == otherLine {
		return h
	}
	if next := tornHeader.FindSubmatchIndex(line[:start]); next != nil {
		torn := header{size: next[2], source: source{writer: string(line[:next[2]])}}
		if after := torn.readOn(line[:start], kind); after.kind != otherLine {
			return after
		}
	}
	return h
}

func findPayload(line []byte, format Format) (start int, kind lineKind) {
	end := min(len(line), maxHeaderBytes)
	for at, c := range line[:end] {
		switch rest := line[at:]; {
		case hasPrefix(rest, `{"`), (c == '{' || c == '[') && jsonStart.Match(rest[:min(len(rest), 64)]):
			return at, jsonLine
		case startsRecord(rest, format):
			return at, recordLine
		case c == '"' && (hasPrefix(rest, `"{\"`) || hasPrefix(rest, `"{""`) || startsRecord(rest[1:], format)):
			return at, quotedLine
		}
	}
	return end, otherLine
}

// readOn takes envelopes up to the end of text, where a payload of this kind begins.
func (h header) readOn(text []byte, kind lineKind) header {
	var timed, inMessage bool
	for bareWords := 0; h.size < len(text) && h.stream == ""; {
		row := h.takeNext(text, inMessage)
		if row != nil && row.traits&isBareWord != 0 {
			bareWords++
		}
		if row == nil || bareWords > maxBareWords || len(h.rows) > maxHeaders {
			return header{logged: h.logged}
		}
		timed = timed || row.traits&hasTime != 0
		inMessage = row.traits&endsInMessage != 0 || inMessage && row.traits&hasTime == 0
		h.logged = h.logged || timed && inMessage
	}
	h.kind = kind
	if h.stream != "" {
		h.kind = partLine
	}
	if h.kind == otherLine || h.kind == quotedLine && h.size > maxBesideField || h.audited || hasEventText(text[:h.size]) {
		return header{logged: h.logged}
	}
	return h
}

func hasEventText(header []byte) bool {
	return containsAny(header, `":`) || hasEventID(header)
}

// takeNext takes the first envelope that comes next in text, and returns it or nil.
func (h *header) takeNext(text []byte, inMessage bool) *headerEnvelope {
	for i := range headers {
		if row := &headers[i]; (!inMessage || row.traits&beginsMessage != 0) && h.take(row, text[h.size:]) {
			return row
		}
	}
	return nil
}

// take reports whether text begins with this envelope, and adds it to h if so.
func (h *header) take(row *headerEnvelope, text []byte) bool {
	groups := row.grammar.FindSubmatch(text)
	if groups == nil {
		return false
	}
	h.size += len(groups[0])
	h.rows = append(h.rows, row)
	for i, value := range groups {
		switch name := row.grammar.SubexpNames()[i]; {
		case value == nil:
		case name == "host":
			h.host = string(value)
			h.writer += " " + h.host
		case name == "writer":
			h.writer += " " + string(value)
		case name == "fields":
			h.writer += " " + string(varyingField.ReplaceAll(value, nil))
		case name == "key":
			h.audited = h.audited || argument.Match(value) || namesAuditedText(value)
		case name == "stream":
			h.stream = string(value)
		case name == "part":
			h.partial = value[0] == 'P'
		}
	}
	return true
}

// cutSame returns what follows the header of line, if that has the envelopes and the writer of h.
func (h *header) cutSame(line []byte) (rest []byte, ok bool) {
	var same header
	for _, row := range h.rows {
		// The first line's indentation, and the key of its payload, need not be repeated.
		same.take(row, line[same.size:min(len(line), maxHeaderBytes)])
	}
	return line[same.size:], same.writer == h.writer && !hasEventText(line[:same.size])
}

// Columns is what the row of names above a table said.
type Columns struct {
	Separator byte `json:"separator"`
	// Audited has a bit for each column that is named as a command line or a part of a request.
	Audited uint64 `json:"audited"`
}

var rowOfNames = grammar(`[\w .@"()-]*([,;\t])[\w .@"(),;\t-]+$`)

// note takes line if it is a row of names, of which one is that of audited text.
func (c *Columns) note(line []byte) {
	row := rowOfNames.FindSubmatch(line[:min(len(line), maxHeaderBytes)])
	if row == nil {
		return
	}
	var audited uint64
	for i, name := range bytes.Split(row[0], row[1]) {
		if namesAuditedText(name) {
			audited |= 1 << i
		}
	}
	if audited != 0 {
		*c = Columns{row[1][0], audited}
	}
}

// auditedAfter reports whether such a column begins after this start of a row.
func (c *Columns) auditedAfter(start []byte) bool {
	column, quoted := 0, false
	for _, b := range start {
		quoted = quoted != (b == '"')
		if b == c.Separator && !quoted {
			column++
		}
	}
	return c.Audited>>column&1 != 0 && (len(start) == 0 || start[len(start)-1] == c.Separator)
}
