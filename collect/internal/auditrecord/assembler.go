package auditrecord

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/lineage"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Patience is how long an event with no sign of its end waits for another record. It is auditd's.
const Patience = 2 * time.Second

const (
	// Past these bounds the oldest open event is taken as it stands. They matter while catching up
	// with a file, when the clock says nothing about the records.
	maxOpen      = 2048
	maxOvertaken = 50_000 // events begun since
	maxOpenBytes = 16 << 20
	// maxLingered is maxOvertaken for an event that is probably whole.
	maxLingered = 64

	// overhang is held beyond the size limit for records other than arguments, so that a long
	// command line cannot push the paths out of its event.
	overhang = 64 << 10
	// Buffers up to these sizes are reused.
	keptEventBytes   = 16 << 10
	keptScratchBytes = 1 << 20
)

// Sink takes entries, and copies what it keeps.
type Sink interface{ Add(*entry.Entry) }

// Accounts names the users and groups that records give only by number. An unknown one is "".
type Accounts interface {
	User(id int64) string
	Group(id int64) string
	// Forget drops remembered answers, since an event says that accounts have changed.
	Forget()
}

// Options configure an Assembler.
type Options struct {
	Self entry.Self
	// MaxSize is the size at which an entry's text is cut.
	MaxSize int
	// Linger is how long an event that is probably whole waits for more records.
	Linger time.Duration
	// Executable is the forwarder's own program. Events of a process with that program and
	// Self.PID are left out and counted by Suppressed, since storing one would cause another.
	Executable string
	Suppressed func(n int)
	// Accounts and Lineage may be nil.
	Accounts Accounts
	Lineage  *lineage.Stream
	// DecodeTTY and RecordHostname are those of config.Source.
	DecodeTTY, RecordHostname bool
}

// Assembler gathers records into events and hands each over when it ends. An event ends with EOE,
// or with the PROCTITLE that closes a system call. A message from user space lingers a moment, for
// the system call that newer kernels add, and so does an event whose PROCTITLE came first. Any other
// ends by waiting, since a SYSCALL record may yet follow. Serials and stamps are only compared for
// equality: they wrap, restart and arrive out of order.
type Assembler struct {
	options Options
	open    []*event // those gathering, oldest first
	// leaving has the lingering events, and those that ended behind one, so that lingering changes no order.
	leaving []*event
	byID    map[identity]*event // all but the ended
	spare   []*event
	held    int
	begun   uint64
	saved   []byte // what State last returned, until anything changes

	node   string
	types  map[string]*recordType
	mapper mapper
	entry  entry.Entry
}

// NewAssembler returns an Assembler with no open events.
func NewAssembler(options Options) *Assembler {
	return &Assembler{options: options, byID: map[identity]*event{}, types: map[string]*recordType{}, mapper: newMapper(options)}
}

// Add takes one line, without its end. A line that is no record becomes an UNPARSED entry.
func (a *Assembler) Add(line []byte, sink Sink) { a.AddFrom("", line, sink) }

// AddFrom is Add for a line that a logger passed on from host. Records of two hosts are never one event.
func (a *Assembler) AddFrom(host string, line []byte, sink Sink) {
	if a.addRecord(host, line, sink) || len(bytes.Trim(line, " \t\r\x00")) == 0 {
		return
	}
	a.EndLingering(sink)
	kept := min(len(line), a.options.MaxSize)
	a.entry = entry.Unparsed(entry.SourceAuditd, a.options.Self.Hostname, line[:kept], time.Now().UTC())
	a.deliver(len(line)-kept, sink)
}

// AddRecord is Add, but does nothing with a line that is no record, and reports whether it was one.
func (a *Assembler) AddRecord(line []byte, sink Sink) bool { return a.addRecord("", line, sink) }

func (a *Assembler) addRecord(host string, line []byte, sink Sink) bool {
	h, ok := parseHeader(line)
	if !ok {
		return false
	}
	// A header that is torn within a name has run into the next one.
	if a.node != string(h.node) {
		if bytes.Contains(h.node, []byte("node=")) {
			return false
		}
		a.node = string(h.node)
	}
	if a.node != "" {
		host = "" // the record's own word holds, whichever way it came
	}
	id, typ := identity{a.node, h.stamp, host}, a.typeNamed(h.typ)
	if typ.author == byUnknown && bytes.Contains(h.typ, []byte("type=")) {
		return false
	}
	e := a.find(id)
	if e != nil && (typ.kind == "EOE" || e.repeatedBy(typ)) {
		a.advance(e, ended)
		e = nil
	}
	if typ.kind != "EOE" {
		if e == nil {
			e = a.begin(id)
		}
		a.hold(e, typ, line, h.size)
		switch alone := len(e.records) == 1; {
		case typ.kind == "PROCTITLE" && e.hasCall, alone && typ.author == byDaemon:
			a.advance(e, ended)
		case alone && typ.author == byProgram, typ.kind == "SYSCALL" && e.first().kind == "PROCTITLE":
			a.advance(e, lingering)
		}
	}
	for a.release(sink); len(a.open) > 0 && a.crowded(); a.release(sink) {
		a.advance(a.open[0], ended)
	}
	return true
}

func (a *Assembler) crowded() bool {
	return len(a.open) > maxOpen || a.begun-a.open[0].number > maxOvertaken || a.overfull()
}

func (a *Assembler) overfull() bool { return a.held > maxOpenBytes+a.options.MaxSize }

func (a *Assembler) find(id identity) *event {
	if n := len(a.open); n > 0 && a.open[n-1].identity == id {
		return a.open[n-1]
	}
	return a.byID[id]
}

