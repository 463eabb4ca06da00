package sessions

import (
	"math"
	"slices"
	"time"
)

const (
	// anchorReach is how far, beyond the skew, no other partner may be for a pair to be an anchor.
	anchorReach = time.Minute
	// Of the anchors within anchorLife of a session, so many on each side tell its clocks.
	anchorLife   = 15 * time.Minute
	anchorsASide = 8
	// delayMargin is how much sooner or later than the anchors' a process may start after its request.
	delayMargin = 5 * time.Second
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

// bounds are on the offset, and on the delay from a request's receipt to its process's start, offset included.
type bounds struct{ minOffset, maxOffset, minDelay, maxDelay time.Duration }

// allow reports whether the session may have started in answer to the request, by their times.
func (c clocks) allow(s *Session, r *request) bool {
	b := c.boundsAt(s, r.server)
	delay := s.Start.Sub(r.received)
	if delay < max(b.minOffset, b.minDelay) || delay > b.maxDelay {
		return false
	}
	return r.completed.IsZero() || s.Start.Sub(r.completed) <= b.maxOffset
}

// boundsAt leaves out the session's own anchor, which could only agree with itself.
func (c clocks) boundsAt(s *Session, server string) bounds {
	anchors := c.anchors[clockPair{s.NodeID, server}]
	at, _ := slices.BinarySearchFunc(anchors, s.Start, func(a anchor, t time.Time) int { return a.Start.Compare(t) })
	b := bounds{minOffset: math.MinInt64, maxOffset: math.MaxInt64, minDelay: math.MaxInt64, maxDelay: math.MinInt64}
	for _, a := range anchors[max(0, at-anchorsASide):min(len(anchors), at+anchorsASide)] {
		distance := a.Start.Sub(s.Start).Abs()
		if a.Session == s || distance > anchorLife {
			continue
		}
		slack, delay := coarseness+distance/driftDivisor, a.Start.Sub(a.received)
		b.maxOffset = min(b.maxOffset, delay+slack)
		if !a.completed.IsZero() {
			b.minOffset = max(b.minOffset, a.Start.Sub(a.completed)-slack)
		}
		b.minDelay = min(b.minDelay, delay-delayMargin)
		b.maxDelay = max(b.maxDelay, delay+delayMargin)
	}
	// Anchors contradict each other if a clock was set between them, or if one is a coincidence.
	if b.minDelay > b.maxDelay || b.minOffset > b.maxOffset {
		return bounds{minOffset: -c.skew, maxOffset: c.skew, minDelay: -c.skew, maxDelay: c.skew + delayMargin}
	}
	return b
}
