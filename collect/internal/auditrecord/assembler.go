package auditrecord

import (
	"bytes"
	"fmt"
	"slices"
	"time"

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

	// overhang is held beyond the size limit for records other than arguments, so that a long
	// command line cannot push the paths out of its event.
	overhang = 64 << 10
	// Buffers up to these sizes are reused.
	keptEventBytes   = 16 << 10
	keptScratchBytes = 1 << 20
)

// Sink takes entries, and copies what it keeps.
type Sink interface{ Add(*entry.Entry) }

// Options configure an Assembler.
type Options struct {
	Self entry.Self
	// MaxSize is the size at which an entry's text is cut.
	MaxSize int
	// Executable is the forwarder's own program. Events of a process with that program and
	// Self.PID are left out and counted by Suppressed, since storing one would cause another.
	Executable string
	Suppressed func(n int)
	// UserName, if set, names a user whom the records give only by number.
	UserName func(uid int64) string
}

type identity struct {
	node string
	stamp
}

// record locates one record in its event's text.
type record struct {
	typ        string
	start, end int // of what follows the header
}

type event struct {
	identity
	text    []byte // the records, joined by newlines
	records []record
	dropped int  // bytes that did not fit
	hasCall bool // a SYSCALL record has come
	number  uint64
	// deadline is zero from the arrival of a record to the next call of Expire.
	deadline time.Time
}

// Assembler gathers records into events and hands each over when it ends. An event ends with EOE,
// with the PROCTITLE that closes a system call, or at once if it came from user space. Any other
// ends by waiting, since a SYSCALL record may yet follow. Serials and stamps are only compared for
// equality: they wrap, restart and arrive out of order.
type Assembler struct {
	options Options
	open    []*event // oldest first
	byID    map[identity]*event
	spare   []*event
	held    int
	begun   uint64

	node   string
	types  map[string]recordType
	mapper mapper
	entry  entry.Entry
}

// NewAssembler returns an Assembler with no open events.
func NewAssembler(options Options) *Assembler {
	return &Assembler{
		options: options, byID: map[identity]*event{}, types: map[string]recordType{},
		mapper: mapper{userName: options.UserName},
	}
}

// Add takes one line, without its end. A line that is no record becomes an UNPARSED entry.
func (a *Assembler) Add(line []byte, sink Sink) {
	h, ok := parseHeader(line)
	if !ok {
		if len(bytes.Trim(line, " \t\r\x00")) > 0 {
			kept := min(len(line), a.options.MaxSize)
			a.entry = entry.Unparsed(entry.SourceAuditd, a.options.Self.Hostname, line[:kept], time.Now().UTC())
			a.deliver(len(line)-kept, sink)
		}
		return
	}
	if a.node != string(h.node) {
		a.node = string(h.node)
	}
	id, typ := identity{a.node, h.stamp}, a.typeNamed(h.typ)
	e := a.find(id)
	if typ.name == "EOE" {
		if e != nil {
			a.finish(e, sink)
		}
		return
	}
	if e == nil {
		e = a.begin(id)
	}
	a.hold(e, typ.name, line, h.size)
	if typ.name == "PROCTITLE" && e.hasCall || typ.alone && len(e.records) == 1 {
		a.finish(e, sink)
	}
	for len(a.open) > 0 && a.crowded() {
		a.finish(a.open[0], sink)
	}
}

func (a *Assembler) crowded() bool {
	return len(a.open) > maxOpen || a.begun-a.open[0].number > maxOvertaken || a.held > maxOpenBytes+a.options.MaxSize
}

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

func (a *Assembler) hold(e *event, typ string, line []byte, headerSize int) {
	e.deadline = time.Time{}
	e.hasCall = e.hasCall || typ == "SYSCALL"
	before := len(e.text)
	if before > 0 {
		if room := a.options.MaxSize - before; typ == "EXECVE" && room < 0 || len(line) >= room+overhang {
			e.dropped += 1 + len(line)
			return
		}
		e.text = append(e.text, '\n')
	}
	e.records = append(e.records, record{typ, len(e.text) + headerSize, len(e.text) + len(line)})
	e.text = append(e.text, line...)
	a.held += len(e.text) - before
}

func (a *Assembler) finish(e *event, sink Sink) {
	at := len(a.open) - 1
	if a.open[at] != e {
		at = slices.Index(a.open, e)
	}
	a.open = slices.Delete(a.open, at, at+1)
	delete(a.byID, e.identity)
	a.held -= len(e.text)

	a.mapper.read(e)
	if a.mapper.causedBy(a.options.Self.PID, a.options.Executable) {
		a.options.Suppressed(1)
	} else {
		kept := min(len(e.text), a.options.MaxSize)
		cut := e.dropped + len(e.text) - kept
		a.mapper.fill(&a.entry, e, cut > 0)
		a.entry.Hostname, a.entry.ObservedAt, a.entry.Raw = a.options.Self.Hostname, time.Now().UTC(), e.text[:kept]
		a.deliver(cut, sink)
	}
	if cap(e.text) <= keptEventBytes {
		a.spare = append(a.spare, e)
	} else if cap(e.text) > keptScratchBytes {
		a.mapper, a.entry = mapper{userName: a.options.UserName}, entry.Entry{}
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

// Expire ends the events that have had no record for Patience. Every record that had arrived by
// now must have been added, or time spent waiting for the disk would split events.
func (a *Assembler) Expire(now time.Time, sink Sink) {
	for i := 0; i < len(a.open); {
		e := a.open[i]
		if e.deadline.IsZero() {
			e.deadline = now.Add(Patience)
		}
		if now.Before(e.deadline) {
			i++
		} else {
			a.finish(e, sink)
		}
	}
}

// Flush ends every open event.
func (a *Assembler) Flush(sink Sink) {
	for len(a.open) > 0 {
		a.finish(a.open[0], sink)
	}
}

// Waiting reports whether any event is open.
func (a *Assembler) Waiting() bool { return len(a.open) > 0 }
