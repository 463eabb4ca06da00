package unwrap

import "slices"

// maxFields is how many fields the objects around a payload may have together.
const maxFields = 1 << 17

type findKind uint8

const (
	foundOther findKind = iota // values with no payload
	foundEvent
	foundString
	foundBase64
	foundJournalEntry
	foundPart
	foundCopy // of another find, which stands for it
)

// find is a payload in a document, or values that stand beside payloads.
type find struct {
	span
	kind   findKind
	origin origin
	// For a part of a container's line:
	stream string
	ending ending
	// For other values: how many they are, whether they are another program's, and whether nothing is around them.
	count              int
	foreign, outermost bool
}

// walker lists the payloads of JSON that has no syntax error, but may end inside a container.
type walker struct {
	text       []byte
	format     Format
	maxDecoded int
	// resumed is the size of the path that opens the containers of an earlier chunk again.
	resumed int
	// latest has the last object at each depth. One that is resumed keeps the origin that it had.
	latest []*object

	finds      []find
	hasPayload bool
	fields     []field // of the objects being read
	scratch    []byte
}

// place is where a value stands.
type place struct {
	depth  int
	origin origin
	// list is set for an array whose every item should be an event.
	list bool
}

type field struct {
	name, value span
	role        role
	// only is the index of its find, if it has exactly one.
	only int
}

type object struct {
	child
	place
	traits
	fields []field
	// What it says of a line that it carries:
	message span
	stream  string
	ending  ending
}

func (o *object) isContainerOutput() bool {
	return o.message != span{} && (o.stream != "" || o.ending != unstated)
}

func (w *walker) bytes(s span) []byte { return w.text[s.start:s.end] }

func (w *walker) isContainer(s span) bool { return w.text[s.start] == '{' || w.text[s.start] == '[' }

// inside returns a value's text, without its quotes if it is a string.
func (w *walker) inside(s span) []byte {
	if w.text[s.start] == '"' {
		return w.text[s.start+1 : s.end-1]
	}
	return w.bytes(s)
}

// walk lists the finds in a series of values, and reports whether any is a payload.
func (w *walker) walk(series span) (hasPayload bool) {
	w.finds = w.finds[:0]
	w.hasPayload = false
	w.readItems(series, place{})
	return w.hasPayload
}

// walkValue is walk for a series of one value, whose end need not be looked for again. If there is no payload, the finds are incomplete.
func (w *walker) walkValue(value span) (hasPayload bool) {
	w.finds = w.finds[:0]
	w.hasPayload = false
	w.readValue(child{span: value}, place{list: true})
	return w.hasPayload
}

func (w *walker) add(kind findKind, value span, at place) bool {
	w.finds = append(w.finds, find{span: value, kind: kind, origin: at.origin})
	w.hasPayload = true
	return true
}

// readValue reports whether a value holds a payload. A container that lies partly in another chunk is taken to.
func (w *walker) readValue(value child, at place) (holds bool) {
	first := w.text[value.start]
	at.depth++
	switch {
	case first == '"' && mayCarryEvent(w.bytes(value.span)):
		return w.add(foundString, value.span, at)
	case first == '"' && w.decodeBase64(w.inside(value.span)) != nil:
		return w.add(foundBase64, value.span, at)
	case first == '[' && at.depth <= maxDepth:
		holds = w.readItems(value.span, at)
	case first == '{' && at.depth <= maxDepth:
		holds = w.readObject(value, at)
	}
	return holds || value.unfinished || value.start < w.resumed
}

// readItems reads an array, or at depth 0 a series of values. Neighbours with no mark of an event become one find.
func (w *walker) readItems(array span, at place) (holds bool) {
	inRun := false
	for item := range children(w.text, array, min(at.depth, 1)) {
		first := len(w.finds)
		if w.readValue(item, place{at.depth, at.origin, at.depth == 0}) {
			holds, inRun = true, false
			continue
		}
		w.finds = w.finds[:first]
		isScalar := !w.isContainer(item.span)
		if isScalar && !at.list {
			continue // such as the time beside a line
		}
		other := find{span: item.span, count: 1, outermost: at.depth == 0}
		other.foreign = at.depth > 0 && !at.list || isScalar && at.depth == 1 || w.hasLoggedMessage(item.span)
		marked := mayBeEvent(w.bytes(item.span))
		if inRun && !marked {
			run := &w.finds[first-1]
			run.end = item.end
			run.count++
			run.foreign = run.foreign && other.foreign
			continue
		}
		w.finds = append(w.finds, other)
		inRun = !marked
	}
	return holds
}

// hasLoggedMessage reports whether a string in value is a line of some program's log.
func (w *walker) hasLoggedMessage(value span) bool {
	isLogged := func(s span) bool {
		return s.end-s.start > len(`"15:04:05 a: "`) && readHeader(w.inside(s), w.format).logged
	}
	if w.text[value.start] == '"' {
		return isLogged(value)
	}
	for x := (lexer{at: value.start}); ; {
		switch t := x.next(w.text[:value.end]); {
		case t == tokenNone, t == tokenError:
			return false
		case t == tokenString && isLogged(span{x.start, x.at}):
			return true
		}
	}
}

