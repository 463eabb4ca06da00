package unwrap

import (
	"bytes"
	"slices"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// document holds JSON that is long, damaged or on several lines, from the line where it begins to the
// line where nothing is open. It passes on the finished items of arrays as it goes, and puts in their place
// a path, such as {"items":[0, that opens the same containers. So what it holds always reads as JSON.
type document struct {
	*layer
	// header is that of the first line. Later lines must have the same.
	header header
	text   []byte
	syntax
	// The text before body is the header, or the text before pathSize is the path.
	body, pathSize int
	// flushAt is the least size at which a line end passes items on.
	flushAt   int
	multiLine bool
	// skipped follows the rest of an item that was cut.
	skipped *scan.Stream
}

func isJSON(text []byte) bool {
	in := scan.New(text)
	return (in.Peek() == '{' || in.Peek() == '[') && in.Value() != nil && in.Done()
}

// takeJSON takes a line whose payload begins as JSON does. Unless the line is whole, it keeps its memory.
func (l *layer) takeJSON(line []byte, h header, whole bool) {
	d := &document{layer: l, header: h, text: line, body: h.size}
	if whole && isJSON(line[h.size:]) {
		d.emitWhole()
		return
	}
	if whole {
		line = slices.Clone(line)
	}
	l.doc = d
	d.restart(line, h.size, 0)
	l.writeDocument(nil, whole)
}

func (d *document) restart(text []byte, body, pathSize int) {
	d.text, d.body, d.pathSize = text, body, pathSize
	d.flushAt = 2 * pathSize
	d.syntax = syntaxFrom(body)
	d.advance(text)
}

// writeDocument takes more of the current line. If the document has been given up, so has the rest of the line.
func (l *layer) writeDocument(text []byte, ends bool) {
	for d := l.doc; l.doc != nil; {
		switch room := d.bounds.held - len(d.text); {
		case room <= 0:
			d.makeRoom()
		case len(text) == 0:
			if ends {
				d.endLine()
			}
			return
		case d.skipped != nil:
			n, ended := d.skipped.ValueEnd(text)
			text = text[n:]
			if ended {
				d.skipped = nil
			}
		default:
			n := min(len(text), room)
			d.add(text[:n])
			text = text[n:]
		}
	}
}

func (d *document) add(text []byte) {
	d.text = appendUpTo(d.text, text, d.bounds.held)
	d.advance(d.text)
}

// endLine ends the document too, unless it is one that a printer has spread over lines.
func (d *document) endLine() {
	goesOn := !d.broken && !d.isClosed() && !d.InString()
	switch {
	case d.skipped != nil:
		goesOn = d.pausing || d.multiLine && !d.skipped.InString()
	case d.pausing:
		_, last := d.tears()
		goesOn = !last.broken && !last.isClosed()
	case !d.multiLine:
		inEvent := slices.ContainsFunc(d.visible(), func(c container) bool { return c.isEvent() })
		goesOn = goesOn && !inEvent && (!d.top().object || d.last == '{' || d.last == ',' || d.last == 'v' && d.text[d.closed] == '[')
	}
	if !goesOn {
		d.end()
		return
	}
	if !d.broken && (len(d.text) >= d.flushAt || d.pausing) {
		d.flushAt = 2 * len(d.text) // which keeps the time linear
		d.flush(d.isArrayOfPayloads)
	}
	d.multiLine = true
	d.text = append(d.text, '\n')
}

// continueWith reports whether line goes on with the document, which is ended if not.
func (d *document) continueWith(line []byte, whole bool) bool {
	line, fits := d.header.cutSame(line)
	size := len(d.text)
	switch {
	case d.skipped != nil:
		fits = fits && bytes.IndexAny(line, " \t\"}]") == 0
	case d.top().hidesValue() && hasPrefix(line, `{"`):
		fits = false // no printer puts a body's object at the start of a line, but a server puts its next event there
	case fits:
		text := bytes.TrimLeft(line, " \t")
		d.add(text)
		// An object that begins its line, and whose end is indented or has a comma, is from within one whose start is lost.
		if whole && d.isClosed() && hasPrefix(d.text, "{\n") && (string(text) == "}," || string(text) == "}" && len(line) > 1) {
			d.doc = nil
			d.block, d.blockText = fragment, d.text
		} else if d.broken {
			d.restart(d.text[:size], d.body, d.pathSize)
			fits = false
		}
		line = nil
	}
	if fits {
		d.writeDocument(line, whole)
	} else {
		d.end()
	}
	return fits
}

// flush passes on the finished children of the innermost eligible container that has any, and reports whether it did.
func (d *document) flush(eligible func(container) bool) bool {
	for depth, c := range slices.Backward(d.visible()) {
		if c.finished <= max(c.start, d.pathSize) || c.isOpaque() || !eligible(c) {
			continue
		}
		if !d.emitPayloads(c.finished, !d.holdsPayload(c)) {
			return false
		}
		path := d.path(d.text, depth)
		d.restart(slices.Replace(d.text, 0, c.finished, path...), 0, len(path))
		return true
	}
	return false
}

func (d *document) isArrayOfPayloads(c container) bool { return !c.object && d.holdsPayload(c) }

func (d *document) isArrayOrHasPayload(c container) bool { return !c.object || d.holdsPayload(c) }

// makeRoom passes on what is finished, or failing that cuts the current item.
func (d *document) makeRoom() {
	if d.broken {
		d.doc = nil
		d.emitTorn(true)
	} else if !d.flush(d.isArrayOfPayloads) && !d.flush(d.isArrayOrHasPayload) {
		d.cutItem()
	}
}

// cutItem passes on the start of the innermost array's current item, and has the rest of that skipped.
func (d *document) cutItem() {
	visible := d.visible()
	depth := len(visible) - 1
	for visible[depth].object {
		depth--
	}
	item, path := d.text[visible[depth].child:], d.path(d.text, depth)
	pathSize := len(path)
	if top := d.top(); d.InString() && d.last == 'v' && !top.hidesValue() && len(d.text)-top.value > d.bounds.event {
		d.emitDamaged(scan.Unescape(bytes.TrimLeft(d.text[top.value:], " \t\r\n")[1:]), true) // its parser may read a cut event
	} else if text := d.damagedText(); !isBlank(bytes.TrimLeft(text, ",")) {
		d.emitDamaged(text, true)
	}
	rest := new(scan.Stream)
	if isBlank(item) {
		path = append(path, ',')
	} else if _, ended := rest.ValueEnd(item); !ended {
		d.skipped = rest
	}
	d.restart(path, 0, pathSize)
	if len(path) > d.bounds.held/2 { // it would leave the next item no room
		d.doc = nil
	}
}

// end passes on all that is held.
func (d *document) end() {
	d.doc = nil
	d.text = bytes.TrimSuffix(d.text, []byte("\n"))
	starts, last := d.tears()
	if !last.isClosed() || len(starts) > 0 && !d.holdsPayload(last.open[0]) {
		d.emitTorn(false)
		return
	}
	text, from := d.text, 0
	for _, start := range starts {
		d.restart(text[from:start], d.body, d.pathSize)
		d.emitTorn(false)
		d.restart(text[start:], 0, 0)
		from = start
	}
	d.emitWhole()
}

// tears returns where text was appended to a torn line, or only the last place if there are many, and the syntax from there.
func (d *document) tears() (starts []int, last syntax) {
	last = d.syntax
	for count := 0; !last.isClosed(); count++ {
		start := last.afterTear(d.text)
		if start < d.pathSize {
			break
		}
		if count >= maxTears {
			starts = starts[:0]
		}
		starts = append(starts, start)
		last = syntaxFrom(start)
		last.advance(d.text)
	}
	return starts, last
}

func (d *document) emitWhole() {
	if !d.emitPayloads(len(d.text), false) && len(bytes.Trim(d.text, ", \t\r\n")) > 0 {
		d.emitOther(compacted(d.text), 1, d.isForeign(d.text[d.body:]))
	}
}

// emitTorn passes on the whole payloads of text that breaks off, and the rest as one damaged text.
func (d *document) emitTorn(cut bool) {
	if d.last == 'v' && !d.broken && !d.InString() {
		d.top().finished = len(d.text)
	}
	// Values that are followed by more of an object are from within something whose start is lost.
	if startIsLost := d.broken && len(d.open) == 1 && bytes.ContainsAny(d.text[d.at:], `}"`); !startIsLost {
		d.flush(d.holdsPayload)
	}
	d.distrustOldCount()
	if text := d.damagedText(); cut {
		d.emitDamaged(text, true)
	} else if len(bytes.Trim(text, ",]} \t\r\n")) > 0 {
		d.emitOther(text, 1, d.header.logged && d.body > 0)
	}
}

// damagedText returns the text after the path. If only an envelope lies between that and an open
// event, it returns the event, so that its parser can read it as a cut one.
func (d *document) damagedText() []byte {
	from, visible := d.pathSize, d.visible()
	if c := visible[len(visible)-1]; c.isEvent() && c.start >= from && !containsAny(d.text[from:c.start], "auditID", "audit(", "AUDIT: id=") {
		from = c.start
	}
	return compacted(d.text[from:])
}

// compacted undoes pretty-printing. Text on one line stays as it is.
func compacted(text []byte) []byte {
	if bytes.IndexByte(text, '\n') < 0 {
		return text
	}
	return scan.Compact(text)
}
