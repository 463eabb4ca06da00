package kube

import "github.com/auditfwd/auditfwd/internal/scan"

// rewriter edits valid JSON as it walks it. Every byte outside an edit is kept, and nothing is
// copied before the first one.
//
// A visitor is called in front of a value. It may edit the value, walk into it, or do nothing.
type rewriter struct {
	in      scan.Scanner
	text    []byte
	out     []byte
	copied  int  // text before this offset has been dealt with; 0 until the first edit
	dropped bool // the visitor that just ran called drop
}

func newRewriter(text, buf []byte) rewriter {
	return rewriter{in: scan.New(text), text: text, out: buf[:0]}
}

// result returns the edited text, or the original, and the buffer for reuse.
func (w *rewriter) result() (text, buf []byte) {
	if w.copied == 0 {
		return w.text, w.out
	}
	w.out = append(w.out, w.text[w.copied:]...)
	return w.out, w.out
}

func (w *rewriter) cut(start, end int) {
	w.out = append(w.out, w.text[w.copied:max(start, w.copied)]...)
	w.copied = end
}

// peek returns the next value without consuming it.
func (w *rewriter) peek() []byte {
	ahead := w.in
	return ahead.Value()
}

// replace puts a string, which must need no escapes, in place of the next value.
func (w *rewriter) replace(with string) {
	size := len(w.in.Value())
	w.cut(w.in.Pos()-size, w.in.Pos())
	w.out = append(append(append(w.out, '"'), with...), '"')
}

// drop removes the member being visited.
func (w *rewriter) drop() { w.dropped = true }

// object visits each member, if the next value is an object.
func (w *rewriter) object(visit func(key []byte)) {
	if !w.in.Enter('{') {
		return
	}
	for anyKept := false; ; {
		start := w.in.Pos() // before the member's leading comma
		key, ok := w.in.Key()
		if !ok {
			return
		}
		value := w.valueStart()
		visit(key)
		w.skipUnconsumed(value)
		switch {
		case !w.dropped:
			anyKept = true
		case !anyKept && w.in.Peek() == ',': // the next member becomes the first
			w.cut(start, w.in.Pos()+1)
		default:
			w.cut(start, w.in.Pos())
		}
		w.dropped = false
	}
}

// member visits the members of one name, if the next value is an object.
func (w *rewriter) member(name string, visit func()) {
	w.object(func(key []byte) {
		if string(key) == name {
			visit()
		}
	})
}

// array visits each item, if the next value is an array.
func (w *rewriter) array(visit func()) {
	for open := w.in.Enter('['); open && w.in.Item(); {
		value := w.valueStart()
		visit()
		w.skipUnconsumed(value)
	}
}

func (w *rewriter) valueStart() int {
	w.in.Peek()
	return w.in.Pos()
}

func (w *rewriter) skipUnconsumed(valueStart int) {
	if w.in.Pos() == valueStart {
		w.in.Value()
	}
}
