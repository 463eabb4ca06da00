package unwrap

import (
	"bytes"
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
	wrapper payloadKind = iota // no payload, but it may hold some
	labels                     // no payload, and it holds none
	eventObject
	journalObject
	logString
	base64String
	linePart
	otherItems // which stand beside payloads
)

// payload is a value that is to be passed on, or read further.
type payload struct {
	value  []byte
	kind   payloadKind
	origin origin
	item   []byte // of the outermost array that it was found in, if any
	// isMessage is set if it is its wrapper's message, or stands for that.
	isMessage bool
	// For a part of a line: the wrapper.
	in *object
	// For other items: how many they are, and whether they are another program's.
	count   int
	foreign bool
}

func (d *document) emitPayloads(found []payload) {
	for _, p := range found {
		from := d.within(d.header.source).within(p.origin.source())
		switch p.kind {
		case eventObject:
			d.emit(compacted(p.value), "", false)
		case journalObject:
			d.takeJournal(journalFromJSON(p.value), compacted(p.value), from)
		case logString, base64String:
			text, outer := d.decode(p), d.inflating
			d.inflating = outer || hasPrefix(p.value, gzipInBase64)
			d.takeString(text, from)
			d.inflating = outer
		case linePart:
			d.toLane(p.in.stream, from, func(lane *layer) { lane.takePart(d.decode(p), p.in.ending) })
		default:
			d.emitOther(compacted(p.value), p.count, p.foreign)
		}
	}
}

// offset returns where a value stands in the text, of which it is a slice.
func (d *document) offset(value []byte) int { return cap(d.text) - cap(value) }

// find lists the payloads in a value, and reports whether it holds any. If not, an array's items are listed as others.
func (d *document) find(value []byte, at position) (found []payload, holds bool) {
	var kind payloadKind
	switch {
	case value[0] == '"' && carriesLog(value):
		kind = logString
	case value[0] == '"' && d.decodeBase64(value) != nil:
		kind = base64String
	case !isContainer(value) || at.depth > maxDepth && !hasEventMark(value):
		return nil, false
	case at.depth > maxDepth:
		kind = otherItems
	case value[0] == '[':
		return d.findInItems(value[1:], at)
	default:
		o := describe(value, at)
		if kind = o.kind(); kind == wrapper {
			return d.findInWrapper(value, o)
		}
	}
	if kind == labels {
		d.distrustOldCount()
		return nil, false
	}
	return []payload{{value: value, kind: kind, origin: at.origin}}, kind != otherItems || hasEventMark(value)
}

// findInItems reads the inside of an array, or at depth 0 a series of values. Neighbours that are
// alike in having no payload and no mark of an event are listed as one.
func (d *document) findInItems(items []byte, at position) (found []payload, holds bool) {
	inRun := false
	for _, item := range scan.Children(items) {
		if inner, held := d.find(item, at.item()); held {
			for _, p := range inner {
				p.item = item
				found = append(found, p)
			}
			holds, inRun = true, false
			continue
		}
		marked := hasEventMark(item)
		if !isContainer(item) && !at.list && !marked {
			continue // such as the time beside a line
		}
		foreign := !at.list || !isContainer(item) && at.depth == 1 || !marked && d.isForeign(item, at.depth)
		if inRun && !marked && found[len(found)-1].foreign == foreign {
			run := &found[len(found)-1]
			run.value = d.text[d.offset(run.value) : d.offset(item)+len(item)]
			run.count++
			continue
		}
		found = append(found, payload{value: item, kind: otherItems, count: 1, foreign: foreign})
		inRun = !marked
	}
	return found, holds
}

// findInWrapper looks in each field that whoever is audited does not fill.
func (d *document) findInWrapper(text []byte, o *object) (found []payload, holds bool) {
	var singles []int // the payloads that are alone in their fields
	for name, value := range scan.Children(text[1:]) {
		r, _ := roleOf(unquoted(name))
		if carriesLog(name) { // a torn string, which the next line closed
			found = append(found, payload{value: name, kind: otherItems})
		}
		if o.isAudited(r) {
			continue
		}
		inner, held := d.find(value, o.field(r))
		isList := o.field(r).list && value[0] == '['
		holds = holds || held || isList && (o.kindName == "EventList" || o.kindName == "" && len(inner) > 0)
		if held && len(inner) == 1 && inner[0].kind != otherItems {
			singles = append(singles, len(found))
			inner[0].isMessage = d.offset(value) == d.offset(o.message)
		}
		if isList && len(inner) == 0 && !held && string(text) != emptyList {
			d.distrustOldCount()
		}
		if held || isList {
			found = append(found, inner...)
		}
	}
	isOutput := o.message != nil && (o.stream != "" || o.ending != unstated)
	if isOutput && !holds { // a part of a line need not have a mark of an event
		found = append(found, payload{value: o.message, kind: logString, origin: o.origin, isMessage: true})
	}
	found = d.withoutCopies(found, singles)
	hasMessage := slices.ContainsFunc(found, func(p payload) bool { return p.isMessage })
	for i := range found {
		switch p := &found[i]; {
		case p.isMessage && p.kind == logString && isOutput:
			p.kind, p.in = linePart, o
		case !p.isMessage && hasMessage && (p.kind == logString || p.kind == base64String):
			p.kind = otherItems // a shipper parsed it out of the message, so it is audited text
		}
		found[i].isMessage = false
	}
	return found, holds || isOutput
}

