package unwrap

import (
	"bytes"
	"hash/crc32"
	"strconv"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// position is where a JSON value stands.
type position struct {
	depth  int
	origin origin
	// list is set for an array whose every item should be an event.
	list bool
	role role // of its field
}

// series is the position of the outermost values, which are read as the items of an array are.
var series = position{list: true}

func (p position) item() position {
	return position{depth: p.depth + 1, origin: p.origin, list: p.depth == 0}
}

// ending is what a wrapper says of whether its text ends a line.
type ending uint8

const (
	unstated ending = iota
	// byNewline is Docker's own way: a part that ends a line has the line end. Shippers may trim that.
	byNewline
	goesOn
	endsLine
)

// object is what the fields of a JSON object say of it.
type object struct {
	position
	weight                     int
	kindName                   string
	nested, versioned, journal bool
	auditedName                bool // it is a pair, as in OTLP, that is named as a request or a command line
	// These are of a line that it carries.
	message []byte
	stream  string
	ending  ending
}

func (o *object) kind() payloadKind {
	for _, row := range objects {
		if row.fits(o) {
			return row.kind
		}
	}
	return wrapper
}

func (o *object) field(r role) position {
	isList := r == roleItems && (o.depth == 1 || o.kindName == "EventList")
	return position{depth: o.depth + 1, origin: o.origin, list: isList, role: r}
}

// describe reads an object's own fields. The object may break off.
func describe(text []byte, at position) *object {
	o, count := &object{position: at}, 0
	for name, value := range scan.Children(text[1:]) {
		r, weight := roleOf(unquoted(name))
		count++
		o.weight += weight
		o.nested = o.nested || isContainer(value)
		o.versioned = o.versioned || r == roleVersion
		o.journal = o.journal || r == roleJournal
		o.auditedName = o.auditedName || r == roleName && namesAuditedText(value)
		switch word := unquoted(value[:min(len(value), 16)]); {
		case o.isEvent() && o.nested:
			return o
		case r == roleKind && len(value) > 1:
			o.kindName = string(word)
		case r == roleMessage && scan.IsString(value) && len(value) > len(o.message):
			o.message = value
		case r == roleStream && (string(word) == "stdout" || string(word) == "stderr"):
			o.stream = string(word)
		case r == roleTime && count <= 4 && o.stream != "" && o.ending == unstated && dockerStart.Match(text[:min(len(text), 16)]):
			o.ending = byNewline // Docker writes log, stream, any attributes, and time
		case r == rolePartial && string(word) == "F", r == roleLastPart && string(word) == "true":
			o.ending = endsLine
		case r == rolePartial && (string(word) == "P" || string(word) == "true") && o.ending != endsLine:
			o.ending = goesOn
		default:
			o.origin.add(r, value, 0)
		}
	}
	return o
}

var dockerStart = grammar(`\{\s*"(?:log|message)"`)

// origin has digests of the fields that name a writer and its machine. Each is a sum, as fields come in any order.
type origin struct{ writer, host uint32 }

// add takes what a field says of the writer, as in "pod":"a" or "kubernetes":{"container":{"id":"b"}}.
func (o *origin) add(r role, value []byte, depth int) {
	const deepest = 3
	switch {
	case value[0] == '{' && depth < deepest && r != roleBody && r != roleAuditedText:
		for name, field := range scan.Children(value[1:]) {
			inner, _ := roleOf(unquoted(name))
			if (r == roleWriter || r == roleHost) && (string(name) == `"name"` || string(name) == `"id"`) {
				inner = r
			}
			o.add(inner, field, depth+1)
		}
	case isContainer(value):
	case r == roleWriter, r == roleStream:
		o.writer += crc32.ChecksumIEEE(unquoted(value))
	case r == roleHost:
		o.host += crc32.ChecksumIEEE(unquoted(value))
	}
}

func (o origin) source() source {
	s := source{writer: " " + strconv.FormatUint(uint64(o.writer), 16)}
	if o.host != 0 {
		s.host = " " + strconv.FormatUint(uint64(o.host), 16)
	}
	return s
}

func isContainer(value []byte) bool { return hasPrefix(value, "{") || hasPrefix(value, "[") }

func isJSON(text []byte) bool {
	in := scan.New(text)
	return (in.Peek() == '{' || in.Peek() == '[') && in.Value() != nil && in.Done()
}

// unquoted returns a value's text, without its quotes if it is a string.
func unquoted(value []byte) []byte {
	if len(value) >= 2 && value[0] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}

// compacted undoes pretty-printing. Text on one line stays as it is.
func compacted(text []byte) []byte {
	if bytes.IndexByte(text, '\n') < 0 {
		return text
	}
	return scan.Compact(text)
}
