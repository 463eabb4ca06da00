package lineage

import (
	"slices"
	"strings"
	"sync"
)

// Origin is how sure a source is that its events are this machine's.
type Origin uint8

const (
	// Unproven events get from /proc only what a process that is still there, and agrees, can tell.
	Unproven Origin = iota
	// Local events come from this machine's kernel, unless they name another node.
	Local
	foreign
)

// Event is what the kernel itself says of an event's process. Pids that it does not give are 0.
type Event struct {
	Node      string
	Millis    int64
	PID, PPID int32
	// Session is -1 if unset.
	Session   int64
	Comm, Exe []byte
	// Executed says that the process began a program, and Exited that it ended.
	Executed, Exited bool
	// Argv is of the program that it began. Few events need a copy.
	Argv interface{ Strings() []string }
}

// Table is one source's knowledge of processes. It is safe for concurrent use.
type Table struct {
	origin    Origin
	hostnames []string

	mu      sync.Mutex
	host    *host
	actors  recent[actorKey, *actor]
	streams uint32
}

type actorKey struct {
	node   string
	stream uint32
	pid    int32
}

// actor is a process as its events show it.
type actor struct {
	tenure
	ppid      int32
	session   int64
	comm, exe string
	// executed says that its execve was audited, so that its next would be too.
	executed bool
	// launches says that it is or has been a launcher.
	launches bool
	place    place
	// inherited says that the place is an ancestor's.
	inherited bool
	exec      *execution
	// lastChild is the highest pid among it and its children, and active the time of their last event.
	lastChild int32
	active    int64
	// size is above that of the text that it and its key hold, once it is in the table.
	size int
}

func (a *actor) weight() int { return 256 + a.size }

// New returns an empty table. An event whose node is none of the hostnames gets nothing from /proc.
func New(origin Origin, hostnames ...string) *Table {
	m := &linux{proc: "/proc", logs: "/var/log"}
	if !m.seesAllPids() {
		origin = Unproven
	}
	return newTable(m, origin, hostnames)
}

func newTable(m machine, origin Origin, hostnames []string) *Table {
	t := &Table{origin: origin, hostnames: hostnames, host: newHost(m)}
	t.actors.limit = 1 << 20
	return t
}

// Stream is one sequence of events, such as a file, whose pids mean nothing in another.
type Stream struct {
	table  *Table
	number uint32
}

// NewStream returns a stream of which nothing is known.
func (t *Table) NewStream() *Stream {
	s := &Stream{table: t}
	s.Forget()
	return s
}

// Forget says that the events to come may be of another boot.
func (s *Stream) Forget() {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	s.table.streams++
	s.number = s.table.streams
}

// AppendDetail learns from an event, and appends those of the members parent, unit, container and
// exec that are known, each after a comma.
func (s *Stream) AppendDetail(dst []byte, e *Event) []byte {
	t := s.table
	t.mu.Lock()
	defer t.mu.Unlock()
	t.readClock()
	q := inquiry{Event: e, table: t, host: t.host, key: actorKey{e.Node, s.number, e.PID}, origin: t.originOf(e)}
	found := q.answer()
	return found.append(dst)
}

func (t *Table) readClock() {
	if t.host.readClock() {
		t.actors.forget()
	}
}

func (t *Table) originOf(e *Event) Origin {
	origin := t.origin
	if e.Node != "" && !slices.Contains(t.hostnames, e.Node) {
		// auditd can add the domain, but another domain may have a machine of our name.
		if short, _, _ := strings.Cut(e.Node, "."); !slices.Contains(t.hostnames, short) {
			return foreign
		}
		origin = Unproven
	}
	switch h := t.host; {
	case e.Millis < h.boot || e.Millis > h.now+tick:
		return foreign
	case e.Millis < h.horizon:
		return Unproven
	}
	return origin
}
