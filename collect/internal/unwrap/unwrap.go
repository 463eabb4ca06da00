package unwrap

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/internal/scan"
)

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
	// Exact is unset if an earlier release counted them: see distrustOldCount.
	Exact bool `json:"exact,omitempty"`
	// Columns is set once the log has proved to be a table.
	Columns Columns `json:"columns,omitzero"`
}

// bounds are the sizes at which held text is let go.
type bounds struct {
	event int // the longest text that is passed on
	held  int // a longer line is read as it comes, and a longer item of JSON is cut
}

// margin is the room for what surrounds an event.
const margin = 8 << 20

func boundsFor(limit int) bounds { return bounds{event: limit, held: limit + margin} }

// Unwrapper reads one log. It is for one goroutine.
type Unwrapper struct {
	format Format
	bounds bounds
	sink   Sink

	top layer
	// lanes are the layers that wait for the rest of a split line, the least recently written first.
	lanes []*layer

	place Place
	// resumed is the place that an earlier run saved. Items up to its Taken are passed over.
	resumed Place

	pausing, inflating bool
	// unparsed has the text that waits for its neighbours while joining is set.
	joining  bool
	unparsed []byte
}

// New returns an Unwrapper that passes on no text longer than limit.
func New(format Format, limit int, sink Sink) *Unwrapper {
	u := &Unwrapper{format: format, bounds: boundsFor(limit), sink: sink}
	u.Resume(Place{})
	return u
}

// Resume forgets what is open. Writing must go on from p.Back bytes before the offset that p was saved with.
func (u *Unwrapper) Resume(p Place) {
	*u = Unwrapper{format: u.format, bounds: u.bounds, sink: u.sink, top: layer{Unwrapper: u}, place: Place{Columns: p.Columns}}
	if p.Taken > 0 {
		u.resumed = p
	}
}

// Place may be called between calls, and from the sink's Text and Skip, whose item it then includes.
// The piece being written counts as written.
func (u *Unwrapper) Place() Place {
	p := u.place
	if u.resumed.Taken > p.Taken {
		p.Taken, p.Exact = u.resumed.Taken, u.resumed.Exact
	}
	return p
}

// Write takes the next piece of the log. Its text is piece[:size], and the rest is the line's end,
// which is empty if the line goes on.
func (u *Unwrapper) Write(piece []byte, size int) {
	text, ends := piece[:size], size < len(piece)
	if u.place.Back == 0 && u.resumed.Taken == 0 && ends && u.takePlain(trimLine(text)) {
		return
	}
	u.place.Back += int64(len(piece))
	if u.top.block != nil && u.top.block.inBinary {
		u.top.writeBinary(piece)
	} else {
		u.top.write(text, ends)
	}
	if u.place.Back >= u.resumed.Back { // an earlier release may have held these lines together
		u.closeIfIdle()
	}
}

// takePlain offers the sink a line that comes when nothing is open. It is not counted as taken, since
// nothing is open after it either.
func (u *Unwrapper) takePlain(line []byte) bool {
	return len(line) <= u.bounds.event && (u.format != Kernel || isSoleRecord(line) && !mayBeEscaped(line)) && u.sink.Plain(line)
}

// Pause takes an unterminated last line as it stands, unless it is unfinished JSON, and reports
// whether an event is then unfinished. If one is, nothing more may be written.
func (u *Unwrapper) Pause() (unfinished bool) {
	if u.mayEndInHeaderOfPart() {
		return true
	}
	u.pausing = true
	u.top.endLine()
	u.pausing = false
	if d := u.top.doc; d != nil && d.isValid() {
		d.passEvents()
	}
	u.closeIfIdle()
	return u.top.unfinished() || slices.ContainsFunc(u.lanes, (*layer).unfinished)
}

// mayEndInHeaderOfPart reports whether a split line waits, and the last line is too short to show if it has
// the next part. Were that line taken, the next run would count the joined line in its place and pass over it.
func (u *Unwrapper) mayEndInHeaderOfPart() bool {
	if len(u.top.line) == 0 || u.top.doc != nil || !slices.ContainsFunc(u.lanes, (*layer).unfinished) {
		return false
	}
	return readHeader(u.top.line, u.format).kind == otherLine
}

