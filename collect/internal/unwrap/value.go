package unwrap

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// maxDepth is how deep in one value an event is looked for.
const maxDepth = 64

type payloadKind uint8

const (
	otherItems payloadKind = iota // which stand beside payloads
	eventObject
	journalObject
	logString
	base64String
	linePart
)

// payload is a value that is to be passed on, or read further.
type payload struct {
	value  []byte
	kind   payloadKind
	origin origin
	// isMessage is set if it is its wrapper's message, or stands for that.
	isMessage bool
	digest    [sha256.Size]byte // only where it may have a copy
	// For a part of a line:
	stream string
	ending ending
	// For other items: how many they are, and whether they are another program's.
	count   int
	foreign bool
}

// position is where a value stands.
type position struct {
	depth  int
	origin origin
	// list is set for an array whose every item should be an event.
	list bool
}

// finder lists the payloads in a document's text, which has no syntax error but may end inside containers.
type finder struct {
	*document
	found []payload
	// forcedEnd, unless 0, is where the text ends within an array whose items are to be listed in any case.
	forcedEnd int
}

// emitPayloads passes on the payloads in the text up to end, and reports whether it has any. If forced, the
// items that end there count as such.
func (d *document) emitPayloads(end int, forced bool) bool {
	f := finder{document: d}
	if forced {
		f.forcedEnd = end
	}
	if !f.readItems(d.text[d.body:end], position{list: true}) && !forced {
		return false
	}
	for _, p := range f.found {
		from := d.within(d.header.source).within(p.origin.source())
		switch p.kind {
		case otherItems:
			d.emitOther(compacted(p.value), p.count, p.foreign)
		case eventObject:
			d.emit(compacted(p.value), "", false)
		case journalObject:
			d.takeJournal(journalFromJSON(p.value), compacted(p.value), from)
		case logString, base64String:
			text, outer := f.decode(p), d.inflating
			d.inflating = outer || hasPrefix(p.value, gzipInBase64)
			d.takeString(text, from)
			d.inflating = outer
		case linePart:
			d.toLane(p.stream, from, true, func(lane *layer) { lane.takePart(f.decode(p), p.ending) })
		}
	}
	return true
}

// holdsPayload reports whether the finished items of c have one.
func (d *document) holdsPayload(c container) bool {
	return (&finder{document: d}).readItems(d.text[c.start:c.finished], position{})
}

// takePart takes a part of a line that came in a JSON wrapper.
func (l *layer) takePart(text []byte, e ending) {
	const dockerPart = 16 << 10 // the size at which Docker splits a line
	l.joinUnparsed(func() { l.writeLines(text) })
	// Only a short line is read again for each part, which keeps the time linear.
	isWhole := func() bool { return len(l.line) <= 4*dockerPart && isJSON(l.line) }
	if e == endsLine || e == unstated && len(text) < dockerPart || e != goesOn && isWhole() {
		l.endLine()
	}
}

// offset returns where a value stands in the text, of which it is a slice.
func (f *finder) offset(value []byte) int { return cap(f.text) - cap(value) }

func (f *finder) add(kind payloadKind, value []byte, at position) bool {
	f.found = append(f.found, payload{value: value, kind: kind, origin: at.origin, count: 1})
	return true
}

// read lists the payloads in a value, and reports whether it holds any. What is in the path held some.
func (f *finder) read(value []byte, at position) (holds bool) {
	end := f.offset(value) + len(value)
	at.depth++
	switch {
	case end <= f.pathSize:
		return true
	case value[0] == '"' && carriesLog(value):
		return f.add(logString, value, at)
	case value[0] == '"':
		return f.decodeBase64(value) != nil && f.add(base64String, value, at)
	case value[0] == '[' && at.depth <= maxDepth:
		return f.readItems(value[1:], at) || end >= f.forcedEnd && f.forcedEnd > 0
	case value[0] == '{' && at.depth <= maxDepth:
		o := &object{text: value, position: at}
		o.describe()
		return objects[slices.IndexFunc(objects, func(e objectEnvelope) bool { return e.fits(o) })].read(f, o)
	}
	return false
}

// readItems reads the inside of an array, or at depth 0 a series of values. Neighbours that are
// alike in having no payload and no mark of an event are listed as one.
func (f *finder) readItems(items []byte, at position) (holds bool) {
	inRun := false
	for _, item := range scan.Children(items) {
		first := len(f.found)
		if f.read(item, position{at.depth, at.origin, at.depth == 0}) {
			holds, inRun = true, false
			continue
		}
		f.found = f.found[:first]
		marked := hasEventMark(item)
		if !isContainer(item) && !at.list && !marked {
			continue // such as the time beside a line
		}
		foreign := !at.list || !isContainer(item) && at.depth == 1 || at.depth == 0 && f.isForeign(item) || f.hasLoggedLine(item)
		if inRun && !marked && f.found[first-1].foreign == foreign {
			run := &f.found[first-1]
			run.value = f.text[f.offset(run.value) : f.offset(item)+len(item)]
			run.count++
			continue
		}
		f.found = append(f.found, payload{value: item, count: 1, foreign: foreign})
		inRun = !marked
	}
	return holds
}

// isForeign reports whether outermost values with no payload are another program's.
func (d *document) isForeign(values []byte) bool {
	return d.header.logged || d.isLane || d.hasLoggedLine(values)
}

// hasLoggedLine reports whether a string in some JSON is a line of a program's log.
func (d *document) hasLoggedLine(text []byte) bool {
	var s scan.Stream
	for i := s.Next(text, 0); i < len(text); {
		next := s.Next(text, i+1)
		if text[i] == '"' && next-i > len(`"15:04:05 a: "`) && readHeader(unquoted(text[i:next]), d.format).logged {
			return true
		}
		i = next
	}
	return false
}

