package unwrap

import (
	"bytes"
	"slices"
)

const (
	maxLayers = 8
	maxLanes  = 16
	// keptBytes is the largest buffer that is reused.
	keptBytes = 256 << 10
	// escapedCR is how rsyslog writes one.
	escapedCR = "#015"
)

// layer reads the lines of one text: the log, or text that the log carries.
type layer struct {
	*Unwrapper
	depth int
	// stream is set for a lane: a layer that joins and reads one output stream of one writer, which
	// has lines of its own among the events.
	stream string
	// source is that of the text being read. A lane has only a host, as all its text is one writer's.
	source source

	line []byte // the parts of a line so far
	// onward takes the rest of a line that was too long to join.
	onward func(text []byte, ends bool)
	doc    document
	export export
	// block is the envelope of the lines in blockText, of which the last begins at blockLine.
	block     *blockEnvelope
	blockText []byte
	blockLine int

	// lanes are the streams whose lines this layer's lines carry, in parts that may interleave.
	lanes []*layer
	// inner reads strings that each stand alone.
	inner *layer
}

func newLayer(u *Unwrapper, depth int) *layer {
	l := &layer{Unwrapper: u, depth: depth}
	l.doc = document{layer: l, walker: walker{format: u.format, maxDecoded: u.bounds.event}}
	l.export.layer = l
	return l
}

// write takes a line, or a part of one.
func (l *layer) write(text []byte, ends bool) {
	switch room := l.bounds.line - len(l.line); {
	case l.onward != nil:
		onward := l.onward
		if ends {
			l.onward = nil
		}
		onward(text, ends)
	case len(text) > room:
		start := append(grow(l.line, room, l.bounds.line), text[:room]...)
		l.line = nil
		l.take(bytes.TrimPrefix(start, []byte(bom)), false)
		l.write(text[room:], ends)
	case ends && len(l.line) == 0:
		l.take(trimLine(text), true)
	default:
		l.line = append(grow(l.line, len(text), l.bounds.line), text...)
		if ends {
			if line := trimLine(l.line); l.depth > 0 || !l.alone || !l.takePlain(line) {
				l.take(line, true)
			}
			l.line = emptied(l.line)
		}
	}
}

// writeLines takes text that may have line ends in it.
func (l *layer) writeLines(text []byte) {
	for len(text) > 0 {
		line, rest, ends := bytes.Cut(text, []byte("\n"))
		l.write(line, ends)
		text = rest
	}
}

// take reads a line. If it is not whole, take leaves in onward what is to read the rest.
func (l *layer) take(line []byte, whole bool) {
	onward := func([]byte, bool) {}
	switch {
	case l.depth > maxLayers:
		l.emit(line, !whole)
	case l.export.take(line, whole):
	case l.continueBlock(line, whole):
	case l.doc.continueWith(line, whole):
		onward = l.doc.write
	case whole && isBlank(line):
	default:
		if rest := l.takePayload(line, whole); rest != nil {
			onward = rest
		}
	}
	if !whole {
		l.onward = onward
	}
}

// takePayload reads what follows the line's header, and returns what is to read the rest of the line.
func (l *layer) takePayload(line []byte, whole bool) func([]byte, bool) {
	if l.format == Kernel {
		line = l.takeTornRecords(line)
	}
	h := readHeader(line, l.format)
	if l.depth == 0 && (h.size > 0 || h.payload == quotedPayload) && l.columns.auditedAfter(line[:h.size]) {
		h = header{}
	}
	for _, block := range blocks {
		if whole && h.payload != partPayload && block.begins(line, h) {
			l.beginBlock(block, line)
			return nil
		}
	}
	payload := line[h.size:]
	if h.size > 0 && whole && !h.partial {
		payload = bytes.TrimSuffix(payload, []byte(escapedCR))
	}
	from := l.source.within(h.source)
	switch h.payload {
	case jsonPayload:
		l.doc.begin(line[:h.size], h)
		l.doc.write(payload, whole)
		return l.doc.write
	case partPayload:
		write := func(text []byte, ends bool) { l.lane(h.stream, from).write(text, ends && !h.partial) }
		write(payload, whole)
		return write
	case recordPayload:
		l.takeLoggedRecord(payload, from.host, h.size == 0 && l.depth == 0, !whole)
		return nil
	case quotedPayload:
		if text, ok := unquoteField(payload); ok && whole {
			l.takeString(text, from)
			return nil
		}
	case noPayload:
	}
	if !whole {
		l.emit(line, true)
		return nil
	}
	// Lines that a restart reads again must be read as they were the first time.
	if l.depth == 0 && l.place.Taken == 0 && l.carriesNoPart() {
		l.columns.note(line)
	}
	isOutput := l.stream != "" && !containsAny(line, `":`)
	l.emitOrSkip(line, h.logged || isOutput || l.format == Kernel && isSearchSeparator(line), 1)
	return nil
}

func (l *layer) beginBlock(block *blockEnvelope, text []byte) {
	l.block = block
	l.blockText = append(l.blockText, text...)
	l.blockLine = bytes.LastIndexByte(text, '\n') + 1
}

