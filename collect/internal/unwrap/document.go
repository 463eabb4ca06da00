package unwrap

import (
	"bytes"
	"slices"
)

const (
	// maxDepth is how deep in one document an event is looked for.
	maxDepth  = 64
	stepBytes = 64 << 10
	// serverEventStart is how every event that an API server writes begins.
	serverEventStart = `{"kind":"Event",`
)

// document holds JSON from the line where it begins to the line where nothing is open, and then has
// it walked. A long one is walked in chunks, each of which ends after an item of an array. The next
// chunk begins with a path, such as {"items":[, that opens the same containers again.
type document struct {
	layer *layer
	open  bool
	// header is that of the first line. Later lines must have the same.
	header header
	lexer
	walker
	// The text before body is the header, or the text before resumed is the path. The last line begins at lineStart.
	body, lineStart int
	// scopes has the series of outermost values, and then the open containers that may hold events.
	scopes []scope
	// retryAt is the least size at which to walk again, after a chunk that had no payload.
	retryAt int
	// broken is set from a syntax error on.
	broken bool
	// found is set once a payload has gone to the sink, and chunked once any text has.
	found, chunked bool
	// skipping is set inside an item that was cut. The document goes on after it with path.
	skipping bool
	path     []byte
}

// scope is an open container.
type scope struct {
	container
	traits
	key  span
	role role // of key
	// finished is the end of its last whole field or item, and marked the end of the last that may hold an event.
	finished, marked int
	// markedBefore is what marked was before that.
	markedBefore int
}

// hidesValue reports whether no event may be looked for in the value being read.
func (s *scope) hidesValue() bool { return s.isOpaque() || s.isAudited(s.role) }

func (d *document) top() *scope { return &d.scopes[len(d.scopes)-1] }

// inScope reports whether the innermost open container is one that may hold events.
func (d *document) inScope() bool { return len(d.stack) == len(d.scopes)-1 }

func (d *document) begin(prefix []byte, h header) {
	d.open = true
	d.header = h
	d.text = append(d.text, prefix...)
	d.rewind(len(prefix))
}

// rewind has the text read again from the given offset.
func (d *document) rewind(body int) {
	d.body = body
	d.restart(body)
	d.scopes = append(d.scopes[:0], scope{finished: body})
}

