package unwrap

import (
	"bytes"
	"slices"

	"github.com/auditfwd/auditfwd/internal/scan"
)

const (
	maxLayers = 8
	maxLanes  = 32
)

// layer reads the lines of one text: the log, or text that the log carries.
type layer struct {
	*Unwrapper
	source
	depth int
	// isLane is set if it joins and reads one output stream of one writer, which has lines of its own among the events.
	isLane bool

	line []byte // the parts of a line so far
	// overlong is set within a line that was too long to join. Only an open document takes the rest of it.
	overlong bool
	doc      *document
	block    *block
}

// write takes a line, or a part of one.
func (l *layer) write(text []byte, ends bool) {
	switch room := l.bounds.held - len(l.line); {
	case l.overlong:
		l.overlong = !ends
		l.writeDocument(text, ends)
	case len(text) > room:
		start := appendUpTo(l.line, text[:room], l.bounds.held)
		l.line = nil
		l.overlong = true
		l.take(bytes.TrimPrefix(start, []byte("\uFEFF")), false)
		l.write(text[room:], ends)
	case !ends:
		l.line = appendUpTo(l.line, text, l.bounds.held)
	case len(l.line) == 0:
		l.take(trimLine(text), true)
	default:
		line := trimLine(appendUpTo(l.line, text, l.bounds.held))
		l.line = nil
		if l.depth > 0 || !l.isIdle() || l.place.Taken > 0 || l.resumed.Taken > 0 || !l.takePlain(line) {
			l.take(line, true)
		}
	}
}

// appendUpTo is append for a buffer that seldom exceeds most. Growing by quarters would leave four times its size as garbage.
func appendUpTo(buf, text []byte, most int) []byte {
	if size := len(buf) + len(text); size > cap(buf) {
		if 8*size <= most {
			most = 4 * size
		}
		buf = append(make([]byte, 0, max(size, most)), buf...)
	}
	return append(buf, text...)
}

// writeLines takes text that may have line ends in it.
func (l *layer) writeLines(text []byte) {
	trailing := len(text) - len(bytes.TrimRight(text, " \t\r\n"))
	for first := true; len(text) > 0; first = false {
		line, rest, ends := bytes.Cut(text, []byte("\n"))
		quoted := l.format == Kernel && len(rest) > trailing && !l.unfinished() && mayGoOnInto(line, rest[:len(rest)-trailing], first)
		l.write(line, ends)
		if quoted { // it keeps the line end before it, so that no parser takes it for a record
			l.emitDamaged(text[len(line):len(text)-trailing], false)
			return
		}
		text = rest
	}
}

// take reads a line, or the start of one that is too long.
func (l *layer) take(line []byte, whole bool) {
	switch {
	case l.depth > maxLayers:
		l.emitDamaged(line, !whole)
	case l.block != nil && l.continueBlock(line, whole):
	case l.doc != nil && l.doc.continueWith(line, whole):
	case whole && isBlank(line):
	default:
		l.takePayload(line, whole)
	}
}

// takePayload reads what follows the line's header.
func (l *layer) takePayload(line []byte, whole bool) {
	if l.format == Kernel {
		line = l.takeTornRecords(line)
	}
	h := readHeader(line, l.format)
	inColumn := l.depth == 0 && (h.size > 0 || h.kind == quotedLine)
	if inColumn && l.place.Columns.auditedAfter(line[:h.size]) {
		h = header{}
	}
	for _, envelope := range blocks {
		if whole && h.kind != partLine && envelope.begins(line, h, l.depth == 0) {
			l.block = &block{envelope: envelope, text: bytes.Clone(line)}
			return
		}
	}
	payload := line[h.size:]
	if h.size > 0 && whole && !h.partial {
		payload = bytes.TrimSuffix(payload, []byte("#015")) // as rsyslog writes a CR
	}
	from := l.within(h.source)
	switch field, isField := unquoteField(payload, h); {
	case h.kind == jsonLine:
		l.takeJSON(line[:h.size+len(payload)], h, whole)
	case h.kind == recordLine:
		l.takeRecords(payload, from.host, h.size == 0 && l.depth == 0, !whole)
	case h.kind == partLine && whole:
		l.toLane(h.stream, from, func(lane *layer) { lane.write(payload, !h.partial) })
	case h.kind == partLine && !isBlank(payload):
		l.toLane(h.stream, from, (*layer).endLine)
		l.emitDamaged(payload, true)
	case !whole:
		l.emitDamaged(line, true)
	case isField:
		l.takeString(field, from)
	default:
		// Lines that a restart reads again must be read as they were the first time.
		if l.depth == 0 && l.place.Taken == 0 && len(l.lanes) == 0 {
			l.place.Columns.note(line)
		}
		l.emitOther(line, 1, h.logged || l.format == Kernel && ausearchSeparator.Match(line) || l.isLane && !containsAny(line, `":`))
	}
}