func (w *walker) readObject(value child, at place) bool {
	for len(w.latest) <= at.depth {
		w.latest = append(w.latest, new(object))
	}
	o := w.latest[at.depth]
	if value.start < w.resumed {
		at.origin = o.origin
	}
	*o = object{child: value, place: at}
	outer := len(w.fields)
	defer func() { w.fields = w.fields[:outer] }()
	for c := range children(w.text, value.span, 1) {
		if len(w.fields) == maxFields {
			return w.readResource(o)
		}
		role := o.noteName(w.inside(c.name))
		o.noteValue(role, w.inside(c.span))
		if o.isEvent() {
			break
		}
		w.fields = append(w.fields, field{name: c.name, value: c.span, role: role, only: -1})
	}
	o.fields = w.fields[outer:]
	if !o.isEvent() {
		w.describe(o)
	}
	for _, envelope := range objects {
		if envelope.fits(o) {
			return envelope.read(w, o)
		}
	}
	return false
}

// describe notes what an object's fields say of the line that it carries.
func (w *walker) describe(o *object) {
	for i, f := range o.fields {
		text := w.inside(f.value)
		word := string(text[:min(len(text), 8)])
		switch {
		case f.role == roleMessage && w.text[f.value.start] == '"':
			if f.value.size() > o.message.size() {
				o.message = f.value
			}
		case f.role == roleStream && (word == "stdout" || word == "stderr"):
			o.stream = word
		case f.role == roleTime && i >= 2 && i <= 3 && o.ending == unstated:
			// Docker writes log, stream, any attributes, and time.
			if o.message == o.fields[0].value && o.fields[1].role == roleStream && o.stream != "" {
				o.ending = byNewline
			}
		case f.role == rolePartial && word == "F", f.role == roleLastPart && word == "true":
			o.ending = endsLine
		case f.role == rolePartial && (word == "P" || word == "true") && o.ending != endsLine:
			o.ending = goesOn
		case !o.isAudited(f.role) && o.start >= w.resumed:
			w.addOrigin(&o.origin, f.role, f.value, 0)
		}
	}
}

func (w *walker) readEvent(o *object) bool { return w.add(foundEvent, o.span, o.place) }

func (w *walker) readJournalEntry(o *object) bool { return w.add(foundJournalEntry, o.span, o.place) }

// readResource looks for no event in the object, and keeps it as evidence if it quotes one.
func (w *walker) readResource(o *object) bool {
	if !mayHoldEvent(w.bytes(o.span)) {
		return false
	}
	w.finds = append(w.finds, find{span: o.span, count: 1})
	return true
}

// readContainerOutput takes the message for a part of a line, unless only other fields hold a payload.
func (w *walker) readContainerOutput(o *object) bool {
	first := len(w.finds)
	part := find{span: o.message, kind: foundPart, origin: o.origin, stream: o.stream, ending: o.ending}
	if !w.readWrapper(o) {
		w.finds = append(w.finds[:first], part)
	} else if i := slices.IndexFunc(w.finds[first:], func(f find) bool { return f.span == o.message }); i >= 0 {
		w.finds[first+i] = part
	}
	w.hasPayload = true
	return true
}

// readWrapper looks in each field that whoever is audited does not fill.
func (w *walker) readWrapper(o *object) (holds bool) {
	first := len(w.finds)
	var labels []int
	for i := range o.fields {
		f := &o.fields[i]
		if mayCarryEvent(w.bytes(f.name)) { // a torn string, which the next line closed
			w.finds = append(w.finds, find{span: f.name, count: 1})
		}
		if o.isAudited(f.role) {
			continue
		}
		before := len(w.finds)
		isList := f.role == roleItems && o.depth == 1 && w.text[f.value.start] == '['
		value := child{span: f.value, unfinished: f.value.end == o.end && w.isContainer(f.value)}
		switch held := w.readValue(value, place{o.depth, o.origin, isList}); {
		case isList && o.eventList:
			holds, w.hasPayload = true, true // it is understood even if it is empty
		case held && (f.role == roleLabels || f.role == roleStream) && len(w.finds) == before+1 && w.isFlat(f.value):
			labels = append(labels, before)
		case held:
			holds = true
			if len(w.finds) == before+1 && w.finds[before].kind != foundOther {
				f.only = before
			}
		case !isList:
			w.finds = w.finds[:before]
		}
	}
	if !holds {
		return len(labels) > 0
	}
	// A log store makes labels of the fields of the events beside them.
	for _, i := range labels {
		w.finds[i].kind = foundCopy
	}
	if len(w.finds) > first+1 {
		w.markCopies(o)
		w.distrustStrings(o, w.finds[first:])
	}
	if !o.unfinished { // see Place.Distinct
		kept := slices.DeleteFunc(w.finds[first:], func(f find) bool { return f.kind == foundCopy })
		w.finds = w.finds[:first+len(kept)]
	}
	return true
}

// decoded returns a payload's text, which is valid until the next call.
func (w *walker) decoded(f find) []byte {
	switch {
	case f.kind == foundBase64:
		return w.decodeBase64(w.inside(f.span))
	case w.text[f.start] == '"':
		w.scratch = appendUnescaped(slices.Grow(w.scratch[:0], f.size()), w.inside(f.span))
		return w.scratch
	}
	return w.bytes(f.span)
}
