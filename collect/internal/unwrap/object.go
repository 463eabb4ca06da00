package unwrap

import (
	"hash/crc32"
	"strconv"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// traits is what the fields of an object so far say of it.
type traits struct {
	weight                                   int
	eventList, otherKind, versioned, journal bool
	// auditedPair is set if it is a pair whose name is that of a request or a command line.
	auditedPair bool
}

func (t *traits) noteName(name []byte) role {
	r, weight := roleOf(name)
	t.weight += weight
	t.versioned = t.versioned || r == roleVersion
	t.journal = t.journal || r == roleJournal
	return r
}

func (t *traits) noteValue(r role, value []byte) {
	switch {
	case r == roleName:
		t.auditedPair = t.auditedPair || namesAuditedText(value)
	case r != roleKind:
	case string(value) == "Event":
		t.weight++
	case string(value) == "EventList":
		t.eventList = true
	case string(value) != "List":
		t.otherKind = true
	}
}

func (t *traits) isEvent() bool { return t.weight >= eventWeight }

func (t *traits) isResource() bool { return t.otherKind && t.versioned }

// isOpaque reports whether the object is read whole, if at all.
func (t *traits) isOpaque() bool { return t.isEvent() || t.journal || t.isResource() }

// isAudited reports whether whoever is audited fills a field with this role.
func (t *traits) isAudited(r role) bool {
	return r == roleBody || r == roleAuditedText || r == roleValue && t.auditedPair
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

// object is a JSON object, with what it says of a line that it carries.
type object struct {
	text []byte
	position
	traits
	message []byte
	stream  string
	ending  ending
}

func (o *object) isContainerOutput() bool {
	return o.message != nil && (o.stream != "" || o.ending != unstated)
}

// describe reads the object's own fields, until they show it to be an event.
func (o *object) describe() {
	count := 0
	for name, value := range scan.Children(o.text[1:]) {
		r, text := o.noteName(unquoted(name)), unquoted(value)
		o.noteValue(r, text)
		if o.isEvent() {
			return
		}
		count++
		switch word := string(text[:min(len(text), 8)]); {
		case r == roleMessage && scan.IsString(value) && len(value) > len(o.message):
			o.message = value
		case r == roleStream && (word == "stdout" || word == "stderr"):
			o.stream = word
		case r == roleTime && count <= 4 && o.stream != "" && o.ending == unstated && dockerStart.Match(o.text[:min(len(o.text), 16)]):
			o.ending = byNewline // Docker writes log, stream, any attributes, and time
		case r == rolePartial && word == "F", r == roleLastPart && word == "true":
			o.ending = endsLine
		case r == rolePartial && (word == "P" || word == "true") && o.ending != endsLine:
			o.ending = goesOn
		case !o.isAudited(r):
			o.origin.add(r, value, 0)
		}
	}
}

var dockerStart = grammar(`\{\s*"(?:log|message)"`)

// origin has digests of the fields that name a writer and its machine. Each is a sum, as fields come in any order.
type origin struct{ writer, host uint32 }

// add takes what a field says of the writer, as in "pod":"a" or "kubernetes":{"container":{"id":"b"}}.
func (o *origin) add(r role, value []byte, depth int) {
	const deepest = 3
	switch {
	case value[0] == '{' && depth < deepest:
		for name, field := range scan.Children(value[1:]) {
			inner, _ := roleOf(unquoted(name))
			if (r == roleWriter || r == roleHost) && (string(name) == `"name"` || string(name) == `"id"`) {
				inner = r
			}
			if inner != roleBody && inner != roleAuditedText {
				o.add(inner, field, depth+1)
			}
		}
	case isContainer(value):
	case r == roleWriter, r == roleStream:
		o.writer += crc32.ChecksumIEEE(unquoted(value))
	case r == roleHost:
		o.host += crc32.ChecksumIEEE(unquoted(value))
	}
}

func (o origin) source() (s source) {
	if o.writer != 0 {
		s.writer = " " + strconv.FormatUint(uint64(o.writer), 16)
	}
	if o.host != 0 {
		s.host = " " + strconv.FormatUint(uint64(o.host), 16)
	}
	return s
}

func isContainer(value []byte) bool { return value[0] == '{' || value[0] == '[' }

// unquoted returns a value's text, without its quotes if it is a string.
func unquoted(value []byte) []byte {
	if len(value) >= 2 && value[0] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}
