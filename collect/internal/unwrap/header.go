package unwrap

import (
	"bytes"
	"regexp"
)

const (
	maxHeaderBytes = 4096
	maxHeaders     = 64
	maxBareWords   = 3
	// maxBesideField is how much may stand before and after a quoted field that is taken for an event.
	maxBesideField = 160
)

type payloadKind uint8

const (
	noPayload payloadKind = iota
	jsonPayload
	recordPayload
	quotedPayload
	partPayload // of a line of a container's output
)

// header is all that stands before a line's payload.
type header struct {
	size    int
	payload payloadKind
	// rows are the indexes in headers of the envelopes that it consists of.
	rows []byte
	source
	// logged is set if the line is a program's message, as in syslog.
	logged bool
	// audited is set if it has a field that whoever is audited fills, and which the payload may be part of.
	audited bool
	stream  string
	partial bool
}

// readHeader finds the first thing in line that begins as a payload does. That is the line's payload
// only if all before it is headers.
func readHeader(line []byte, format Format) header {
	start, payload := findPayload(line, format)
	h := new(header).readOn(line, start, payload)
	if h.payload != noPayload || h.logged || payload == noPayload {
		return h
	}
	if next := tornLineHeader.FindSubmatchIndex(line[:start]); next != nil {
		torn := &header{size: next[2], source: source{writer: string(line[:next[2]])}}
		if after := torn.readOn(line, start, payload); after.payload != noPayload {
			return after
		}
	}
	return h
}

// tornLineHeader is what is left of a line that was torn within its header, and the time of the appended line.
var tornLineHeader = grammar(`[\w :.<>\[\]+-]+(` + priority + `?` + timestamp + `|` + priority + `\d )`)

// readOn takes envelopes up to the start of the payload. The result has no payload if something else lies between.
func (h *header) readOn(line []byte, start int, payload payloadKind) header {
	var timed, inMessage bool
	bareWords := 0
	for h.size < start && h.stream == "" {
		row := h.takeNext(line[h.size:start], inMessage)
		if row != nil && row.traits&isBareWord != 0 {
			bareWords++
		}
		if row == nil || bareWords > maxBareWords || len(h.rows) > maxHeaders {
			return header{logged: h.logged}
		}
		if row.traits&hasTime != 0 {
			timed, inMessage = true, false
		}
		if row.traits&endsInMessage != 0 {
			inMessage = true
			h.logged = h.logged || timed
		}
	}
	if h.stream != "" {
		payload = partPayload
	}
	holdsEventText := containsAny(line[:h.size], `":`, "auditID", "audit(", "AUDIT: id=")
	if payload == noPayload || payload == quotedPayload && h.size > maxBesideField || h.audited || holdsEventText {
		return header{logged: h.logged}
	}
	h.payload = payload
	return *h
}

func findPayload(line []byte, format Format) (start int, payload payloadKind) {
	end := min(len(line), maxHeaderBytes)
	for at, c := range line[:end] {
		rest := line[at:]
		switch {
		case (c == '{' || c == '[') && startsJSON(rest):
			return at, jsonPayload
		case (c == 't' || c == 'n' || isDigit(c)) && startsRecord(rest, format):
			return at, recordPayload
		case c == '"' && (hasPrefix(rest, `"{\"`) || hasPrefix(rest, `"{""`) || startsRecord(rest[1:], format)):
			return at, quotedPayload
		}
	}
	return end, noPayload
}

// timedObject is how Fluent Bit writes a record.
var timedObject = regexp.MustCompile(`^\d[\d.]*, ?\{"`)

// startsJSON tells an object, or an array of them, from a word in brackets.
func startsJSON(text []byte) bool {
	if len(text) == 0 || text[0] != '{' && text[0] != '[' {
		return false
	}
	rest := bytes.TrimLeft(text[1:], " \t\r")
	switch {
	case len(rest) == 0, rest[0] == '"', rest[0] == '}', rest[0] == '{':
		return true
	case text[0] == '{':
		return isDigit(rest[0]) // a line that was torn after one byte, and the next one's time
	}
	return rest[0] == '[' || timedObject.Match(rest[:min(len(rest), 64)])
}

// takeNext takes the first envelope that text begins with, and returns it or nil.
func (h *header) takeNext(text []byte, inMessage bool) *headerEnvelope {
	for i := range headers {
		if (!inMessage || headers[i].traits&beginsMessage != 0) && h.take(byte(i), text) {
			return &headers[i]
		}
	}
	return nil
}

// varyingField is a field of a header whose value changes from line to line.
var varyingField = regexp.MustCompile(`(?i)\b(seq|seqno|seqnum|sequence|sequenceId|sysUpTime|line|offset|ts|time|timestamp)=("[^"]*"|[^\s\]]*)`)

// take reports whether text begins with the envelope in this row, and adds it to h if so.
func (h *header) take(row byte, text []byte) bool {
	grammar := headers[row].grammar
	groups := grammar.FindSubmatchIndex(text)
	if groups == nil {
		return false
	}
	h.size += groups[1]
	h.rows = append(h.rows, row)
	for i, name := range grammar.SubexpNames() {
		if groups[2*i] < 0 {
			continue
		}
		switch value := text[groups[2*i]:groups[2*i+1]]; name {
		case "host":
			h.host = string(value)
			h.writer += " " + h.host
		case "writer":
			h.writer += " " + string(value)
		case "fields":
			h.writer += " " + string(varyingField.ReplaceAll(value, nil))
		case "key":
			isArgument := len(value) > 1 && value[0] == 'a' && isDigit(value[1])
			h.audited = h.audited || isArgument || namesAuditedText(value)
		case "stream":
			h.stream = string(value)
		case "part":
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
	return line[same.size:], same.writer == h.writer && !containsAny(line[:same.size], `":`, "auditID", "audit(")
}
