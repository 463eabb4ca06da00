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
	// stream names a lane: the output of a program, which has lines of its own among the events.
	stream string
	// source is that of the text being read. A lane has only a host, as all its text is one writer's.
	source source

	line []byte // the parts of a line so far
	// onward takes the rest of a line that was too long to join.
	onward func(text []byte, ends bool)
	doc    document
	export export
	debris []byte
	// inValue is set while debris holds a message of klog's that goes on in further lines.
	inValue bool
	// blockIndent is set while debris holds a value of YAML's, whose lines are indented by as much.
	blockIndent int

	// lanes are the streams whose lines this layer's lines carry, in parts that may interleave.
	lanes []*layer
	// inner reads strings that each stand alone.
	inner *layer
}

func newLayer(u *Unwrapper, depth int) *layer {
	l := &layer{Unwrapper: u, depth: depth}
	l.doc.layer, l.export.layer = l, l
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
		if l.line = append(grow(l.line, len(text), l.bounds.line), text...); ends {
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
		l.hand(line, !whole)
	case l.export.take(line, whole):
	case l.inValue && l.gatherValue(line), l.blockIndent > 0 && l.gatherBlock(line):
	case l.doc.continueWith(line, whole):
		onward = l.doc.write
	case whole && (isBlank(line) || l.gatherDebris(line)):
	default:
		l.endDebris()
		if carried := l.takeCarried(line, whole); carried != nil {
			onward = carried
		}
	}
	if !whole {
		l.onward = onward
	}
}

// takeCarried reads what follows the line's header, and returns what is to read the rest of the line.
func (l *layer) takeCarried(line []byte, whole bool) func([]byte, bool) {
	if l.format == Kernel {
		for at := appendedRecord(line); at > 0; at = appendedRecord(line) {
			if end, _ := endOfRecord(line[:at]); end < at || bytes.IndexByte(line[:at], '\t') >= 0 {
				break // it is not torn
			}
			l.hand(line[:at], false)
			line = line[at:]
		}
	}
	h := readHeader(line, l.format)
	if l.depth == 0 && (h.size > 0 || h.carries == carriesQuoted) && l.columns.auditedAfter(line[:h.size]) {
		h = header{}
	}
	carried := line[h.size:]
	if h.size > 0 && whole && !h.partial {
		carried = bytes.TrimSuffix(carried, []byte(escapedCR))
	}
	if h.carries != carriesRecord {
		h.writer = writerOf(line[:h.size-h.tags])
	}
	from := l.source.within(h.source)
	switch h.carries {
	case carriesJSON:
		l.doc.begin(line[:h.size], h)
		l.doc.write(carried, whole)
		return l.doc.write
	case carriesPart:
		write := func(text []byte, ends bool) { l.lane(h.stream, from).write(text, ends && !h.partial) }
		write(carried, whole)
		return write
	case carriesRecord:
		l.takeLoggedRecord(line, h, !whole)
		return nil
	case carriesQuoted:
		if text, ok := unquoteField(carried); ok && whole && !describesAnother(line[:h.size], text) {
			l.takeString(text, from)
			return nil
		}
	}
	if h.logged && whole && bytes.HasSuffix(line, []byte(valueStart)) {
		l.debris, l.inValue = append(l.debris, line...), true
		return nil
	}
	if whole && l.beginBlock(line) {
		return nil
	}
	// Lines that a restart reads again must be read as they were the first time.
	if l.depth == 0 && whole && l.place.Taken == 0 && l.carriesNoPart() {
		l.columns.note(line)
	}
	fragment := bytes.Contains(line, []byte(`":`))
	l.judge(line, !whole, h.logged || l.stream != "" && !fragment || l.format == Kernel && isSearchSeparator(line))
	return nil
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
	stream += from.writer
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
	lane.stream, lane.source.host = stream, from.host
	l.lanes = append(l.lanes, lane)
	return lane
}

func (l *layer) laneBytes() (n int) {
	for _, lane := range l.lanes {
		n += len(lane.line) + len(lane.doc.text) + len(lane.debris) + lane.laneBytes()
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

// endText hands over what this layer holds, and leaves its lanes open.
func (l *layer) endText() {
	l.endLine()
	l.doc.end()
	l.export.end()
	l.endDebris()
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
	return !l.inLine() && !l.doc.open && !l.export.open() && len(l.debris) == 0 && l.carriesNoPart()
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
