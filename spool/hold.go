package spool

import (
	"errors"
	"maps"
	"slices"
	"time"
)

// Hold is one destination's claim on the entries after its cursor.
type Hold struct {
	spool *Spool
	name  string
	// The spool's mutex guards these.
	initial, cursor uint64
	orphan          bool
	downAt          time.Time // zero while the destination is not failing
	pace            pace
	// delay is how long it has kept an urgent source from another destination, since it last led.
	// While blocking is set, that is growing.
	delay    time.Duration
	blocking bool
}

// Hold claims the entries after each destination's cursor, all at once so that none is freed early.
// The forwarder calls it once, before any commit.
func (s *Spool) Hold(cursors map[string]uint64) map[string]*Hold {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.holding = true
	s.state.Settings = Settings{s.state.Settings.NodeID, s.opts.MaxEntries, s.opts.MaxSize, s.opts.Wait}
	holds := map[string]*Hold{}
	for name, cursor := range cursors {
		_, noted := s.state.Cursors[name]
		s.unnoted = s.unnoted || !noted
		holds[name] = &Hold{spool: s, name: name, initial: cursor, cursor: cursor}
		s.holds, s.state.Cursors[name] = append(s.holds, holds[name]), cursor
	}
	s.poke()
	return holds
}

// noteNewHolds saves a new destination's name at once, since a quiet node's next commit may be far off.
// Until then, losing the cursors' file would forget the destination, and free what it is owed.
func (s *Spool) noteNewHolds() {
	s.mu.Lock()
	unnoted := s.unnoted
	s.unnoted = false
	s.mu.Unlock()
	if unnoted {
		_ = s.head.write(s.snapshot(), s.id, true) // the next commit has the name too, and reports a disk that fails
	}
}

// Cursors returns where each destination stood when the spool's start was last saved. A cursor that
// is behind both this and the start is out of date.
func (s *Spool) Cursors() map[string]uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.state.Cursors)
}

// Forget drops what the spool remembers of a destination that is no longer configured.
func (s *Spool) Forget(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.state.Cursors, name)
	s.holds = slices.DeleteFunc(s.holds, func(h *Hold) bool { return h.name == name })
	s.poke()
}

// Orphan says that the destination is no longer configured. Its entries stay until their room is
// needed, and intake never waits for it.
func (h *Hold) Orphan() {
	h.spool.mu.Lock()
	defer h.spool.mu.Unlock()
	h.orphan = true
}

// Advance gives up the entries through cursor.
func (h *Hold) Advance(cursor uint64) {
	h.spool.mu.Lock()
	defer h.spool.mu.Unlock()
	h.cursor, h.spool.state.Cursors[h.name] = cursor, cursor
	h.pace.advance(cursor, h.spool.state.Next, h.spool.committed)
	if !slices.ContainsFunc(h.spool.holds, func(other *Hold) bool { return other.cursor > cursor }) {
		h.delay, h.blocking = 0, false
	}
	h.spool.poke()
}

// NoteFailure says that an attempt failed, so new entries will wait. The next Advance ends that.
func (h *Hold) NoteFailure() {
	h.spool.mu.Lock()
	defer h.spool.mu.Unlock()
	h.pace.failing = true
}

// ErrNotHeld is returned by Rewind for entries that were freed or evicted.
var ErrNotHeld = errors.New("the spool no longer holds these entries")

// Rewind claims the entries after cursor again.
func (h *Hold) Rewind(cursor uint64) error {
	s := h.spool
	s.mu.Lock()
	defer s.mu.Unlock()
	if cursor+1 < s.state.First {
		return ErrNotHeld
	}
	h.initial, h.cursor, s.state.Cursors[h.name] = min(h.initial, cursor), cursor, cursor
	for i, g := range s.segments {
		g.delivered = g.delivered && s.endLocked(i) <= cursor+1
	}
	return nil
}

// SetDownAt says from when the destination counts as down, and so may be evicted from. The zero
// time means that it is up.
func (h *Hold) SetDownAt(t time.Time) {
	h.spool.mu.Lock()
	defer h.spool.mu.Unlock()
	h.downAt = t
	if h.spool.full {
		h.spool.poke()
	}
}

// deliveredLocked is one past the last entry that every destination has, orphans too.
func (s *Spool) deliveredLocked() uint64 {
	return s.slowestLocked(func(h *Hold) uint64 { return h.cursor })
}

func (s *Spool) deliveredAtStartLocked() uint64 {
	return s.slowestLocked(func(h *Hold) uint64 { return h.initial })
}

// neededLocked is the first entry that a configured destination lacks.
func (s *Spool) neededLocked() uint64 {
	return s.slowestLocked(func(h *Hold) uint64 {
		if h.orphan {
			return s.state.Next
		}
		return h.cursor
	})
}

// slowestLocked is one past the lowest cursor. With no destination configured, nothing counts as
// delivered.
func (s *Spool) slowestLocked(cursor func(*Hold) uint64) uint64 {
	if !slices.ContainsFunc(s.holds, func(h *Hold) bool { return !h.orphan }) {
		return 0
	}
	slowest := s.state.Next
	for _, h := range s.holds {
		slowest = min(slowest, cursor(h)+1)
	}
	return slowest
}