// continueWith reports whether line goes on with the open document, which is ended if not.
func (d *document) continueWith(line []byte, whole bool) bool {
	if !d.open {
		return false
	}
	line, sameHeader := d.header.cutSame(line)
	reachable := d.stack[max(0, len(d.stack)-len(line)-1):]
	probe := lexer{stack: slices.Clone(reachable), want: d.want}
	// No printer puts a body's object at the start of a line, but a server puts its next event there.
	nextEvent := hasPrefix(line, `{"`) && (d.skipping || !d.inScope() || d.top().hidesValue())
	if !sameHeader || nextEvent || !probe.accepts(line) {
		d.end()
		return false
	}
	if whole && len(probe.stack) == 0 && d.wasNested(line) {
		d.layer.beginBlock(&printedFragment, append(d.text, line...))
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
	return !d.chunked && hasPrefix(d.text, "{\n") && (string(end) == "}," || string(end) == "}" && len(end) < len(line))
}

// write takes more of the current line.
func (d *document) write(text []byte, ends bool) {
	for most := d.layer.bounds.held; len(text) > 0; {
		n := min(len(text), most-len(d.text), most/2, stepBytes) // half is left for a path
		d.text = append(grow(d.text, n, most), text[:n]...)
		text = text[n:]
		d.scan()
		if len(d.text) == most && !d.skipping {
			d.cutItem()
		}
		if d.skipping {
			d.at -= len(d.text)
			d.text = d.text[:0]
		}
	}
	if ends {
		d.endLine()
	}
}

func (d *document) scan() {
	for !d.broken {
		switch t := d.next(d.text); {
		case t == tokenNone:
			return
		case t == tokenError:
			d.broken = true
		case d.skipping:
			if d.inScope() {
				d.skipping = false
				d.continueAt(d.at)
			}
		case t == tokenOpen:
			if len(d.stack) == len(d.scopes) && len(d.stack) <= maxDepth && !d.top().hidesValue() {
				d.scopes = append(d.scopes, scope{container: d.stack[len(d.stack)-1], finished: d.at})
			}
		case t == tokenKey && d.inScope():
			s := d.top()
			s.key = span{d.start, d.at}
			s.role = s.noteName(d.inside(s.key))
		case t != tokenKey && len(d.stack) < len(d.scopes):
			d.scopes = d.scopes[:len(d.stack)+1]
			d.finishValue(span{d.start, d.at})
		}
	}
}

// finishValue notes a field or an item of the innermost scope.
func (d *document) finishValue(value span) {
	s, bounds := d.top(), d.layer.bounds
	s.finished = value.end
	if s.hidesValue() {
		return
	}
	s.noteValue(s.role, d.inside(value))
	if mayHoldEvent(d.bytes(value)) {
		s.markedBefore = s.marked
		s.marked = value.end
	}
	if !s.object && (value.end >= bounds.line || value.end >= bounds.early && s.marked == value.end) {
		d.flush(len(d.scopes)-1, value.end)
	}
}

// flush passes on the text up to end, which follows an item of the array at this depth. It waits if
// there is no payload in it and it may yet become one unparsed entry.
func (d *document) flush(depth, end int) {
	tooLong := end >= d.layer.bounds.line
	if end < d.retryAt && !tooLong {
		return
	}
	chunk := span{d.body, end}
	switch hasPayload := d.walk(chunk); {
	case hasPayload, d.found:
		d.emitPayloads()
	case !tooLong:
		d.retryAt = 2 * end
		return
	case len(d.finds) > 0 && (d.allForeign() || mayBeEvent(d.bytes(chunk))):
		d.emitPayloads()
	case !d.chunked:
		d.layer.emit(d.compacted(span{0, end}), true)
	}
	d.setPath(depth)
	d.continueAt(end)
}

// setPath notes what opens the containers down to this depth.
func (d *document) setPath(depth int) {
	d.path = d.path[:0]
	for _, s := range d.scopes[1 : depth+1] {
		d.path = append(d.path, d.text[s.start])
		if s.object {
			d.path = append(d.path, d.bytes(s.key)...)
			d.path = append(d.path, ':')
		}
	}
	d.chunked = true
}

// continueAt puts the path in place of the text before end.
func (d *document) continueAt(end int) {
	d.text = slices.Replace(d.text, 0, end, d.path...)
	d.resumed = len(d.path)
	d.lineStart = max(0, d.lineStart-end+len(d.path))
	d.retryAt = 0
	d.rewind(0)
}

// cutItem is called when no more can be held. It passes on the start of the item that is too long, and skips the rest.
func (d *document) cutItem() {
	depth := len(d.scopes) - 1
	for d.scopes[depth].object {
		depth--
	}
	from := d.scopes[depth].finished
	if d.walk(span{d.body, from}) || d.found {
		d.emitPayloads()
	} else if d.broken || depth == 0 {
		from = d.resumed
	}
	if d.inString() && d.inScope() && !d.top().hidesValue() && len(d.text)-d.start > d.layer.bounds.event {
		d.layer.emit(appendUnescaped(nil, d.text[d.start+1:]), true)
	} else if text := d.compacted(span{d.damageStart(from), len(d.text)}); !isBlank(text) {
		d.layer.emit(text, true)
	}
	d.setPath(depth)
	if !d.broken && len(d.stack) == depth && d.token == tokenNone && len(d.path) < len(d.text) { // it was white space
		d.continueAt(len(d.text))
		d.scan()
		return
	}
	d.scopes = d.scopes[:depth+1]
	d.skipping = true
	// The document cannot go on if the path to the next item would leave it no room.
	d.broken = d.broken || len(d.path) > d.layer.bounds.held/2
}

// endLine ends the document too, unless it is one that a printer has spread over lines.
func (d *document) endLine() {
	if d.broken || len(d.stack) == 0 || !d.layer.pausing && !d.spansLines() {
		d.end()
		return
	}
	for depth := len(d.scopes) - 1; depth >= 0 && !d.skipping; depth-- {
		if s := &d.scopes[depth]; !s.object && s.marked > 0 {
			d.flush(depth, s.marked)
			d.scan()
			break
		}
	}
	if !d.layer.pausing {
		d.write([]byte("\n"), false)
	}
}

func (d *document) spansLines() bool {
	if d.inString() || d.skipping {
		return !d.inString()
	}
	if d.top().isEvent() && d.top().start >= d.lineStart {
		return false
	}
	root := &d.scopes[1]
	keyIsDue := d.want == wantKey || d.want == wantKeyOrClose
	return root.start < d.lineStart || d.chunked || !d.inObject() || keyIsDue || root.marked > 0 && d.want == wantCommaOrClose
}

// end passes on all that is held.
func (d *document) end() {
	if !d.open {
		return
	}
	d.text = bytes.TrimSuffix(d.text, []byte("\n"))
	all := span{d.body, len(d.text)}
	isOneValue := d.start == d.body && d.scopes[0].finished > d.body
	switch {
	case d.skipping:
	case d.broken || len(d.stack) > 0:
		d.endDamaged()
	case isOneValue && d.walkValue(span{d.start, d.scopes[0].finished}), d.walk(all), d.found:
		d.emitPayloads()
	case !d.chunked:
		d.layer.emitOrSkip(d.compacted(span{0, all.end}), d.allForeign(), 1)
	case d.allForeign() || mayBeEvent(d.text):
		d.emitPayloads()
	}
	d.reset()
}

func (d *document) reset() {
	*d = document{
		layer: d.layer,
		lexer: lexer{stack: d.stack[:0]},
		walker: walker{
			format: d.format, maxDecoded: d.maxDecoded, latest: d.latest,
			text: emptied(d.text), fields: d.fields[:0], finds: d.finds[:0], scratch: emptied(d.scratch),
		},
		scopes: d.scopes[:0],
	}
}

// emitPayloads passes on what the last walk found.
func (d *document) emitPayloads() {
	l := d.layer
	for _, f := range d.finds {
		d.found = d.found || f.kind != foundOther
		from := l.source.within(d.header.source).within(f.origin.source())
		switch f.kind {
		case foundOther:
			l.emitOrSkip(d.compacted(f.span), d.isForeign(f), f.count)
		case foundEvent:
			l.emit(d.compacted(f.span), false)
		case foundJournalEntry:
			l.takeJournal(journalFromJSON(d.text, f.span), d.compacted(f.span), from)
		case foundString, foundBase64:
			l.takeString(d.decoded(f), from)
		case foundPart:
			l.lane(f.stream, from).takePart(d.decoded(f), f.ending)
		case foundCopy:
			l.passCopy()
		}
	}
}

// isForeign reports whether something with no payload is another program's.
func (d *document) isForeign(f find) bool {
	return f.foreign || f.outermost && (d.header.logged || d.layer.stream != "")
}

func (d *document) allForeign() bool {
	return !slices.ContainsFunc(d.finds, func(f find) bool { return !d.isForeign(f) })
}

// compacted undoes pretty-printing. Text on one line stays as it is.
func (d *document) compacted(s span) []byte {
	text := d.bytes(s)
	if bytes.IndexByte(text, '\n') < 0 {
		return text
	}
	d.scratch = appendCompact(d.scratch[:0], text)
	return d.scratch
}
