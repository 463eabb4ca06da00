package unwrap

import "bytes"

const (
	// maxFrames is how deep in one document an event is looked for.
	maxFrames = 64
	maxFinds  = 1 << 16
	stepBytes = 64 << 10
)

// document walks JSON from the line where it begins to the line where nothing is open.
type document struct {
	layer *layer
	open  bool
	// header is that of the first line. Later lines are taken to have as many words before their JSON.
	header header
	lexer
	probe []container // spare, for trying a line

	text []byte
	// frames describe the outer containers of the lexer's stack. Those within them are not looked into.
	frames []frame
	// finds wait, in order, until what follows can no longer change their meaning. The first settled
	// of them are from finished items of an array.
	finds   []find
	settled int
	// found is set once any find is more than left over.
	found bool
	// Text before handed needs no more thought, nor does text before claimed if the finds stand.
	handed, claimed int
	lineStart       int
	damage
	scratch []byte
}

type span struct{ start, end int }

// frame is an open container that may hold events.
type frame struct {
	container
	firstFind int
	role      role // of the member being read
	weight    int
	members   int
	// holders counts the members or items with an event in them, of which the last was number lastHolder.
	holders, lastHolder int
	// logged is set if it holds a message of some program.
	logged bool
	// cut is set if it is an event whose start has been handed over, since it is too long.
	cut bool
	// list is set for an array whose every item should be an event, and isList for the object with such an array.
	list, isList, hasItems bool
	journal, hasLabels     bool
	// otherKind and versioned are both set for an object of the API, such as a ConfigMap. Its users fill it.
	otherKind, versioned bool
	// namesAudited is set if it is a pair whose name is that of a request or a command line.
	namesAudited bool
	carrier
}

func (f *frame) isEvent() bool { return f.weight >= eventWeight }

func (f *frame) hidesValue() bool {
	return f.isEvent() || f.role == roleAudited || f.role == roleAuditedText
}

func (d *document) begin(prefix []byte, h header) {
	d.open, d.header, d.text = true, h, append(d.text, prefix...)
	d.restart(len(d.text))
}

// continueWith reports whether line goes on with the open document, which is ended if not.
func (d *document) continueWith(line []byte, whole bool) bool {
	if !d.open {
		return false
	}
	line, fits := d.header.skipLike(line)
	probe := lexer{stack: append(d.probe[:0], d.stack...), want: d.want}
	// No printer puts a body's object at the start of a line, but a server puts its next event there.
	hidden := len(d.stack) > len(d.frames) || d.top().hidesValue()
	fits = fits && probe.accepts(line) && (!hidden || !hasPrefix(line, `{"`))
	if d.probe = probe.stack; !fits {
		d.end()
		return false
	}
	if whole && len(probe.stack) == 0 && d.wasNested(line) {
		d.layer.debris = append(append(d.layer.debris, d.text...), line...)
		d.reset()
		return true
	}
	d.lineStart = len(d.text)
	d.write(bytes.TrimLeft(line, " \t"), whole)
	return true
}

// wasNested reports whether the line that closes a printed value shows it to be from within another,
// whose start is lost: it began its line, and yet its end is indented or has a comma.
func (d *document) wasNested(line []byte) bool {
	end := bytes.TrimLeft(line, " \t")
	return d.header.size == 0 && d.handed == 0 && d.frames[0].start == 0 && hasPrefix(d.text, "{\n") &&
		(string(end) == "}," || string(end) == "}" && len(end) < len(line))
}

// write takes more of the current line.
func (d *document) write(text []byte, ends bool) {
	for most := d.layer.bounds.held; len(text) > 0; {
		n := min(len(text), most-len(d.text), stepBytes)
		d.text, text = append(grow(d.text, n, most), text[:n]...), text[n:]
		if d.scan(); len(d.text) == most {
			d.makeRoom()
		}
	}
	if ends {
		d.endLine()
	}
}

