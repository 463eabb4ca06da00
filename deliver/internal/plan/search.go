package plan

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/progress"
)

const (
	// A run of up to nearProbes refused entries is passed with no wait.
	nearProbes = 16
	// An entry of up to ordinarySize bytes is never rejected for its size. One of up to mediumSize, or
	// smaller than a request that once got through, is suspected only after it has failed for longFailure.
	ordinarySize, mediumSize = 8 << 10, 64 << 10
	longFailure              = 10 * time.Minute
	// sizeProofs is how many times in a row a smaller request must get through after it has failed.
	// budgetProofs is enough if the budget has no room for another attempt.
	sizeProofs, budgetProofs = 4, 2
	// retryRate is what retrying a large entry may cost in the long run, in bytes a second.
	retryRate = 20
)

// search finds out whether the first entry, which fails alone, is itself at fault. The proof is later
// entries that are accepted. So a destination that takes nothing has nothing rejected. What has been
// found out is saved with the cursor, as a progress.Obstacle.
type search struct {
	// refused tells a refusal from a failure to get through.
	refused bool
	// probeNext means that the entry at next is tried before the first one is tried again.
	probeNext bool
	next      uint64
	misses    int
	// A large entry is not sent again before retryAt, unless a probe shows that the destination works.
	retryAt time.Time
}

// probes reports whether a probe comes next, and not the first entry.
func (s *search) probes(now time.Time) bool { return s.probeNext || now.Before(s.retryAt) }

func (s *search) retryFirst() { s.probeNext, s.retryAt = false, time.Time{} }

func (p *Plan) endSearch() {
	p.search = search{}
	p.state.Obstacle = progress.Obstacle{}
}

// isInTheWay is the one rule for when retrying stops being the answer: a single entry is refused, or is
// large and keeps failing. How often it must fail varies, so that a receiver which fails in a fixed
// rhythm cannot give every probe its good turn. But once is enough if the next try would be tomorrow.
func (p *Plan) isInTheWay(a *Attempt, v verdict) bool {
	needed := cmp.Or(p.state.Obstacle.Proofs, 2)
	if !p.affords(a) {
		needed = 1
	}
	keepsFailing := p.laneOf(a).costly >= needed
	return len(a.Items) == 1 && (v.blamesEntries() || a.Size > ordinarySize && keepsFailing)
}

// getPast leaves an entry that is in the way. One that is out of its turn loses nothing by that. One in
// its turn is rejected, which needs a 413 or proof.
func (p *Plan) getPast(now time.Time, a *Attempt, v verdict) (rejection error) {
	refused := v.blamesEntries()
	switch {
	case a.Kind == Resend:
		return v.Err
	case a.Kind == Urgent:
		p.state.Urgent = a.Last
		if refused {
			p.fail(now, a, v) // or a destination that refuses everything would be sent each one
		}
	case a.Kind == Probe:
		if isNear := p.moveProbe(a.Last + 1); refused && !isNear {
			p.fail(now, a, v)
		}
	case a.Kind == Entries && v.blame == wire.TooLarge, refused && p.hasProof(a):
		return v.Err
	case a.From != p.cursor.Seq+1:
	case refused:
		p.noteError(now, v)
		p.beginProbe(now, a, v)
	case p.mayBeTooLarge(now, a):
		p.beginProbe(now, a, v)
	}
	return nil
}

// provenTooLarge returns the answer to a if it need not be sent again to know that it cannot get through.
func (p *Plan) provenTooLarge(a *Attempt) error {
	o := p.state.Obstacle
	isObstacle := a.Kind == Entries && len(a.Items) == 1 && a.Items[0].Seq == o.Seq && a.Size > ordinarySize
	if isObstacle && (o.Proofs >= sizeProofs || o.Proofs >= budgetProofs && !p.affords(a)) {
		return &wire.Failure{Verdict: wire.TooLarge, Err: fmt.Errorf("its %d bytes kept failing alone while smaller requests got through: %s", a.Size, o.Error)}
	}
	return nil
}

// mayBeTooLarge reports whether an entry is larger than any request that gets through. After
// longFailure, earlier requests no longer count, since the link may have become worse.
func (p *Plan) mayBeTooLarge(now time.Time, a *Attempt) bool {
	o := &p.state.Obstacle
	o.Since = earlier(o.Since, now)
	isLarger := a.Size > max(mediumSize, p.state.LargestSize) || a.Wire > max(mediumSize, p.state.LargestWire)
	return a.Kind == Entries && (isLarger || now.Sub(o.Since) >= longFailure)
}

// beginProbe has a later entry tried next, with no wait unless the destination asked for one.
func (p *Plan) beginProbe(now time.Time, a *Attempt, v verdict) {
	s, o := &p.search, &p.state.Obstacle
	s.refused, s.probeNext = v.blamesEntries(), true
	s.next = max(s.next, a.Last+1)
	o.Seq, o.Bytes = cmp.Or(a.Items[0].Seq, a.From), a.Size
	o.Since, o.Error = earlier(o.Since, now), p.cursor.LastError
	if a.Size > ordinarySize {
		s.retryAt = now.Add(min(max(3*now.Sub(o.Since), p.ReportInterval), time.Duration(a.Wire)*time.Second/retryRate))
	}
	if v.retryAfter == 0 {
		p.health.notBefore = time.Time{}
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

// probeFailed removes the probe from the window. After one that succeeded, it shows that failures come by chance.
func (p *Plan) probeFailed(a *Attempt) {
	p.state.Window = slices.DeleteFunc(p.state.Window, func(b progress.Batch) bool { return b.Probe && b.From == a.From })
	if p.state.Obstacle.Proofs > 0 {
		p.search.retryFirst()
	}
	p.search.probeNext = false
	p.state.Obstacle.Proofs = 0
}

// moveProbe goes on to the entry at next while that is near. Later probes reach twice as far each, and
// are spread by the golden ratio, so that a long run is soon passed and every entry is tried in the end.
func (p *Plan) moveProbe(next uint64) (isNear bool) {
	s := &p.search
	s.misses++
	if s.misses <= nearProbes && next < p.spool.Next {
		s.next = next
		return true
	}
	first := p.cursor.Seq + 2
	reach := min(float64(max(p.spool.Next, first)-first), math.Ldexp(nearProbes, s.misses-nearProbes))
	_, fraction := math.Modf(float64(s.misses) * math.Phi)
	s.next = first + uint64(fraction*reach)
	return false
}
