package plan

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/progress"
)

const (
	// A run of up to nearProbes refused entries is passed with no wait.
	nearProbes = 16
	// An entry of up to ordinarySize bytes is never rejected for its size. One of up to mediumSize, or
	// smaller than a request that once got through, is suspected only after it has failed for longFailure.
	ordinarySize, mediumSize = 8 << 10, 64 << 10
	longFailure              = 10 * time.Minute
	// sizeProofs is how many times in a row a smaller request must get through between its failures.
	sizeProofs = 3
	// retryRate is what retrying a large entry may cost in the long run, in bytes a second.
	retryRate = 20
)

// search finds out whether the first entry, which fails alone, is itself at fault. The proof is later
// entries that are accepted. So a destination that takes nothing has nothing rejected.
type search struct {
	// since is when the entry first failed alone. refused tells a refusal from a failure to get through.
	since   time.Time
	refused bool
	// probeNext means that the entry at next is tried before the first one is tried again.
	probeNext bool
	next      uint64
	misses    int
	proofs    int
	// A large entry is not sent again before retryAt, unless a probe shows that the destination works.
	retryAt time.Time
	// largest is the most that a request has carried, as text and encoded.
	largest struct{ size, wire int }
}

func (s *search) active() bool { return s.next != 0 }

// probes reports whether a probe comes next, and not the first entry.
func (s *search) probes(now time.Time) bool { return s.probeNext || now.Before(s.retryAt) }

func (s *search) retryFirst() { s.probeNext, s.retryAt = false, time.Time{} }

// missProof acts on a probe that failed. After one that succeeded, it shows that failures come by chance.
func (s *search) missProof() {
	if s.proofs > 0 {
		s.retryFirst()
	}
	s.probeNext, s.proofs = false, 0
}

// tries is how many times the entry fails before the next probe. It varies, so that a receiver which
// fails in a fixed rhythm cannot give every probe its good turn.
func (s *search) tries() int { return cmp.Or(s.proofs, 2) }

// suspects reports whether an entry that failed alone may be too large to get through.
func (s *search) suspects(now time.Time, a *Attempt) bool {
	s.since = cmp.Or(s.since, now)
	floor := mediumSize
	if now.Sub(s.since) >= longFailure {
		floor = ordinarySize
		if !s.active() {
			s.largest.size, s.largest.wire = 0, 0 // the link may have become worse
		}
	}
	return a.Size > max(floor, s.largest.size) || a.Wire > max(floor, s.largest.wire)
}

// beginProbe has a later entry tried next, with no wait.
func (p *Plan) beginProbe(now time.Time, a *Attempt, refused bool) {
	s := &p.search
	s.refused, s.probeNext = refused, true
	s.next = max(s.next, a.Last+1)
	s.since = cmp.Or(s.since, now)
	if a.Size > ordinarySize {
		s.retryAt = now.Add(min(max(3*now.Sub(s.since), p.ReportInterval), time.Duration(a.Wire)*time.Second/retryRate))
	}
	p.health.notBefore = time.Time{}
	p.state.Obstacle = progress.Obstacle{Seq: a.From, Bytes: a.Size}
	if a.Kind == Entries {
		p.state.Obstacle.Seq = a.Items[0].Seq
	}
}

// hasProof reports whether the destination has accepted a probe after a.
func (p *Plan) hasProof(a *Attempt) bool {
	return slices.ContainsFunc(p.state.Window, func(b progress.Batch) bool { return b.From > a.Last && b.Probe && b.Status == progress.Accepted })
}

// foundNoProbe acts on a read for a probe that gave no entry.
func (p *Plan) foundNoProbe(now time.Time, r Read, f Found) *Attempt {
	s := &p.search
	if f.Last >= r.From && f.Last+1 < p.spool.Next {
		s.next = f.Last + 1
		return nil
	}
	s.probeNext = false
	if !s.refused && p.OwnEvents {
		a := p.loneHeartbeat(now)
		a.Probe = true // it shows as well that a small request gets through
		return a
	}
	// With no entry left to try, a batch that was under way beside this one is proof enough.
	if i := slices.IndexFunc(p.state.Window, func(b progress.Batch) bool { return b.Status == progress.Accepted && !b.Probe }); i >= 0 && s.refused {
		p.state.Window[i].Probe = true
		s.retryFirst()
		return nil
	}
	p.moveProbe(p.spool.Next)
	p.backOff(now, 0)
	return nil
}

// probeFailed removes the probe from the window, and chooses what to try next.
func (p *Plan) probeFailed(now time.Time, a *Attempt, o Outcome, v verdict) {
	s := &p.search
	p.state.Window = slices.DeleteFunc(p.state.Window, func(b progress.Batch) bool { return b.From == a.From })
	s.missProof()
	if v.blamesEntries() || a.Size > ordinarySize {
		p.moveProbe(a.Last + 1)
	}
	if !v.blamesEntries() || s.misses > nearProbes || s.next != a.Last+1 {
		p.fail(now, a, o, v)
	}
}

// moveProbe goes on to the entry at next while that is near. Later probes reach twice as far each, and
// are spread by the golden ratio, so that a long run is soon passed and every entry is tried in the end.
func (p *Plan) moveProbe(next uint64) {
	s := &p.search
	s.misses++
	s.next = next
	if s.misses > nearProbes || next >= p.spool.Next {
		first := p.cursor.Seq + 2
		reach := min(float64(max(p.spool.Next, first)-first), math.Ldexp(nearProbes, s.misses-nearProbes))
		_, fraction := math.Modf(float64(s.misses) * math.Phi)
		s.next = first + uint64(fraction*reach)
	}
}