func (d *document) scan() {
	for d.state == sound || d.seekRestart() {
		t := d.next(d.text)
		visible := len(d.stack) == len(d.frames)
		switch {
		case t == tokenNone:
			return
		case t == tokenError, t == tokenTooDeep:
			d.fail(t)
		case t == tokenOpen:
			d.enter()
		case t == tokenClose && len(d.stack) < len(d.frames):
			d.leave()
		case t == tokenKey && visible:
			f, at := d.top(), span{d.start, d.at}
			if !f.isEvent() && at.start >= 0 && mayCarryEvent(d.held(at)) {
				d.finds = append(d.finds, find{span: at, kind: leftOver}) // a torn string, which the next line closed
			}
			role, weight := d.roleOf(bytes.Trim(d.held(at), `"`))
			f.role, f.weight, f.members = role, f.weight+weight, f.members+1
		case t != tokenClose && visible:
			d.value(t == tokenString)
		}
		if len(d.finds) >= maxFinds {
			d.release(len(d.finds))
		}
	}
}

// roleOf returns the role of a member of the innermost frame, where it stands.
func (d *document) roleOf(name []byte) (r role, weight int) {
	if r, weight = roleOf(name); r == roleValue && d.top().namesAudited {
		return roleAudited, 0
	}
	if n := len(d.frames); n > 1 && (string(name) == "name" || string(name) == "id") {
		if outer := d.frames[n-2].role; outer == roleOrigin || outer == roleHost {
			return outer, 0
		}
	}
	return r, weight
}

func (d *document) top() *frame { return &d.frames[len(d.frames)-1] }

// event returns the open event, if there is one. No frame is made within it.
func (d *document) event() *frame {
	if len(d.frames) > 0 && d.top().isEvent() {
		return d.top()
	}
	return nil
}

// held returns what is left of s.
func (d *document) held(s span) []byte { return d.text[max(0, s.start):max(0, s.end)] }

func (d *document) enter() {
	depth := len(d.frames)
	if len(d.stack) != depth+1 || depth == maxFrames || depth > 0 && d.top().hidesValue() {
		return
	}
	f := frame{container: d.stack[depth], firstFind: len(d.finds)}
	if !f.object && depth == 1 && d.top().role == roleItems {
		f.list, d.top().hasItems = true, true
	}
	f.list = f.list || !f.object && depth == 0
	d.frames = append(d.frames, f)
}

// value takes a string or a scalar of the innermost frame.
func (d *document) value(isString bool) {
	f, at := d.top(), span{d.start, d.at}
	if f.hidesValue() || at.start < 0 {
		return
	}
	text := d.held(at)
	if isString {
		text = text[1 : len(text)-1]
	}
	switch f.role {
	case roleKind:
		if f.isList = string(text) == "EventList"; string(text) == "Event" {
			f.weight++
		}
		f.otherKind = !f.isList && string(text) != "Event" && string(text) != "List"
	case roleVersion:
		f.versioned = true
	case roleJournal:
		f.journal = true
	case roleName:
		f.namesAudited = f.namesAudited || namesAuditedText(text)
	default:
		f.note(f.role, f.members, text, at, isString)
	}
	if !f.object {
		f.members++
	}
	switch {
	case isString && mayCarryEvent(text):
		d.add(find{span: at, kind: foundString})
	case isString && d.decodeBase64(text) != nil:
		d.add(find{span: at, kind: foundBase64})
	default:
		logged := isString && len(text) > len("15:04:05 a: ") && readHeader(text, d.layer.format).logged
		if f.logged = f.logged || logged; f.list {
			d.finds = append(d.finds, find{span: at, kind: leftOver, foreign: logged || len(d.frames) == 1})
		}
	}
	if !f.object {
		d.settle()
	}
}

// add notes a find that holds an event, or may.
func (d *document) add(found find) {
	found.origin, found.depth = d.origin(), uint8(len(d.frames))
	d.finds, d.found = append(d.finds, found), true
	for i := range d.frames {
		if f := &d.frames[i]; f.holders == 0 || f.lastHolder != f.members {
			f.holders, f.lastHolder = f.holders+1, f.members
		}
	}
}

