package unwrap

import (
	"bytes"
	"encoding/base64"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
)

type findKind uint8

const (
	leftOver findKind = iota // text in which no event was found
	foundEvent
	foundString
	foundBase64
	foundJournal
	foundPart
)

// find is a part of a document that is to be handed over, or read further.
type find struct {
	span
	kind findKind
	// foreign is set if what is left over seems to be another program's.
	foreign bool
	// labels is set for an object that is like an event, in a member that is for labels.
	labels bool
	stream stream
	ending ending
	// depth is how many frames were open when it was found.
	depth  uint8
	origin origin
}

// release hands over the first n finds.
func (d *document) release(n int) {
	if n == 0 {
		return
	}
	for _, f := range d.finds[:n] {
		d.handOver(f)
		d.handed = max(d.handed, f.end)
	}
	d.finds, d.settled = slices.Delete(d.finds, 0, n), 0
	d.restarted, d.lastCut = false, false
	for i := range d.frames {
		d.frames[i].firstFind = max(0, d.frames[i].firstFind-n)
	}
}

func (d *document) handOver(f find) {
	l, text := d.layer, d.held(f.span)
	switch f.kind {
	case leftOver:
		// One whose start is dropped had its items judged one by one, or was handed over as cut.
		if f.start >= 0 || !d.lastCut && !isPunctuation(text) {
			l.judge(d.compacted(text), false, f.foreign)
		}
	case foundEvent:
		l.hand(d.compacted(text), f.start < 0)
	case foundJournal:
		l.takeJournal(new(journalFromJSON(text)), d.compacted(text), d.sourceOf(f))
	case foundBase64:
		l.takeString(d.decodeBase64(text[1:len(text)-1]), d.sourceOf(f))
	case foundString:
		l.takeString(d.unescaped(text), d.sourceOf(f))
	case foundPart:
		l.lane(f.stream.String(), d.sourceOf(f)).takePart(d.unescaped(text), f.ending)
	}
}

func (d *document) unescaped(quoted []byte) []byte {
	d.scratch = appendUnescaped(slices.Grow(d.scratch[:0], len(quoted)), quoted[1:len(quoted)-1])
	return d.scratch
}

// compacted undoes pretty-printing. Text on one line stays as it is.
func (d *document) compacted(text []byte) []byte {
	if bytes.IndexByte(text, '\n') < 0 {
		return text
	}
	d.scratch = appendCompact(d.scratch[:0], text)
	return d.scratch
}

// encodedStarts are how JSON, a record and gzip begin in base64.
var encodedStarts = [...]string{"eyJ", "eyA", "ewo", "ew0", "W3s", "Wwo", "WyJ", "dHlwZT", "bm9kZT", "H4sI"}

// decodeBase64 returns nil unless text is the encoding of what may be an event, as queues carry them.
// Compressed text that is damaged or too long is returned as it is, to be kept as evidence.
func (d *document) decodeBase64(text []byte) []byte {
	if !slices.ContainsFunc(encodedStarts[:], func(start string) bool { return hasPrefix(text, start) }) {
		return nil
	}
	decoded, err := base64.StdEncoding.AppendDecode(nil, appendUnescaped(nil, text))
	if hasPrefix(text, "H4sI") {
		if decoded = gunzip(decoded, d.layer.bounds.event); decoded == nil {
			return text
		}
	} else if err != nil {
		return nil
	}
	if !mayBeEvent(decoded) {
		return nil
	}
	return decoded
}

// gunzip returns nil if the text is damaged, or longer than most.
func gunzip(packed []byte, most int) []byte {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil
	}
	text, err := io.ReadAll(io.LimitReader(r, int64(most)+1))
	if err != nil || len(text) > most {
		return nil
	}
	return text
}

