package unwrap

import (
	"hash/crc32"
	"strconv"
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
	if inner.host == "" {
		inner.host = s.host
	}
	inner.writer = s.writer + inner.writer
	return inner
}

// origin has digests of the fields that name a writer and its machine. Each is a sum, as fields come in any order.
type origin struct{ writer, host uint32 }

func (o origin) source() source {
	name := func(digest uint32) string {
		if digest == 0 {
			return ""
		}
		return " " + strconv.FormatUint(uint64(digest), 16)
	}
	return source{name(o.writer), name(o.host)}
}

// addOrigin adds what a field says of the writer, as in "pod":"a" or "kubernetes":{"container":{"id":"b"}}.
func (w *walker) addOrigin(o *origin, r role, value span, depth int) {
	const deepest = 3
	switch first := w.text[value.start]; {
	case first == '{' && depth < deepest && (r == roleLabels || r == roleStream || w.isMetadata(value)):
		for c := range children(w.text, value, 1) {
			name := w.inside(c.name)
			inner, _ := roleOf(name)
			if (r == roleOrigin || r == roleHost) && (string(name) == "name" || string(name) == "id") {
				inner = r
			}
			if inner != roleBody && inner != roleAuditedText {
				w.addOrigin(o, inner, c.span, depth+1)
			}
		}
	case first == '{', first == '[':
	case r == roleOrigin, r == roleStream:
		o.writer += crc32.ChecksumIEEE(w.inside(value))
	case r == roleHost:
		o.host += crc32.ChecksumIEEE(w.inside(value))
	}
}

// isMetadata reports whether an object describes the payloads beside it, and has none in its own fields.
func (w *walker) isMetadata(object span) bool {
	var t traits
	for c := range children(w.text, object, 1) {
		r := t.noteName(w.inside(c.name))
		if t.isOpaque() || w.text[c.start] == '"' && (r == roleMessage || mayCarryEvent(w.bytes(c.span))) {
			return false
		}
	}
	return true
}