// leave decides what a container that has closed is.
func (d *document) leave() {
	f, at := d.top(), span{d.start, d.at}
	switch {
	case f.cut:
	case f.isEvent():
		d.replaceFinds(f, find{span: at, kind: foundEvent, labels: d.areLabels(at)})
	case f.journal && at.start >= 0:
		d.replaceFinds(f, find{span: at, kind: foundJournal})
	case f.otherKind && f.versioned && f.holders > 0:
		d.replaceFinds(f, find{span: at, kind: leftOver})
	case f.object:
		d.dropLabels(f)
		d.noteCarrier(f)
		d.dropCopies(f)
		d.distrustDetails(f)
	}
	d.frames = d.frames[:len(d.frames)-1]
	var parent *frame
	if len(d.frames) > 0 {
		parent = d.top()
		if parent.logged = parent.logged || f.logged; parent.object && f.holders == 0 {
			parent.origin.add(f.origin)
		}
	}
	switch {
	case f.holders > 0, f.list && parent != nil:
	case f.isList && f.hasItems:
		d.found = true
	case parent == nil:
		d.replaceFinds(f, find{span: at, kind: leftOver, foreign: d.isForeign(f.logged)})
	case !parent.object:
		d.replaceFinds(f, find{span: at, kind: leftOver, foreign: !parent.list || f.logged})
	default:
		d.dropFinds(f.firstFind)
	}
	switch {
	case parent == nil:
		d.claimed = d.at
	case parent.object:
		return
	default:
		parent.members++
	}
	d.settle()
}

func (d *document) isForeign(logged bool) bool {
	return logged || d.header.logged || d.layer.stream != ""
}

// replaceFinds makes the container of f one find, in place of those within it.
func (d *document) replaceFinds(f *frame, with find) {
	if d.dropFinds(f.firstFind); with.kind == leftOver {
		d.finds = append(d.finds, with)
	} else {
		d.add(with)
	}
}

func (d *document) dropFinds(from int) {
	from = min(from, len(d.finds))
	d.finds, d.settled = d.finds[:from], min(d.settled, from)
}

// endLine ends the document too, unless it is one that a printer has spread over lines.
func (d *document) endLine() {
	switch {
	case d.state != sound, len(d.stack) == 0:
	case d.layer.pausing, !d.restarted && d.spansLines():
		if !d.restarted {
			d.release(d.settled)
		}
		if !d.layer.pausing {
			d.write([]byte("\n"), false)
		}
		return
	}
	d.end()
}

func (d *document) spansLines() bool {
	if event := d.event(); d.inString() || event != nil && event.start >= d.lineStart {
		return false
	}
	root := &d.frames[0]
	return root.start < d.lineStart || !d.inObject() || d.inside == tokenNone && (d.want == wantKey || d.want == wantKeyOrClose) ||
		root.holders > 0 && d.settled == len(d.finds)
}

// end hands over all that is held.
func (d *document) end() {
	if !d.open {
		return
	}
	d.text = bytes.TrimSuffix(d.text, []byte("\n"))
	d.breakOff()
	if !d.found && d.handed == 0 && len(d.finds) > 0 && d.finds[0].start >= 0 {
		// With no event in it, the line is evidence as it stands.
		whole := find{span: span{0, len(d.text)}, kind: leftOver, foreign: true}
		for _, f := range d.finds {
			whole.foreign = whole.foreign && f.foreign
		}
		d.finds = append(d.finds[:0], whole)
	}
	d.release(len(d.finds))
	d.reset()
}

func (d *document) reset() {
	*d = document{
		layer: d.layer, lexer: lexer{stack: d.stack[:0]}, probe: d.probe,
		text: emptied(d.text), frames: d.frames[:0], finds: d.finds[:0], scratch: emptied(d.scratch),
	}
}