// distrustDetails keeps a wrapper's other strings from being read as events once its message has one.
// They are what a shipper parsed out of that event, such as a file's name, and so are audited text.
func (d *document) distrustDetails(f *frame) {
	finds := d.finds[f.firstFind:]
	if f.holders < 2 || !slices.ContainsFunc(finds, func(found find) bool { return found.span == f.message }) {
		return
	}
	for i, found := range finds {
		if found.span != f.message && (found.kind == foundString || found.kind == foundBase64) {
			finds[i] = find{span: found.span, kind: leftOver}
		}
	}
}

// dropLabels leaves out the labels that a log store made of the members of the events beside them.
func (d *document) dropLabels(f *frame) {
	if !f.hasLabels {
		return
	}
	finds := d.finds[f.firstFind:]
	if slices.ContainsFunc(finds, func(found find) bool { return !found.labels && found.kind != leftOver }) {
		d.dropFinds(f.firstFind + len(slices.DeleteFunc(finds, func(found find) bool { return found.labels })))
	}
	for i := f.firstFind; i < len(d.finds); i++ {
		d.finds[i].labels = false // they label nothing further out
	}
}

// areLabels reports whether the object that has just closed is a set of labels, which has none within it.
func (d *document) areLabels(object span) bool {
	if len(d.frames) < 2 || object.start < 0 {
		return false
	}
	parent := &d.frames[len(d.frames)-2]
	if parent.role != roleLabels && parent.role != roleStream {
		return false
	}
	text := d.held(object)
	for x, opened := (lexer{}), 0; opened < 2; {
		switch x.next(text) {
		case tokenOpen:
			opened++
		case tokenNone, tokenError, tokenTooDeep:
			parent.hasLabels = true
			return true
		default:
		}
	}
	return false
}

// dropCopies leaves one find for each event in a wrapper. Shippers keep a line beside its parsed
// form, and copy an event's members, which a client may have filled with an event, into their own.
func (d *document) dropCopies(f *frame) {
	const most = 16 // with more it is a collection
	finds := d.finds[f.firstFind:]
	if f.holders < 2 || len(finds) > most {
		return
	}
	words := make([][]byte, len(finds))
	for i, found := range finds {
		if found.kind != leftOver {
			words[i] = wordsOf(d.held(found.span))
		}
	}
	var kept []find
	message := f.message
	for i, found := range finds {
		copied := false
		for j, other := range finds {
			size, otherSize := found.end-found.start, other.end-other.start
			if words[i] != nil && (otherSize > size || otherSize == size && j < i) {
				// A client may choose the id, so two objects with the same one can be two events.
				objects := found.kind == foundEvent && other.kind == foundEvent
				if bytes.Contains(words[j], words[i]) || !objects && isSameEvent(words[j], words[i]) {
					if found.span == message && (!copied || otherSize > f.message.end-f.message.start) {
						f.message = other.span // the copy that is kept stands for it
					}
					copied = true
				}
			}
		}
		if !copied {
			kept = append(kept, found)
		}
	}
	d.dropFinds(f.firstFind)
	d.finds = append(d.finds, kept...)
}

// wordsOf returns text with one space for each run of quotes, escapes and punctuation, so that it
// compares equal however often it was escaped.
func wordsOf(text []byte) []byte {
	words := []byte{' '}
	for i := 0; i < len(text); i++ {
		c := text[i]
		if isDigit(c) || isLetter(c) || c == '-' {
			words = append(words, c)
			continue
		}
		if _, ok := escapedUnit(text[i:]); ok {
			i += len(`u0000`)
		} else if c == '\\' && i+1 < len(text) && isLetter(text[i+1]) {
			i++
		}
		if words[len(words)-1] != ' ' {
			words = append(words, ' ')
		}
	}
	return words
}

// isSameEvent compares the words of two events whose members may be in any order.
func isSameEvent(a, b []byte) bool {
	for _, name := range [...]string{" auditID ", " stage "} {
		value := func(words []byte) []byte {
			_, after, _ := bytes.Cut(words, []byte(name))
			value, _, _ := bytes.Cut(after, []byte(" "))
			return value
		}
		if len(value(a)) == 0 || !bytes.Equal(value(a), value(b)) {
			return false
		}
	}
	return true
}
