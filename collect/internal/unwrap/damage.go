package unwrap

import "bytes"

// This file reads on after JSON breaks off.
//
// A power cut tears a line, and the restarted server appends its next event to the stump. That event
// must be found, and one that the torn event quotes must not. What a server wrote is valid JSON up to
// the tear, whatever its clients sent, so an error in the syntax proves that the tear has been passed.
// Only a tear just where a value is due makes no error. If that is within a body, the two cases are
// the same bytes, and the line stays whole.

// serverEventStart is how every event that an API server writes begins.
const serverEventStart = `{"kind":"Event",`

type soundness uint8

const (
	sound   soundness = iota
	seeking           // an error has come, and a value may yet begin
	ruined            // none can, in this line
)

type damage struct {
	state soundness
	// restarted is set if the line was read on after a tear. That stands only if the line then ends
	// cleanly, since otherwise what followed was the middle of something. The stump is find number stump.
	restarted bool
	stump     int
	stumpAt   int
	// lastCut is set if the last thing handed over was cut, and so stands for what has been dropped since.
	lastCut bool
}

func (d *document) fail(t token) {
	d.state = seeking
	switch {
	case t == tokenTooDeep:
		d.state = ruined
	case len(d.stack) > 0 && bytes.HasSuffix(d.text[:d.at], []byte(`{"`)):
		d.at -= len(`{"`) // the torn string took these for its end
	}
}

// seekRestart steps over what may be the header of an appended line, and reports whether a value begins after it.
func (d *document) seekRestart() bool {
	if d.state != seeking {
		return false
	}
	switch i := bytes.IndexAny(d.text[d.at:], `{}"`); {
	case i < 0:
		d.at = len(d.text)
	case d.text[d.at+i] != '{':
		d.state = ruined
	default:
		d.restartAt(d.at + i)
	}
	return d.state == sound
}

func (d *document) restartAt(at int) {
	for len(d.finds) > 0 && d.finds[len(d.finds)-1].end > at {
		d.dropFinds(len(d.finds) - 1)
	}
	from := d.tear(at)
	if !d.restarted {
		d.restarted, d.stump, d.stumpAt = true, len(d.finds), from
	}
	d.noteDamaged(span{from, at})
	d.restart(at)
	d.state, d.claimed = sound, at
}

// tear closes all that is open at the given offset, and returns where the text begins that no find accounts for.
func (d *document) tear(at int) (from int) {
	defer func() { d.frames = d.frames[:0] }()
	if event := d.event(); event != nil {
		if d.dropFinds(event.firstFind); event.cut {
			return at
		}
		d.found = true
		return max(event.start, d.handed)
	}
	for _, f := range d.frames {
		if f.holders == 0 {
			d.dropFinds(f.firstFind)
			break
		}
	}
	from = max(d.claimed, d.handed)
	if n := len(d.finds); n > 0 {
		from = max(from, d.finds[n-1].end)
	}
	return min(from, at)
}

// noteDamaged adds text that no find accounts for, unless it is only what stands between values.
func (d *document) noteDamaged(s span) {
	if !isPunctuation(d.held(s)) {
		d.finds = append(d.finds, find{span: s, kind: leftOver, foreign: d.header.logged && !d.found})
	}
}

// breakOff turns whatever is open at the end of the text into finds.
func (d *document) breakOff() {
	if d.endsInAppendedEvent() {
		d.restartAt(d.start)
		d.scan()
	}
	switch end := len(d.text); {
	case d.state == sound && len(d.stack) == 0:
	case d.lastCut && len(d.finds) == 0:
	case d.restarted:
		d.dropFinds(d.stump)
		d.noteDamaged(span{d.stumpAt, end})
	case d.state == ruined && len(d.stack) == 0:
		// More closes than was opened: these values are the end of something whose start is lost.
		d.dropFinds(0)
		d.finds = append(d.finds, find{span: span{d.handed, end}, kind: leftOver, foreign: d.header.logged})
	default:
		d.noteDamaged(span{d.tear(end), end})
	}
}

// endsInAppendedEvent reports whether the text ends with an event, standing where a value of a torn
// one was due, and where no client can put an object.
func (d *document) endsInAppendedEvent() bool {
	if d.state != sound || len(d.stack) == 0 || d.want != wantCommaOrClose || d.inside != tokenNone || d.start < d.handed {
		return false
	}
	if f := d.top(); f.role == roleAudited || !f.object || f.cut {
		return false
	}
	wrapped := d.event() == nil && len(d.finds) > 0 && d.finds[len(d.finds)-1].start > d.start && d.text[d.start] == '{'
	return d.start >= d.lineStart && (wrapped || hasPrefix(d.text[d.start:], serverEventStart))
}

// abandonLine hands over a damaged line that is too long to hold, and drops the rest of it.
func (d *document) abandonLine() {
	d.state = ruined
	if d.breakOff(); len(d.finds) > 0 {
		last := d.finds[len(d.finds)-1]
		d.release(len(d.finds) - 1)
		d.dropFinds(0)
		d.layer.hand(d.held(last.span), true)
	}
	d.lastCut, d.frames = true, d.frames[:0]
	d.drop(len(d.text))
}