// End passes on all that is open, as it stands.
func (u *Unwrapper) End() {
	u.EndFile()
	for len(u.lanes) > 0 {
		u.endLane()
	}
	u.closeIfIdle()
}

// EndFile is End for a file that another follows. It keeps the parts of a split line, which may go on there.
func (u *Unwrapper) EndFile() {
	u.top.end()
	u.closeIfIdle()
}

func (u *Unwrapper) isIdle() bool { return u.top.idle() && len(u.lanes) == 0 }

func (u *Unwrapper) closeIfIdle() {
	if u.isIdle() {
		u.place = Place{Columns: u.place.Columns}
		u.resumed = Place{}
	}
}

// countItem reports whether an earlier run left the next item.
func (u *Unwrapper) countItem() (isNew bool) {
	u.place.Taken++
	u.place.Exact = true
	return u.place.Taken > u.resumed.Taken
}

// distrustOldCount is called where an earlier release may have counted more items: at damaged text, at
// copies, and where streams interleave. No more are passed over, so an entry may repeat but none is skipped.
func (u *Unwrapper) distrustOldCount() {
	if !u.resumed.Exact {
		u.resumed = Place{}
	}
}

// emit gives text to the sink, cut to the limit. It may be cut already.
func (u *Unwrapper) emit(text []byte, host string, cut bool) {
	u.flushUnparsed()
	if size := u.bounds.event; len(text) > size {
		for size > u.bounds.event-utf8.UTFMax+1 && !utf8.RuneStart(text[size]) {
			size--
		}
		text, cut = text[:size], true
	}
	if u.countItem() {
		u.sink.Text(text, host, cut)
	}
}

// emitOther takes n items that fit no envelope. If foreign, they have the form of another program's lines.
func (u *Unwrapper) emitOther(text []byte, n int, foreign bool) {
	if !foreign || hasEventMark(text) {
		u.emitDamaged(text, false)
		return
	}
	for range n {
		if u.countItem() {
			u.sink.Skip()
		}
	}
}

func (u *Unwrapper) emitDamaged(text []byte, cut bool) {
	u.distrustOldCount()
	if string(scan.Compact(scan.Member(text, "items"))) == "[]" && scan.Member(text, "kind") == nil && isJSON(text) {
		text = text[bytes.IndexByte(text, '{')+1 : bytes.LastIndexByte(text, '}')] // or the parser would see a list, and make no entry
	}
	mayBeCutEvent := containsAny(text, `"verb"`, "audit(", "AUDIT: id=")
	if !u.joining || cut || mayBeCutEvent {
		u.emit(text, "", cut)
		return
	}
	if len(u.unparsed)+len("\n")+len(text) > u.bounds.event {
		u.flushUnparsed()
	}
	if len(u.unparsed) > 0 {
		u.unparsed = append(u.unparsed, '\n')
	}
	u.unparsed = append(u.unparsed, text...)
}

// joinUnparsed calls read, which reads the lines of a string. Neighbours among them that no parser can
// read become one item, or one line of the log could fill the spool with entries.
func (u *Unwrapper) joinUnparsed(read func()) {
	outer := u.joining
	u.joining = true
	read()
	u.joining = outer
	if !outer {
		u.flushUnparsed()
	}
}

func (u *Unwrapper) flushUnparsed() {
	if text := u.unparsed; len(text) > 0 {
		u.unparsed = nil
		u.emit(text, "", false)
	}
}

// trimLine drops a CR, and a byte-order mark, which files that were joined have in the middle.
func trimLine(line []byte) []byte {
	if n := len(line); n > 0 && line[n-1] == '\r' {
		line = line[:n-1]
	}
	if hasPrefix(line, "\uFEFF") {
		return line[len("\uFEFF"):]
	}
	return line
}

func containsAny(text []byte, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return bytes.Contains(text, []byte(part)) })
}

func hasPrefix(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && string(text[:len(prefix)]) == prefix
}

func hasSuffix(text []byte, suffix string) bool { return bytes.HasSuffix(text, []byte(suffix)) }

func isBlank(text []byte) bool { return len(bytes.TrimLeft(text, " \t\r\n")) == 0 }
