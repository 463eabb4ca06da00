package spool

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// recover finds the newest state. It reads the head and the newest segment's tree, so its time
// does not grow with the backlog; damage elsewhere is found when a reader reaches it.
//
// After a kill or a power cut the newest segment's tree has every commit that returned, and the head
// can only be behind it. A head that is ahead shows damage, and then gives the exact range and the
// positions. Only when both are in doubt, as with damage after a power cut, is the end unknown.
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
	certain := len(segments) == 0 && (head != nil || s.recovery.New)
	for i, g := range slices.Backward(segments) {
		newest := i == len(segments)-1
		if !newest && st.Positions != nil {
			break
		}
		whole, err := s.recoverFrom(g, st)
		if err != nil {
			return nil, err
		}
		certain = certain || newest && whole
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
	// With no head and no segment, the first run was cut short before it stored anything.
	st.TailUnknown = st.TailUnknown || !certain && !headIsCurrent && (head != nil || len(segments) > 0)
	st.Home, st.Boot, st.Clean = nil, "", false

	s.mu.Lock()
	defer s.mu.Unlock()
	s.recovery.Clean, s.recovery.TailUnknown = head != nil && head.Clean, st.TailUnknown
	s.state, s.segments, s.bytes = st, segments, 0
	for _, g := range segments {
		s.bytes += g.size
	}
	s.announceLocked()
	return head, nil
}

// recoverFrom advances st by what a segment holds, and reports whether that is sure to be the last
// commit.
func (s *Spool) recoverFrom(g *segment, st *state) (whole bool, err error) {
	f, err := openSegment(s.path(g.name()), s.id)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer f.Close()
	superseded := st.Segment > g.number
	whole = f.state != nil && !errors.Is(f.damage, boltfile.ErrMetaDamaged) && f.end() <= f.state.Next &&
		(superseded || f.state.Commit >= st.Commit)
	if !whole {
		if err := f.scan(); err != nil {
			return false, err
		}
		if f.damage == nil {
			f.damage = fmt.Errorf("%w tree: it lacks the last commit", boltfile.ErrDamaged)
		}
		s.setAside(g, f.damage)
	}
	switch found := f.state; {
	case found == nil:
	case found.Commit > st.Commit:
		found.First, found.Next = max(found.First, st.First), max(found.Next, st.Next)
		*st = *found
	case st.Positions == nil:
		st.Positions = found.Positions
	}
	if !whole && !superseded {
		// Blocks that outlived their state are kept. Their source will repeat them, which is the
		// lesser harm.
		st.Next = max(st.Next, f.end())
	}
	return whole && !superseded, nil
}
