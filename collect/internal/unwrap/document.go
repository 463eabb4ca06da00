package unwrap

import (
	"bytes"
	"slices"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// document holds JSON, from the line where it begins to the line where nothing is open. When it is
// full, it passes on what is finished and puts an empty list in its place, so it still reads as JSON.
type document struct {
	*layer
	// header is that of the first line, and begins the text. Later lines must have the same.
	header    header
	text      []byte
	multiLine bool
	// passAt is the least size at which a line end passes items on.
	passAt int

	tokens   scan.Stream
	brackets []byte // those that are open
	last     byte   // of the last token, or a string's quote
	// skipped follows the rest of an item that was cut.
	skipped *scan.Stream
}

// emptyList has a field that tells it from a list in the log.
const emptyList = `{"kind":"EventList","items":[],"":0}`

// takeJSON takes a line whose payload begins as JSON does. Unless the line is whole, it keeps its memory.
func (l *layer) takeJSON(line []byte, h header, whole bool) {
	d := &document{layer: l, header: h, text: line}
	if whole && isWhole(d.body()) {
		d.emitWhole()
		return
	}
	if whole {
		d.text = slices.Clone(line)
	}
	d.follow(d.body())
	l.doc = d
	l.writeDocument(nil, whole)
}

func (d *document) body() []byte { return d.text[d.header.size:] }

func (d *document) isValid() bool { return validLength(d.body()) == len(d.body()) }

func (d *document) follow(text []byte) {
	for i := d.tokens.Next(text, 0); i < len(text); i = d.tokens.Next(text, i+1) {
		d.last = text[i]
		switch d.last {
		case '{', '[':
			d.brackets = append(d.brackets, d.last)
		case '}', ']':
			d.brackets = d.brackets[:max(0, len(d.brackets)-1)]
		}
	}
}

// writeDocument takes more of the current line. If the document has been given up, so has the rest of the line.
func (l *layer) writeDocument(text []byte, ends bool) {
	for l.doc != nil && len(text) > 0 {
		text = text[l.doc.add(text):]
	}
	if l.doc != nil && ends {
		l.doc.endLine()
	}
}

// add takes some of text, or else makes room, and returns how much it took.
func (d *document) add(text []byte) (n int) {
	if d.skipped != nil {
		n, ended := d.skipped.ValueEnd(text)
		if ended {
			d.skipped = nil
		}
		return n
	}
	n = min(len(text), d.bounds.held-len(d.text))
	if n <= 0 {
		d.makeRoom()
		return 0
	}
	d.text = appendUpTo(d.text, text[:n], d.bounds.held)
	d.follow(text[:n])
	return n
}

// endLine ends the document too, unless a printer has spread it over lines, or its line may yet grow.
func (d *document) endLine() {
	var goesOn bool
	switch {
	case d.skipped != nil:
		goesOn = d.pausing || d.multiLine && !d.skipped.InString()
	case len(d.brackets) == 0:
	case d.multiLine:
		goesOn = d.pausing || !d.tokens.InString()
	case d.isValid():
		goesOn = d.pausing || d.mayBePrinted()
	}
	d.multiLine = true
	mayPass := d.pausing || hasSuffix(d.brackets, "[") && len(d.text) >= d.passAt
	if !goesOn || mayPass && !d.isValid() {
		d.end()
	} else if mayPass {
		d.passEvents()
	}
}

// passEvents passes on payloads up to the last item of an array that has one, since the document may stay open
// for long. What follows that item waits, as later text may change how it is listed.
func (d *document) passEvents() {
	var last []byte
	for _, l := range d.openLevels(d.header.size, len(d.text)) {
		found, _ := d.findFinished(l)
		for _, p := range found {
			if p.item != nil && p.kind != otherItems {
				last = p.item
			}
		}
	}
	if end := d.offset(last) + len(last); last != nil {
		if levels := d.openLevels(d.header.size, end); levels[len(levels)-1].current == d.offset(last) {
			levels[len(levels)-1].finished = end
			d.passFinished(levels)
		}
	}
	d.passAt = 2 * len(d.text) // which keeps the time linear
}

// mayBePrinted reports whether a printer, and not a tear, may have ended the first line where it ends.
func (d *document) mayBePrinted() bool {
	betweenItems := hasSuffix(d.brackets, "[") || d.last == '{' || d.last == ',' || d.last == ']'
	if !betweenItems || d.tokens.InString() || len(d.brackets) > maxDepth {
		return false
	}
	return !slices.ContainsFunc(d.openLevels(d.header.size, len(d.text)), level.isEvent)
}

// continueWith reports whether line goes on with the document, which is ended if not.
func (d *document) continueWith(line []byte, whole bool) bool {
	if d.header.size > 0 {
		d.distrustOldCount()
	}
	line, fits := d.header.cutSame(line)
	text := bytes.TrimLeft(line, " \t")
	valueIsDue := d.last == ':' || hasSuffix(d.brackets, "[") && (d.last == '[' || d.last == ',')
	switch start := text[:min(len(text), 64)]; {
	case d.skipped != nil:
		fits = fits && bytes.IndexAny(line, " \t\"}]") == 0
	case hasPrefix(text, `"`):
		fits = fits && (valueIsDue || d.last == '{' || d.last == ',')
	default:
		fits = fits && (closingLine.Match(start) || valueIsDue && valueLine.Match(start))
	}
	switch {
	case !fits:
		d.end()
	case whole && len(d.brackets) == 1 && hasPrefix(d.text, "{\n") && innerEnd.Match(line):
		d.doc = nil
		d.block = &block{envelope: fragment, text: slices.Concat(d.text, []byte("\n"), text)}
	default:
		d.writeDocument([]byte("\n"), false)
		d.writeDocument(text, whole)
	}
	return fits
}

// makeRoom frees enough for the time to stay linear, and never so much that an event within the limit is cut.
func (d *document) makeRoom() {
	enough := d.bounds.held - min(d.bounds.held/16, margin/2)
	isValid := d.isValid()
	for d.doc != nil && len(d.text) > enough {
		levels := d.openLevels(d.header.size, len(d.text))
		switch i := slices.IndexFunc(levels, d.hasRoomToGive); {
		case isValid && i >= 0:
			d.passFinished(levels[:i+1])
		case !isValid || !d.cutItem(levels):
			d.giveUp()
		}
	}
}

func (d *document) hasRoomToGive(l level) bool {
	_, holds := d.findFinished(l)
	return l.finished-l.inside > len(l.standIn()) && (l.object == nil || holds)
}

// passFinished passes on the finished values of the last level. Those of the others go first, to keep the order.
func (d *document) passFinished(levels []level) {
	var passed []level
	for i, l := range levels {
		if found, holds := d.findFinished(l); i == len(levels)-1 || len(found) > 0 && (l.object == nil || holds) {
			d.emitPayloads(found)
			passed = append(passed, l)
		}
	}
	for _, l := range slices.Backward(passed) {
		d.text = slices.Replace(d.text, l.inside, l.finished, []byte(l.standIn())...)
	}
}

// cutItem passes on the start of the innermost array's current item, has the rest of that skipped, and reports whether it did.
func (d *document) cutItem(levels []level) bool {
	for _, l := range slices.Backward(levels) {
		item := d.text[l.current:]
		if l.object != nil || isBlank(item) || l.current+len(emptyList) > d.bounds.held/2 {
			continue
		}
		d.emitDamaged(d.cutText(levels, l.current), true)
		d.skipped = new(scan.Stream)
		d.add(item)
		d.text = append(d.text[:l.current], emptyList...)
		d.tokens = scan.Stream{}
		d.brackets = nil
		d.follow(d.body())
		return true
	}
	return false
}

// cutText returns the start of the item at an offset, without its envelope if a parser may then read a cut event.
func (d *document) cutText(levels []level, item int) []byte {
	innermost := levels[len(levels)-1]
	if value := d.text[innermost.current:]; hasPrefix(value, `"`) && len(value) > d.bounds.event && !innermost.hidesValue() {
		return scan.Unescape(value[1:])
	}
	return compacted(d.text[d.eventStart(levels, item):])
}

// giveUp passes on what is whole, and reports the rest of the line as cut.
func (d *document) giveUp() {
	d.doc = nil
	rest := d.text[d.emitBeforeDamage(d.header.size, len(d.text)):]
	if isBlank(rest) {
		rest = d.text
	}
	d.emitDamaged(compacted(rest), true)
}

// end passes on all that is held.
func (d *document) end() {
	d.doc = nil
	if isWhole(d.body()) {
		d.emitWhole()
	} else {
		d.emitTorn()
	}
}

// emitWhole passes on the payloads of whole values. Text with none is one item.
func (d *document) emitWhole() {
	if found, holds := d.findInItems(d.body(), series); holds {
		d.emitPayloads(found)
	} else {
		d.emitOther(compacted(d.text), 1, d.isForeign(d.body(), 0))
	}
}
