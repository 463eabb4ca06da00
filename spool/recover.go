package spool

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// recover finds the newest state. It reads the head, and the newest segment's journal and tree, so
// its time does not grow with the backlog; damage elsewhere is found when a reader reaches it.
//
// After a kill or a power cut the tree and the journal have every commit that returned, and the head
// can only be behind them. A head that is ahead shows damage, and then gives the exact range and the
// positions. The end is unknown when both are in doubt, as with damage after a power cut. It is also
// unknown without a head: a journal that lost its last frames looks like one that never had them.
//
// It returns what the head held, or nil.
func (s *Spool) recover(segments []*segment) (*state, error) {
	head, err := s.readHead()
	if err != nil {
		return nil, err
	}
	st := &state{First: 1, Next: 1}
	if head != nil {
		st = head.clone()
	}
	certain := len(segments) == 0
	var end ending
	for i, g := range slices.Backward(segments) {
		newest := i == len(segments)-1
		if !newest && st.Positions != nil {
			break
		}
		if newest {
			end, err = s.recoverEnd(g, st)
			certain = end.certain
		} else {
			_, _, err = s.recoverFrom(g, st)
		}
		if err != nil {
			return nil, err
		}
	}
	if n := len(segments); n > 0 {
		st.Segment, st.Next = max(st.Segment, segments[n-1].number), max(st.Next, segments[n-1].first)
	} else if st.First < st.Next {
		certain = false
	}
	if st.Positions == nil {
		st.Positions = map[string]json.RawMessage{}
	}
	if st.Cursors == nil {
		st.Cursors = map[string]uint64{}
	}
	headIsCurrent := head != nil && (head.Clean || head.Boot != "" && head.Boot == bootID())
	endIsKnown := certain || headIsCurrent
	if head == nil {
		// The head is durable before the first commit. With no segment either, nothing was ever stored.
		endIsKnown = len(segments) == 0
	}
	st.TailUnknown = st.TailUnknown || !endIsKnown
	st.Home, st.Boot, st.Clean = nil, "", false

	s.mu.Lock()
	defer s.mu.Unlock()
	s.recovery.Clean, s.recovery.TailUnknown = head != nil && head.Clean, st.TailUnknown
	s.state, s.segments, s.bytes, s.pieces, s.journalDamage = st, segments, 0, end.pieces, end.damage
	for _, g := range segments {
		s.bytes += g.size
	}
	s.announceLocked()
	return head, nil
}

// ending is what the newest segment and its journal gave.
type ending struct {
	pieces []piece
	damage error // of the journal
	// certain means that they are sure to have the last commit.
	certain bool
}

// recoverEnd advances st by the newest segment and its journal.
func (s *Spool) recoverEnd(g *segment, st *state) (end ending, err error) {
	// The journal is read first, since a running writer may fold it into the segment.
	j, err := readJournal(s.path(g.journalName()), s.id)
	if err != nil {
		return end, err
	}
	st.advance(j.state())
	folded, whole, err := s.recoverFrom(g, st)
	if err != nil {
		return end, err
	}
	if st.Segment > g.number {
		return ending{pieces: j.after(folded).pieces()}, nil
	}
	folded = max(folded, st.folded())
	j = j.after(folded)
	end = ending{pieces: j.pieces(), damage: j.damage(folded, st.Commit)}
	if end.certain = whole && end.damage == nil; end.damage != nil {
		s.setAside(g.journalName(), end.damage)
	}
	// Entries that outlived their state keep their numbers, and are reported if they cannot be read.
	if n := len(j.commits); n > 0 && j.commits[n-1].number > st.Commit {
		last := j.commits[n-1]
		st.Commit, st.Journaled, st.Next = last.number, last.number-folded, max(st.Next, last.end())
	}
	return end, nil
}

// recoverFrom advances st by what a segment holds. It returns the number of the last commit there, and
// whether that is sure to be the last transaction.
func (s *Spool) recoverFrom(g *segment, st *state) (commit uint64, whole bool, err error) {
	f, err := openSegment(s.path(g.name()), s.id)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, false, nil
	} else if err != nil {
		return 0, false, err
	}
	defer f.Close()
	superseded := st.Segment > g.number
	whole = f.state != nil && !errors.Is(f.damage, boltfile.ErrMetaDamaged) && f.end() <= f.state.Next &&
		(superseded || f.state.Commit >= st.folded())
	if !whole {
		if err := f.scan(); err != nil {
			return 0, false, err
		}
		if f.damage == nil {
			f.damage = fmt.Errorf("%w tree: it lacks the last commit", boltfile.ErrDamaged)
		}
		s.setAside(g.name(), f.damage)
	}
	if st.advance(f.state); f.state != nil {
		commit = f.state.Commit
	}
	if !whole && !superseded {
		// Blocks that outlived their state are kept. Their source will repeat them, which is the
		// lesser harm.
		st.Next = max(st.Next, f.end())
	}
	return commit, whole && !superseded, nil
}

// advance takes what found, which may be nil, adds to st.
func (st *state) advance(found *state) {
	switch {
	case found == nil:
	case found.Commit > st.Commit:
		first, next := max(found.First, st.First), max(found.Next, st.Next)
		*st = *found
		st.First, st.Next = first, next
	case st.Positions == nil:
		st.Positions = found.Positions
	}
}