// continueBlock reports whether line belongs to the open block, which is ended if not.
func (l *layer) continueBlock(line []byte, whole bool) bool {
	block := l.block
	if block == nil || !whole || !block.continues(l.blockText[l.blockLine:], line) {
		l.endBlock()
		return false
	}
	switch {
	case isBlank(line):
	case len(l.blockText)+len(line) >= l.bounds.event:
		l.endBlock()
		l.beginBlock(block, line)
	default:
		l.blockText = append(l.blockText, '\n')
		l.blockLine = len(l.blockText)
		l.blockText = append(l.blockText, line...)
	}
	return true
}

func (l *layer) endBlock() {
	if l.block != nil {
		l.emitOrSkip(l.blockText, l.block.logged, 1)
		l.block = nil
		l.blockText = emptied(l.blockText)
	}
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

// takePart takes a part of a line that came in a JSON wrapper.
func (l *layer) takePart(text []byte, e ending) {
	const dockerPart = 16 << 10 // the size at which Docker splits a line
	l.writeString(text)
	if !l.inLine() || e == goesOn {
		return
	}
	split := e == byNewline || len(text) >= dockerPart
	// Only a short line is read again for each part, which keeps the time linear.
	if l.onward == nil && len(l.line) <= 4*dockerPart {
		if shape := shapeOf(l.line); shape != notJSON {
			split = shape == openJSON
		}
	}
	if e == endsLine || !split {
		l.endLine()
	}
}

// takeString reads text that stands alone. It may hold a part of a split line, which does not.
func (l *layer) takeString(text []byte, from source) {
	if l.inner == nil {
		l.inner = newLayer(l.Unwrapper, l.depth+1)
	}
	l.inner.source = from
	l.inner.writeString(text)
	l.inner.endText()
}

// lane returns the layer for a writer's stream. The oldest lanes are ended if there are too many, or they hold too much.
func (l *layer) lane(stream string, from source) *layer {
	stream += ":" + from.writer
	named := func(lane *layer) bool { return lane.stream == stream && lane.source.host == from.host }
	for len(l.lanes) > 1 && l.laneBytes() > 2*l.bounds.held || len(l.lanes) == maxLanes && !slices.ContainsFunc(l.lanes, named) {
		oldest := max(0, slices.IndexFunc(l.lanes, (*layer).idle))
		l.lanes[oldest].end()
		l.lanes = slices.Delete(l.lanes, oldest, oldest+1)
	}
	if i := slices.IndexFunc(l.lanes, named); i >= 0 {
		return l.lanes[i]
	}
	lane := newLayer(l.Unwrapper, l.depth+1)
	lane.stream = stream
	lane.source.host = from.host
	l.lanes = append(l.lanes, lane)
	return lane
}

func (l *layer) laneBytes() (n int) {
	for _, lane := range l.lanes {
		n += len(lane.line) + len(lane.doc.text) + len(lane.blockText) + lane.laneBytes()
		if lane.inner != nil {
			n += lane.inner.laneBytes()
		}
	}
	return n
}

func (l *layer) inLine() bool { return len(l.line) > 0 || l.onward != nil }

func (l *layer) endLine() {
	if l.inLine() {
		l.write(nil, true)
	}
}

// endText passes on what this layer holds, and leaves its lanes open.
func (l *layer) endText() {
	l.endLine()
	l.doc.end()
	l.export.end()
	l.endBlock()
}

func (l *layer) end() {
	// A part whose line never ended may be from the middle of an event, with nothing to show it.
	stream := l.stream
	l.stream = ""
	l.endText()
	l.stream = stream
	for _, lane := range l.lanes {
		lane.end()
	}
	if l.inner != nil {
		l.inner.end()
	}
}

// unfinished reports whether JSON or a split line is open.
func (l *layer) unfinished() bool {
	return l.inLine() || l.doc.open || slices.ContainsFunc(l.lanes, (*layer).unfinished) || l.inner != nil && l.inner.unfinished()
}

func (l *layer) idle() bool {
	return !l.inLine() && !l.doc.open && !l.export.open() && l.block == nil && l.carriesNoPart()
}

// carriesNoPart reports whether the layers within this one are idle.
func (l *layer) carriesNoPart() bool {
	for _, lane := range l.lanes {
		if !lane.idle() {
			return false
		}
	}
	return l.inner == nil || l.inner.idle()
}

func isBlank(text []byte) bool { return len(bytes.TrimLeft(text, " \t\r")) == 0 }

// grow makes room for n more bytes, in few steps and never beyond most.
func grow(buf []byte, n, most int) []byte {
	if len(buf)+n <= cap(buf) {
		return buf
	}
	size := 4 * (len(buf) + n)
	if size > most/2 {
		size = most
	}
	return append(make([]byte, 0, size), buf...)
}

func emptied(buf []byte) []byte {
	if cap(buf) > keptBytes {
		return nil
	}
	return buf[:0]
}
