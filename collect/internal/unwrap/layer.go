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
)

// layer reads the lines of one text: the log, or text that the log carries.
type layer struct {
	*Unwrapper
	depth int
	// stream names a lane: the output of a program, which has lines of its own among the events.
	stream string

	line []byte // the parts of a line so far
	// onward takes the rest of a line that was too long to join.
	onward func(text []byte, ends bool)
	doc    document
	export export
	debris []byte
	// inValue is set while debris holds a message of klog's that goes on in further lines.
	inValue bool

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
	case l.inValue && l.gatherValue(line):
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
			l.hand(line[:at], false)
			line = line[at:]
		}
	}
	h := readHeader(line, l.format)
	carried := line[h.size:]
	if h.size > 0 && whole && !h.partial {
		carried = bytes.TrimSuffix(carried, []byte("#015")) // a CR, as rsyslog writes it
	}
	switch h.carries {
	case carriesJSON:
		l.doc.begin(line[:h.size], h)
		l.doc.write(carried, whole)
		return l.doc.write
	case carriesPart:
		write := func(text []byte, ends bool) { l.lane(h.stream).write(text, ends && !h.partial) }
		write(carried, whole)
		return write
	case carriesRecord:
		l.takeRecord(carried, !whole)
		return nil
	case carriesQuoted:
		if text, ok := unquoteField(carried); ok && whole {
			l.takeString(text)
			return nil
		}
	}
	if h.logged && whole && bytes.HasSuffix(line, []byte(valueStart)) {
		l.debris, l.inValue = append(l.debris, line...), true
		return nil
	}
	fragment := bytes.Contains(line, []byte(`":`))
	l.judge(line, !whole, h.logged || l.stream != "" && !fragment || l.format == Kernel && isSearchSeparator(line))
	return nil
}

// takeString reads text that stands alone. It may hold a part of a split line, which does not.
func (l *layer) takeString(text []byte) {
	if l.inner == nil {
		l.inner = newLayer(l.Unwrapper, l.depth+1)
	}
	l.inner.writeLines(text)
	l.inner.endText()
}

// lane returns the layer for a stream. The oldest lanes are ended if there are too many, or they hold too much.
func (l *layer) lane(stream string) *layer {
	named := func(lane *layer) bool { return lane.stream == stream }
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

// gatherDebris takes the lines of pretty-printed JSON whose start is lost. They stay together, since
// an object among them may be one that an event quotes, and a secret is known only by its setting.
func (l *layer) gatherDebris(line []byte) bool {
	const outermost = 2 // a body's members are indented further
	text := bytes.TrimLeft(line, " \t")
	indent, begun := len(line)-len(text), len(l.debris) > 0
	switch text[0] {
	case '"', '}', ']':
		if indent == 0 && (!begun || text[0] == '"') {
			return false
		}
	case '{', '[':
		if indent <= outermost || !begun && shapeOf(text) == closedJSON {
			return false
		}
	default:
		if indent <= outermost || !begun {
			return false
		}
	}
	if len(l.debris)+len(line) >= l.bounds.event {
		l.endDebris()
	}
	if len(l.debris) > 0 {
		l.debris = append(l.debris, '\n')
	}
	l.debris = append(l.debris, line...)
	return true
}

// valueStart ends a line of klog's if a value follows that has line ends, as an error may that quotes a request.
const valueStart = "=<"

// gatherValue reports whether line belongs to such a value, and ends the message if that is complete.
func (l *layer) gatherValue(line []byte) bool {
	closes := hasPrefix(line, " >")
	if !closes && !hasPrefix(line, "\t") {
		l.endDebris()
		return false
	}
	if room := l.bounds.event - len(l.debris); room >= 0 { // one byte more shows that it is cut
		l.debris = append(append(l.debris, '\n'), line[:min(len(line), room)]...)
	}
	if closes && !bytes.HasSuffix(line, []byte(valueStart)) {
		l.endDebris()
	}
	return true
}

func (l *layer) endDebris() {
	if len(l.debris) > 0 {
		l.judge(l.debris, len(l.debris) > l.bounds.event, l.inValue)
		l.debris, l.inValue = emptied(l.debris), false
	}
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
	if l.inLine() || l.doc.open || l.export.open() || len(l.debris) > 0 {
		return false
	}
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