var csvField = grammar(`"(?:[^"]|"")*"`)

// unquoteField reads the field that text starts with, quoted as in JSON or as in CSV. What follows it
// must be short and plain, or the field may be a detail of some larger record.
func unquoteField(text []byte, h header) (field []byte, ok bool) {
	if h.kind != quotedLine {
		return nil, false
	}
	var s scan.Stream
	end := len(bytes.TrimRight(text[:s.Next(text, s.Next(text, 0)+1)], " \t\r"))
	if end < len(text) && text[end] == '"' {
		end = len(csvField.Find(text))
		field = bytes.ReplaceAll(text[1:max(1, end-1)], []byte(`""`), []byte(`"`))
	} else if end < len(text) || !s.InString() {
		field = scan.Unescape(text[1 : end-1])
	}
	rest := text[end:]
	return field, len(field) > 0 && len(rest) < maxBesideField && !bytes.ContainsAny(rest, "{}[]") && !hasEventMark(rest)
}

// takeString reads text that stands alone. It may hold a part of a split line, which does not.
func (l *layer) takeString(text []byte, from source) {
	inner := &layer{Unwrapper: l.Unwrapper, source: from, depth: l.depth + 1}
	l.joinUnparsed(func() {
		inner.writeLines(text)
		inner.end()
	})
}

// toLane has write called with the layer for a writer's stream, and keeps the lanes within bounds.
func (l *layer) toLane(stream string, from source, write func(*layer)) {
	from.writer += "\n" + stream
	lane := &layer{Unwrapper: l.Unwrapper, source: from, depth: l.depth + 1, isLane: true}
	if i := slices.IndexFunc(l.lanes, func(open *layer) bool { return open.source == from && open.depth == lane.depth }); i >= 0 {
		lane = l.lanes[i]
		l.lanes = slices.Delete(l.lanes, i, i+1)
	}
	write(lane)
	if !lane.idle() {
		l.lanes = append(l.lanes, lane)
	}
	if lane.doc != nil || len(l.lanes) > maxLanes/2 {
		l.distrustOldCount()
	}
	for len(l.lanes) > maxLanes || len(l.lanes) > 1 && l.laneBytes() > 2*l.bounds.held {
		l.endLane()
	}
}

func (u *Unwrapper) laneBytes() (n int) {
	for _, lane := range u.lanes {
		n += len(lane.line)
		if lane.block != nil {
			n += len(lane.block.text)
		}
		if lane.doc != nil {
			n += len(lane.doc.text)
		}
	}
	return n
}

// endLane ends the oldest of the outermost lanes, which may have the rest of a line for one within it.
func (u *Unwrapper) endLane() {
	lane := slices.MinFunc(u.lanes, func(a, b *layer) int { return a.depth - b.depth })
	u.lanes = slices.DeleteFunc(u.lanes, func(open *layer) bool { return open == lane })
	lane.isLane = false // a part whose line never ended may be from the middle of an event, so it is not skipped
	lane.end()
}

func (l *layer) inLine() bool { return len(l.line) > 0 || l.overlong }

func (l *layer) unfinished() bool { return l.inLine() || l.doc != nil }

func (l *layer) idle() bool { return !l.unfinished() && l.block == nil }

func (l *layer) endLine() {
	if l.inLine() {
		l.write(nil, true)
	}
}

func (l *layer) end() {
	l.endLine()
	l.endBlock()
	if l.doc != nil {
		l.doc.end()
	}
}
