package unwrap

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"unicode/utf8"
)

// isFlat reports whether value is an object with no container in it, which no event is.
func (w *walker) isFlat(value span) bool {
	if w.text[value.start] != '{' {
		return false
	}
	for c := range children(w.text, value, 1) {
		if w.isContainer(c.span) {
			return false
		}
	}
	return true
}

// markCopies finds the fields of a wrapper that repeat another: shippers keep a line beside its parsed
// form, and copy an event's fields, which a client may have filled with an event, into their own. Only
// fields with one payload each are compared, so the items of an array never are.
func (w *walker) markCopies(o *object) {
	var candidates []*find
	for _, f := range o.fields {
		if f.only >= 0 {
			candidates = append(candidates, &w.finds[f.only])
		}
	}
	if len(candidates) < 2 {
		return
	}
	// The first is kept. A line is longer than its parsed form, and has the source's own bytes.
	slices.SortStableFunc(candidates, func(a, b *find) int { return b.size() - a.size() })
	longest := bytes.Clone(w.decoded(*candidates[0]))
	kept := map[[sha256.Size]byte]*find{}
	for i, f := range candidates {
		const mostSearches = 16 // which keeps the time linear
		original := candidates[0]
		if i == 0 || i > mostSearches || !bytes.Contains(longest, w.bytes(f.span)) {
			digest := w.digest(w.decoded(*f))
			if kept[digest] == nil {
				kept[digest] = f
				continue
			}
			original = kept[digest]
		}
		if f.span == o.message {
			o.message = original.span
		}
		f.kind = foundCopy
	}
}

// digest is equal for two payloads only if they are the same text, or the same JSON value.
func (w *walker) digest(payload []byte) [sha256.Size]byte {
	if h := readHeader(payload, w.format); !h.partial {
		payload = payload[h.size:]
	}
	payload = bytes.TrimRight(payload, "\r\n")
	if utf8.Valid(payload) && json.Valid(payload) {
		var value any
		decoder := json.NewDecoder(bytes.NewReader(payload))
		decoder.UseNumber()
		if decoder.Decode(&value) == nil {
			payload, _ = json.Marshal(value) // it has just been decoded
		}
	}
	return sha256.Sum256(payload)
}

// distrustStrings keeps a wrapper's other strings from being read as events once its message has one.
// They are what a shipper parsed out of that event, such as a file's name, and so are audited text.
func (w *walker) distrustStrings(o *object, finds []find) {
	if !slices.ContainsFunc(finds, func(f find) bool { return f.span == o.message }) {
		return
	}
	for i, f := range finds {
		if f.span != o.message && (f.kind == foundString || f.kind == foundBase64) {
			finds[i] = find{span: f.span, count: 1}
		}
	}
}
