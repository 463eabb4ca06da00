package unwrap

import (
	"bytes"
	"slices"
)

// endDamaged reads a document that breaks off: the whole payloads, one damaged text, and what was appended to that.
func (d *document) endDamaged() {
	appended := span{d.appendedStart(), len(d.text)}
	if !d.walk(appended) {
		appended.start = appended.end
	}
	from := d.resumed
	// A value that is followed by more of an object is from within something whose start is lost.
	startIsLost := len(d.stack) == 0 && appended.start == appended.end && bytes.ContainsAny(d.text[d.at:], `}"`)
	for depth, s := range slices.Backward(d.scopes) {
		end := s.marked
		if depth == 0 {
			end = s.finished // a part of a split line need have no mark
		} else if end > appended.start {
			end = s.markedBefore
		}
		if end > d.body && end <= appended.start && !s.isOpaque() && !startIsLost {
			if d.walk(span{d.body, end}) {
				d.emitPayloads()
				from = end
			}
			break
		}
	}
	damaged := span{min(d.damageStart(from), appended.start), appended.start}
	if len(bytes.Trim(d.bytes(damaged), ",]} \t\r\n")) > 0 {
		d.layer.emitOrSkip(d.compacted(damaged), d.header.logged && !d.found, 1)
	}
	if d.walk(appended) {
		d.emitPayloads()
	}
}

// damageStart returns where the open event begins, so that its parser can read it as a cut one. It
// returns from if there is none, or if more than an envelope lies between.
func (d *document) damageStart(from int) int {
	if s := d.top(); s.isEvent() && s.start >= from && !mayBeEvent(d.text[from:s.start]) {
		return s.start
	}
	return from
}

// appendedStart returns where the values begin that were appended to a torn line, or the end of the text.
//
// What a server wrote is valid JSON up to the tear, whatever its clients sent, so a syntax error proves
// that the tear has been passed. What follows must be whole values up to the end of the line. Only a tear
// just where a value is due makes no error. If that is within a body, an appended event and a quoted one
// are the same bytes, and the line stays whole.
func (d *document) appendedStart() int {
	none := len(d.text)
	if !d.broken {
		s := d.top()
		endsInObject := d.want == wantCommaOrClose && d.token == tokenNone && d.start >= max(d.lineStart, d.resumed) && d.text[d.start] == '{'
		inWrapper := d.inScope() && !s.isEvent() && !s.isResource() && !s.isAudited(s.role)
		isPayload := hasPrefix(d.text[min(d.start, none):], serverEventStart) || inWrapper
		if endsInObject && isPayload && s.object && s.role != roleBody {
			return d.start
		}
		return none
	}
	x := lexer{at: d.at, stack: slices.Clone(d.stack)}
	for len(x.stack) < maxNesting {
		if len(x.stack) > 0 && hasSuffix(d.text[:x.at], `{"`) {
			x.at -= len(`{"`) // the torn string took these for its end
		}
		// The appended line may have a header, which has none of these.
		skipped := bytes.IndexAny(d.text[x.at:], `{}"`)
		start := x.at + skipped
		if skipped < 0 || d.text[start] != '{' {
			break
		}
		x.restart(start)
		if x.accepts(d.text) {
			if len(x.stack) == 0 {
				return start
			}
			break
		}
	}
	return none
}
