package spool

import (
	"slices"
	"time"
)

// slowAfter is how long a destination may keep an urgent source from another destination before it
// counts as slow. It spares one that is merely a moment behind its neighbour.
const slowAfter = 250 * time.Millisecond

// SetUrgent says whether a source would lose events by waiting for room.
func (s *Spool) SetUrgent(source string, urgent bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if urgent == s.urgent[source] {
		return
	}
	if delete(s.urgent, source); urgent {
		s.urgent[source] = true
	}
	s.poke()
}

func (h *Hold) isUp(now time.Time) bool {
	return !h.orphan && (h.downAt.IsZero() || now.Before(h.downAt))
}

func (h *Hold) isSlow() bool { return h.delay >= slowAfter }

// evictionLimitLocked returns how far the spool's start may rise now, and when the next destination
// will count as down, if one is failing. Intake waits for every destination that is up, except that
// an urgent source does not wait for a slow one while another keeps up.
func (s *Spool) evictionLimitLocked(now time.Time) (limit uint64, again time.Time) {
	if s.opts.Wait {
		return max(s.state.First, s.neededLocked()), again
	}
	passSlow := len(s.urgent) > 0 && slices.ContainsFunc(s.holds, func(h *Hold) bool { return h.isUp(now) && !h.isSlow() })
	limit = s.state.Next
	for _, h := range s.holds {
		if h.isUp(now) && (!passSlow || !h.isSlow()) {
			limit, again = min(limit, h.cursor+1), earlier(again, h.downAt)
		}
	}
	return max(limit, s.state.First), again
}

// chargeLocked adds the time since blameLocked to the delay of the holds that it blamed.
func (s *Spool) chargeLocked(now time.Time) {
	for _, h := range s.holds {
		if h.blocking {
			h.delay, h.blocking = h.delay+now.Sub(s.chargedAt), false
		}
	}
	s.chargedAt = now
}

// blameLocked is called when a commit must wait for the spool's start to rise to floor. If a source
// is urgent and some destination has nothing left to send, those below floor are to blame for that.
// It returns when the first of them will count as slow.
func (s *Spool) blameLocked(floor uint64, now time.Time) (again time.Time) {
	starved := func(h *Hold) bool { return h.isUp(now) && h.cursor+1 == s.state.Next }
	if len(s.urgent) == 0 || s.opts.Wait || !slices.ContainsFunc(s.holds, starved) {
		return again
	}
	for _, h := range s.holds {
		if h.blocking = h.isUp(now) && !h.isSlow() && h.cursor+1 < floor; h.blocking {
			again = earlier(again, now.Add(slowAfter-h.delay))
		}
	}
	return again
}