func (a *Assembler) begin(id identity) *event {
	var e *event
	if n := len(a.spare); n > 0 {
		e, a.spare = a.spare[n-1], a.spare[:n-1]
	} else {
		e = new(event)
	}
	a.begun++
	*e = event{identity: id, number: a.begun, text: e.text[:0], records: e.records[:0]}
	a.open, a.byID[id] = append(a.open, e), e
	return e
}

func (a *Assembler) hold(e *event, typ *recordType, line []byte, headerSize int) {
	a.saved, e.deadline = nil, time.Time{}
	e.hasCall = e.hasCall || typ.kind == "SYSCALL"
	before := len(e.text)
	if before > 0 {
		if room := a.options.MaxSize - before; typ.kind == "EXECVE" && room < 0 || len(line) >= room+overhang {
			e.dropped += 1 + len(line)
			return
		}
		e.text = append(e.text, '\n')
	}
	e.records = append(e.records, record{typ, len(e.text) + headerSize, len(e.text) + len(line)})
	e.text = append(e.text, line...)
	a.held += len(e.text) - before
}

// advance moves an event that has not ended to a later phase.
func (a *Assembler) advance(e *event, to phase) {
	if e.phase == gathering {
		at := len(a.open) - 1
		if a.open[at] != e {
			at = slices.Index(a.open, e)
		}
		a.open, a.leaving = slices.Delete(a.open, at, at+1), append(a.leaving, e)
	}
	if a.saved, e.phase = nil, to; to == ended {
		delete(a.byID, e.identity)
	}
}

// release hands over the events that wait for nothing more.
func (a *Assembler) release(sink Sink) {
	gone := 0
	for _, e := range a.leaving {
		if e.phase == lingering {
			if a.begun-e.number <= maxLingered && !a.overfull() {
				break
			}
			a.advance(e, ended)
		}
		a.handOver(e, sink)
		gone++
	}
	a.leaving = slices.Delete(a.leaving, 0, gone)
}

func (a *Assembler) handOver(e *event, sink Sink) {
	a.saved, a.held = nil, a.held-len(e.text)
	if e.reversed() {
		slices.Reverse(e.records)
	}
	a.mapper.read(e)
	if a.mapper.causedBy(a.options.Self.PID, a.options.Executable) {
		a.options.Suppressed(1)
	} else {
		kept := min(len(e.text), a.options.MaxSize)
		cut := e.dropped + len(e.text) - kept
		a.mapper.fill(&a.entry, e, cut > 0)
		a.entry.Hostname, a.entry.ObservedAt, a.entry.Raw = a.options.Self.Hostname, time.Now().UTC(), e.text[:kept]
		if a.options.RecordHostname && e.node != "" {
			a.entry.Hostname = e.node
		}
		a.deliver(cut, sink)
	}
	if cap(e.text) <= keptEventBytes {
		a.spare = append(a.spare, e)
	} else if cap(e.text) > keptScratchBytes {
		a.mapper, a.entry = newMapper(a.options), entry.Entry{}
	}
}

// deliver hands over the current entry, and a notice if some of its text was cut.
func (a *Assembler) deliver(cut int, sink Sink) {
	sink.Add(&a.entry)
	if cut > 0 {
		notice := a.options.Self.Lost(entry.Loss{
			Reason: entry.Truncated, Count: new(uint64(1)), OutageStart: a.entry.Timestamp, OutageEnd: a.entry.Timestamp,
			Note: fmt.Sprintf("a kernel audit event was cut by %d bytes; raise max_entry_size to keep such events whole", cut),
		}, a.entry.ObservedAt)
		sink.Add(&notice)
	}
}

// Expire ends the events that have waited long enough for a record. Every record that had arrived by
// now must have been added, or time spent waiting for the disk would split events.
func (a *Assembler) Expire(now time.Time, sink Sink) {
	expire := func(e *event, wait time.Duration) bool {
		if e.deadline.IsZero() {
			e.deadline = now.Add(wait)
		}
		if now.Before(e.deadline) {
			return false
		}
		a.advance(e, ended)
		return true
	}
	for _, e := range a.leaving {
		if e.phase == lingering {
			expire(e, a.options.Linger)
		}
	}
	for i := 0; i < len(a.open); {
		if !expire(a.open[i], Patience) {
			i++
		}
	}
	a.release(sink)
}

// EndLingering hands over the events that are probably whole, so that an entry made next follows them.
func (a *Assembler) EndLingering(sink Sink) {
	for _, e := range a.leaving {
		if e.phase == lingering {
			a.advance(e, ended)
		}
	}
	a.release(sink)
}

// Flush ends every event.
func (a *Assembler) Flush(sink Sink) {
	for len(a.open) > 0 {
		a.advance(a.open[0], ended)
	}
	a.EndLingering(sink)
}

// Waiting reports whether any event has yet to be handed over.
func (a *Assembler) Waiting() bool { return len(a.open)+len(a.leaving) > 0 }

// Lingering reports whether Expire will have something to hand over after Options.Linger.
func (a *Assembler) Lingering() bool { return len(a.leaving) > 0 }

// HandedOverUntil returns the time of the earliest waiting event, or limit if that is earlier.
func (a *Assembler) HandedOverUntil(limit time.Time) time.Time {
	for _, events := range [...][]*event{a.open, a.leaving} {
		for _, e := range events {
			if at := time.UnixMilli(e.millis); at.Before(limit) {
				limit = at
			}
		}
	}
	return limit
}
