package unwrap

import "unicode/utf8"

// Format is the kind of event that a log holds.
type Format int

// The formats.
const (
	Kubernetes Format = iota
	Kernel
)

// Sink takes what is found. Text is valid until the call returns.
type Sink interface {
	// Plain takes a whole line if it is an event as it stands, and otherwise does nothing. It spares
	// a plain log from being read twice. Place must not be called from it.
	Plain(line []byte) bool
	// Text takes an event without its wrapping, or text that may be one. If cut, it was longer than the limit.
	// host is the machine that the wrapping of a kernel record names, or "".
	Text(text []byte, host string, cut bool)
	// Skip counts a line of another program.
	Skip()
}

// Place is what must be saved with the offset of the next byte, to go on from there.
type Place struct {
	// Back is how far before that offset the open construct began.
	Back int64 `json:"back,omitempty"`
	// Taken is how many items of the construct have gone to Text or Skip.
	Taken int64 `json:"taken,omitempty"`
	// Distinct is set if Taken leaves out all copies of a payload. Without it, Taken includes the labels and
	// copies in an object that was read in chunks, as the release that saved it passed those on.
	Distinct bool `json:"distinct,omitempty"`
	// Columns is set once the log has proved to be a table.
	Columns Columns `json:"columns,omitzero"`
}

// bounds are the sizes at which held text is let go.
type bounds struct {
	event int // the longest text that is passed on
	line  int // a longer line is read as a stream
	// early is how much of a document may pass before its finds are passed on, though it may yet
	// prove to be the end of an event. No request's body is as long.
	early int
	held  int // the most of a document that is held
}

func boundsFor(limit int) bounds {
	return bounds{event: limit, line: limit + 64<<10, early: 4 << 20, held: limit + 8<<20}
}

// Unwrapper reads one log. It is for one goroutine.
type Unwrapper struct {
	format Format
	bounds bounds
	sink   Sink
	top    *layer

	place   Place
	columns Columns
	// repeats is how many items are still to come that an earlier run took.
	repeats int64
	// resumed is that run's place.
	resumed Place
	// alone is set while a line is being joined that began with nothing open.
	alone   bool
	pausing bool
}

// New returns an Unwrapper that passes on no text longer than limit.
func New(format Format, limit int, sink Sink) *Unwrapper {
	u := &Unwrapper{format: format, bounds: boundsFor(limit), sink: sink}
	u.top = newLayer(u, 0)
	return u
}

// Resume forgets what is open. Writing must go on from p.Back bytes before the offset that p was saved with.
func (u *Unwrapper) Resume(p Place) {
	u.top = newLayer(u, 0)
	u.forgetPlace()
	u.columns = p.Columns
	u.repeats = p.Taken
	if p.Taken > 0 {
		u.resumed = p
	}
}

// Place may be called between calls, and from the sink's Text and Skip, whose item it then includes.
// The piece being written counts as written.
func (u *Unwrapper) Place() Place {
	p := Place{Back: u.place.Back, Taken: u.place.Taken, Distinct: u.place.Taken > 0, Columns: u.columns}
	if u.repeats > 0 {
		p.Taken, p.Distinct = u.resumed.Taken, u.resumed.Distinct
	}
	return p
}

// Write takes the next piece of the log. Its text is piece[:size], and the rest is the line's end,
// which is empty if the line goes on.
func (u *Unwrapper) Write(piece []byte, size int) {
	text, ends := piece[:size], size < len(piece)
	if u.place.Back == 0 && u.repeats == 0 {
		if ends && u.takePlain(trimLine(text)) {
			return
		}
		u.alone = !ends
	}
	u.place.Back += int64(len(piece))
	if u.top.export.inBinary() {
		u.top.export.writeBinary(piece)
	} else {
		u.top.write(text, ends)
	}
	u.alone = u.alone && !ends
	if u.place.Back >= u.resumed.Back { // an earlier release may have held these lines together
		u.closeIfIdle()
	}
}

// takePlain offers the sink a line that comes when nothing is open. It is not counted as taken, since
// nothing is open after it either.
func (u *Unwrapper) takePlain(line []byte) bool {
	return len(line) <= u.bounds.event && (u.format != Kernel || mayBeSoleRecord(line) && !mayBeAltered(line)) && u.sink.Plain(line)
}

// Pause takes an unterminated last line as it stands, unless it is unfinished JSON, and reports
// whether an event is then unfinished. If one is, nothing more may be written.
func (u *Unwrapper) Pause() (unfinished bool) {
	u.pausing = true
	u.top.endLine()
	u.pausing = false
	u.closeIfIdle()
	return u.top.unfinished()
}

// End passes on all that is open, as it stands.
func (u *Unwrapper) End() {
	u.top.end()
	u.closeIfIdle()
}

// EndFile is End for a file that another follows. It keeps the parts of a split line, which may go on there.
func (u *Unwrapper) EndFile() {
	u.top.endText()
	u.closeIfIdle()
}

func (u *Unwrapper) closeIfIdle() {
	if u.top.idle() {
		u.forgetPlace()
	}
}

func (u *Unwrapper) forgetPlace() {
	u.place = Place{}
	u.resumed = Place{}
	u.repeats = 0
	u.alone = false
}

// countItems counts n items, and reports whether an earlier run left any of them.
func (u *Unwrapper) countItems(n int) (isNew bool) {
	repeated := min(u.repeats, int64(n))
	u.place.Taken += int64(n)
	u.repeats -= repeated
	return repeated < int64(n)
}

// passCopy leaves out a copy that an earlier run may have counted.
func (u *Unwrapper) passCopy() {
	if u.repeats > 0 && !u.resumed.Distinct {
		u.repeats--
	}
}

// emit gives text to the sink, cut to the limit. It may be cut already.
func (u *Unwrapper) emit(text []byte, cut bool) { u.emitFrom("", text, cut) }

func (u *Unwrapper) emitFrom(host string, text []byte, cut bool) {
	if size := u.bounds.event; len(text) > size {
		for size > u.bounds.event-utf8.UTFMax+1 && !utf8.RuneStart(text[size]) {
			size--
		}
		text, cut = text[:size], true
	}
	if u.countItems(1) {
		u.sink.Text(text, host, cut)
	}
}

// emitOrSkip takes text that has no event, and stands for n items. If foreign, it is in the form of another program's.
func (u *Unwrapper) emitOrSkip(text []byte, foreign bool, n int) {
	if !foreign || mayBeEvent(text) {
		u.countItems(n - 1)
		u.emit(text, false)
		return
	}
	for range n {
		if u.countItems(1) {
			u.sink.Skip()
		}
	}
}

const bom = "\uFEFF"

// trimLine drops a byte-order mark, which files that were joined have in the middle, and a CR.
func trimLine(line []byte) []byte {
	if n := len(line); n > 0 && line[n-1] == '\r' {
		line = line[:n-1]
	}
	if hasPrefix(line, bom) {
		return line[len(bom):]
	}
	return line
}