// takePart takes a part of a line that came in a JSON wrapper.
func (l *layer) takePart(text []byte, e ending) {
	const dockerPart = 16 << 10 // the size at which Docker splits a line
	l.joinUnparsed(func() { l.writeLines(text) })
	// Only a short line is read again for each part, which keeps the time linear.
	isWholeJSON := func() bool { return len(l.line) <= 4*dockerPart && isJSON(l.line) }
	if e == endsLine || e == unstated && len(text) < dockerPart || e != goesOn && isWholeJSON() {
		l.endLine()
	}
}

// isForeign reports whether JSON with no payload is another program's: it is a message or a line of a container's
// output, or a string in it is a line of a program's log.
func (d *document) isForeign(text []byte, depth int) bool {
	if depth == 0 && (d.header.logged || d.isLane) {
		return true
	}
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

// withoutCopies leaves one of the payloads at these indexes that are the same text or the same JSON value, or
// of which one quotes the other: shippers keep a line beside its parsed form, and copy an event's fields
// into their own. The longest has the source's own bytes, and takes the place of the first.
func (d *document) withoutCopies(found []payload, indexes []int) []payload {
	const most = 16 // a wrapper with more is a collection, as an array is
	if len(indexes) < 2 || len(indexes) > most {
		return found
	}
	texts := map[int][]byte{}
	for _, at := range indexes {
		texts[at] = d.canonical(d.decode(found[at]))
	}
	for i, at := range slices.Backward(indexes) {
		for _, earlier := range indexes[:i] {
			long, short := found[earlier], found[at]
			if len(short.value) > len(long.value) {
				long, short = short, long
			}
			if bytes.Equal(texts[earlier], texts[at]) || bytes.Contains(long.value, short.value) {
				long.isMessage = long.isMessage || short.isMessage
				found[earlier] = long
				found = slices.Delete(found, at, at+1)
				d.distrustOldCount()
				break
			}
		}
	}
	return found
}

// canonical is equal for two payloads only if they are the same text, or the same JSON value.
func (d *document) canonical(text []byte) []byte {
	if h := readHeader(text, d.format); !h.partial {
		text = text[h.size:]
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if utf8.Valid(text) && isJSON(text) && decoder.Decode(&value) == nil {
		text, _ = json.Marshal(value) // it has just been decoded
	}
	return bytes.TrimRight(text, "\r\n")
}

func (d *document) decode(p payload) []byte {
	switch {
	case p.kind == base64String:
		return d.decodeBase64(p.value)
	case p.value[0] == '"':
		return scan.Unescape(unquoted(p.value))
	}
	return p.value
}

// decodeBase64 returns nil unless a string encodes what may be an event, as queues carry them. Compressed
// text that is damaged, too long, or within other such text is returned as it is, to be kept as evidence.
func (d *document) decodeBase64(value []byte) []byte {
	if !hasPrefix(value, gzipInBase64) && (len(value) < 32 || bytes.ContainsAny(value[:32], " .:-")) {
		return nil // which spares most strings from being decoded
	}
	text, err := base64.StdEncoding.AppendDecode(nil, scan.Unescape(unquoted(value)))
	if hasPrefix(value, gzipInBase64) {
		var packed *gzip.Reader
		if packed, err = gzip.NewReader(bytes.NewReader(text)); err == nil && !d.inflating {
			text, err = io.ReadAll(io.LimitReader(packed, int64(d.bounds.event)+1))
		}
		if err != nil || d.inflating || len(text) > d.bounds.event {
			return unquoted(value)
		}
	}
	if err != nil || !hasEventMark(text) {
		return nil
	}
	return text
}