func (f *finder) readEvent(o *object) bool { return f.add(eventObject, o.text, o.position) }

func (f *finder) readJournalEntry(o *object) bool { return f.add(journalObject, o.text, o.position) }

// readResource looks for no event in the object, and keeps it as evidence if it quotes one.
func (f *finder) readResource(o *object) bool {
	return hasEventMark(o.text) && f.add(otherItems, o.text, o.position)
}

// readContainerOutput takes the message for a part of a line, unless only other fields hold a payload.
func (f *finder) readContainerOutput(o *object) bool {
	first := len(f.found)
	if !f.readWrapper(o) {
		f.found = append(f.found[:first], payload{value: o.message, kind: logString, origin: o.origin, isMessage: true})
	}
	for i := range f.found[first:] {
		if p := &f.found[first+i]; p.isMessage && p.kind == logString {
			p.kind, p.stream, p.ending = linePart, o.stream, o.ending
		}
	}
	return true
}

// readWrapper looks in each field that whoever is audited does not fill.
func (f *finder) readWrapper(o *object) (holds bool) {
	first := len(f.found)
	var singles []int // the payloads that are alone in their fields
	for name, value := range scan.Children(o.text[1:]) {
		r, _ := roleOf(unquoted(name))
		if carriesLog(name) { // a torn string, which the next line closed
			f.add(otherItems, name, o.position)
		}
		if o.isAudited(r) || (r == roleLabels || r == roleStream) && f.areEventLabels(value) {
			continue
		}
		before := len(f.found)
		isList := r == roleItems && o.depth == 1 && value[0] == '['
		held := f.read(value, position{o.depth, o.origin, isList})
		holds = holds || held || isList && o.eventList
		if !held && !isList {
			f.found = f.found[:before]
		}
		for i := before; i < len(f.found); i++ {
			f.found[i].isMessage = f.offset(value) == f.offset(o.message)
		}
		if len(f.found) == before+1 && f.found[before].kind != otherItems {
			singles = append(singles, before)
		}
	}
	f.dropCopies(singles)
	// Once the message has an event, other strings are what a shipper parsed out of that, and so are audited text.
	if own := f.found[first:]; slices.ContainsFunc(own, func(p payload) bool { return p.isMessage }) {
		for i, p := range own {
			if !p.isMessage && (p.kind == logString || p.kind == base64String) {
				own[i].kind = otherItems
			}
		}
	}
	return holds
}

// areEventLabels reports whether value is labels that a log store made of an event's fields. It has no container in it, as an event has.
func (f *finder) areEventLabels(value []byte) bool {
	if value[0] != '{' {
		return false
	}
	var labels traits
	for name, label := range scan.Children(value[1:]) {
		if isContainer(label) {
			return false
		}
		labels.noteValue(labels.noteName(unquoted(name)), unquoted(label))
	}
	if labels.isEvent() {
		f.distrustOldCount()
	}
	return labels.isEvent()
}

// dropCopies leaves one of the payloads at these indexes that are the same text or the same JSON value, or
// of which one quotes the other: shippers keep a line beside its parsed form, and copy an event's fields
// into their own. The longest has the source's own bytes, and takes the place of the first.
func (f *finder) dropCopies(indexes []int) {
	const most = 16 // a wrapper with more is a collection, as an array is
	if len(indexes) < 2 || len(indexes) > most {
		return
	}
	for _, at := range indexes {
		f.found[at].digest = f.digest(f.decode(f.found[at]))
	}
	for i, at := range slices.Backward(indexes) {
		for _, earlier := range indexes[:i] {
			long, short := f.found[earlier], f.found[at]
			if len(short.value) > len(long.value) {
				long, short = short, long
			}
			if long.digest == short.digest || bytes.Contains(long.value, short.value) {
				long.isMessage = long.isMessage || short.isMessage
				f.found[earlier] = long
				f.found = slices.Delete(f.found, at, at+1)
				f.distrustOldCount()
				break
			}
		}
	}
}

// digest is equal for two payloads only if they are the same text, or the same JSON value.
func (f *finder) digest(text []byte) [sha256.Size]byte {
	if h := readHeader(text, f.format); !h.partial {
		text = text[h.size:]
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if utf8.Valid(text) && isJSON(text) && decoder.Decode(&value) == nil {
		text, _ = json.Marshal(value) // it has just been decoded
	}
	return sha256.Sum256(bytes.TrimRight(text, "\r\n"))
}

func (f *finder) decode(p payload) []byte {
	switch {
	case p.kind == base64String:
		return f.decodeBase64(p.value)
	case p.value[0] == '"':
		return scan.Unescape(unquoted(p.value))
	}
	return p.value
}

// decodeBase64 returns nil unless a string encodes what may be an event, as queues carry them. Compressed
// text that is damaged, too long, or within other such text is returned as it is, to be kept as evidence.
func (f *finder) decodeBase64(value []byte) []byte {
	if !slices.ContainsFunc(base64Starts, func(start string) bool { return hasPrefix(value, start) }) {
		return nil
	}
	text, err := base64.StdEncoding.AppendDecode(nil, scan.Unescape(unquoted(value)))
	if hasPrefix(value, gzipInBase64) {
		var packed *gzip.Reader
		if packed, err = gzip.NewReader(bytes.NewReader(text)); err == nil && !f.inflating {
			text, err = io.ReadAll(io.LimitReader(packed, int64(f.bounds.event)+1))
		}
		if err != nil || f.inflating || len(text) > f.bounds.event {
			return unquoted(value)
		}
	}
	if err != nil || !hasEventMark(text) {
		return nil
	}
	return text
}
