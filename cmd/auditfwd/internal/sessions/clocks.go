package sessions

import (
	"math"
	"slices"
	"time"
)

const (
	// Of the anchors within anchorLife of a session, so many on each side tell its clocks.
	anchorLife   = 15 * time.Minute
	anchorsASide = 8
	// An anchor's bounds are widened by coarseness, and by a ten-thousandth of its distance for drift.
	coarseness   = 50 * time.Millisecond
	driftDivisor = 10_000
)

// clocks knows how far the nodes' clocks are ahead of the API servers'.
type clocks struct {
	skew time.Duration
	// anchors are in the order of time.
	anchors map[clockPair][]anchor
}

type clockPair struct{ node, server string }

// anchor is a session and a request that fit nothing but each other. The process began after the
// request was received and before it completed, which bounds the offset between their clocks.
type anchor struct {
	*Session
	*request
}

func compareClocks(sessions []*Session, fits [][]*request, skew time.Duration) clocks {
	partners := map[*request]int{}
	for _, requests := range fits {
		for _, r := range requests {
			partners[r]++
		}
	}
	c := clocks{skew, map[clockPair][]anchor{}}
	for i, s := range sessions {
		if len(fits[i]) == 1 && partners[fits[i][0]] == 1 {
			key := clockPair{s.NodeID, fits[i][0].server}
			c.anchors[key] = append(c.anchors[key], anchor{s, fits[i][0]})
		}
	}
	return c
}

// allow reports whether the session may have started while the request was open. How soon it started
// says nothing, since a busy node can take many seconds.
func (c clocks) allow(s *Session, r *request) bool {
	least, most := c.offsetAt(s, r.server)
	if s.Start.Sub(r.received) < least {
		return false
	}
	return r.completed.IsZero() || s.Start.Sub(r.completed) <= most
}

// offsetAt bounds how far the session's clock is ahead of the server's. It leaves out the session's own
// anchor, which could only agree with itself. Any other may be a coincidence, such as a probe and a
// request that started nothing, so a bound holds only if two anchors give it.
func (c clocks) offsetAt(s *Session, server string) (least, most time.Duration) {
	anchors := c.anchors[clockPair{s.NodeID, server}]
	at, _ := slices.BinarySearchFunc(anchors, s.Start, func(a anchor, t time.Time) int { return a.Start.Compare(t) })
	lower, upper := []time.Duration{math.MinInt64, math.MinInt64}, []time.Duration{}
	for _, a := range anchors[max(0, at-anchorsASide):min(len(anchors), at+anchorsASide)] {
		distance := a.Start.Sub(s.Start).Abs()
		if a.Session == s || distance > anchorLife {
			continue
		}
		slack := coarseness + distance/driftDivisor
		upper = append(upper, a.Start.Sub(a.received)+slack)
		if !a.completed.IsZero() {
			lower = append(lower, a.Start.Sub(a.completed)-slack)
		}
	}
	slices.Sort(lower)
	slices.Sort(upper)
	least = lower[len(lower)-2]
	// Anchors contradict each other if a clock was set between them.
	if len(upper) < 2 || least > upper[1] {
		return -c.skew, c.skew
	}
	// The anchors of long sessions give no useful lower bound.
	return max(least, min(upper[1], 0)-c.skew), upper[1]
}
