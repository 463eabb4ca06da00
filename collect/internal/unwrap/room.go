package unwrap

// This file keeps a document of any size within bounds.

// settle is called after an item or an outermost value. It lets go of a long document's beginning.
func (d *document) settle() {
	if len(d.frames) == 0 || d.top().holders > 0 {
		d.settled = len(d.finds)
	}
	if d.at >= d.layer.bounds.early && len(d.finds) > 0 {
		d.release(len(d.finds))
		d.drop(d.at)
	}
}

// drop forgets the first n bytes, in which no find may be waiting.
func (d *document) drop(n int) {
	d.text = d.text[:copy(d.text, d.text[n:])]
	d.at, d.start, d.lineStart = d.at-n, d.start-n, d.lineStart-n
	d.restarted = false // the stump is gone, and cannot be gone back to
	d.handed, d.claimed = max(0, d.handed-n), max(0, d.claimed-n)
	for i := range d.stack {
		d.stack[i].start -= n
	}
	for i := range d.frames {
		f := &d.frames[i]
		f.start, f.message = f.start-n, span{f.message.start - n, f.message.end - n}
	}
}

// makeRoom is called when no more can be held. It gives up the outermost container whose start is
// held, and if that is an event, or there is none, hands over what it has as cut.
func (d *document) makeRoom() {
	if d.state != sound {
		d.abandonLine()
		return
	}
	event := d.event()
	if event != nil {
		d.dropFinds(event.firstFind)
	}
	d.release(len(d.finds))
	for _, f := range d.frames {
		if f.start > 0 {
			d.dropUnclaimed(f.start)
			return
		}
	}
	inValue := d.inside == tokenString && len(d.stack) == len(d.frames) && !d.top().hidesValue()
	switch {
	case inValue && d.start > 0:
		d.dropUnclaimed(d.start)
		return
	case event != nil && event.cut, event == nil && d.lastCut:
	case inValue && d.start == 0:
		d.layer.hand(appendUnescaped(nil, d.text[1:min(len(d.text), d.layer.bounds.line)]), true)
	default:
		d.layer.hand(d.compacted(d.text), true)
	}
	if d.lastCut = true; event != nil {
		event.cut = true
	}
	d.add(find{})
	d.dropFinds(0)
	d.drop(len(d.text))
}

// dropUnclaimed is drop for text that may not be only a wrapping.
func (d *document) dropUnclaimed(n int) {
	if text := d.held(span{min(d.handed, n), n}); !d.lastCut && mayBeEvent(text) {
		d.layer.hand(d.compacted(text), true)
	}
	d.drop(n)
}
