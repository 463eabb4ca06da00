package spool

import (
	"context"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// longestEpoch is how long a running node goes without a checkpoint, so that its silence is signed too.
const longestEpoch = time.Hour

// Sealing is the settings of a spool that chains its entries and signs them.
type Sealing struct {
	// Interval is how long an epoch stays open after its first entry.
	Interval time.Duration
	// Self makes the CHECKPOINT entries.
	Self entry.Self
	// Sources, unless nil, has its report signed in each checkpoint.
	Sources health.Reporter
}

// epoch is the open one. It is part of the state, so its chain is always that of what is committed.
type epoch struct {
	KeyID   string `json:"key_id"`
	Number  uint32 `json:"number"`
	SpoolID string `json:"spool_id"`
	// Chain is of the entries from First up to, but not including, Next.
	First   uint64       `json:"first"`
	Next    uint64       `json:"next"`
	Earlier []chain.Part `json:"earlier,omitempty"`
	Chain   chain.Sum    `json:"chain,omitempty"`

	Observed timeSpan    `json:"observed,omitzero"`
	Previous closedEpoch `json:"previous,omitzero"`
}

// closedEpoch is what the next checkpoint says of the one before it.
type closedEpoch struct {
	Digest string    `json:"digest"`
	Time   time.Time `json:"time"`
}

// timeSpan is by the wall clock, which may step.
type timeSpan struct {
	Earliest time.Time `json:"earliest"`
	Latest   time.Time `json:"latest"`
}

func (s *timeSpan) widen(t time.Time) {
	t = t.UTC() // it also drops the monotonic reading
	if s.Earliest.IsZero() || t.Before(s.Earliest) {
		s.Earliest = entry.ClampTime(t)
	}
	if t.After(s.Latest) {
		s.Latest = entry.ClampTime(t)
	}
}

// extend adds a request of a sealed spool.
func (e *epoch) extend(r *request) {
	e.Next += r.count
	if r.isCheckpoint {
		*e = epoch{KeyID: e.KeyID, Number: e.Number + 1, SpoolID: e.SpoolID, First: e.Next, Next: e.Next, Previous: r.closes}
	}
	if len(r.leaves) > 0 {
		e.Observed.widen(r.observed.Earliest)
		e.Observed.widen(r.observed.Latest)
	}
	e.Chain = e.Chain.With(r.leaves)
}

// resumeEpoch goes on with the epoch that the last run left open, if its chain still ends where the
// spool does. It does not after damage, or a run without sealing: those entries are never signed.
func (s *Spool) resumeEpoch() {
	e, next := &s.state.Epoch, s.state.Next
	spoolID, keyID := s.StreamOf(next).ID, chain.KeyID(s.keys.key.First())
	if e.KeyID != keyID || e.Number != s.keys.key.Epoch() {
		*e = epoch{KeyID: keyID, Number: s.keys.key.Epoch()}
	}
	if e.Next != next {
		*e = epoch{KeyID: keyID, Number: e.Number, First: next, Next: next, Previous: e.Previous}
	}
	if n := len(e.Earlier); e.SpoolID != spoolID && e.First < next && (n == 0 || e.Earlier[n-1].Last+1 < next) {
		e.Earlier = append(slices.Clip(e.Earlier), chain.Part{SpoolID: e.SpoolID, Last: next - 1})
	}
	if e.SpoolID = spoolID; e.First < next {
		s.epochEnd = time.Now()
	}
}

// canCloseEpochLocked is false for a copy that has committed nothing, since its first entry must be
// the START that says so.
func (s *Spool) canCloseEpochLocked() bool {
	e := &s.state.Epoch
	n := len(e.Earlier)
	return s.opts.Sealing != nil && s.holding && s.keySaved && (n == 0 || e.Earlier[n-1].Last+1 < e.Next)
}

// dueCheckpoint returns the checkpoint to commit now, or else when to ask again, if ever. It is a commit
// of its own, so it signs only what is already durable.
func (s *Spool) dueCheckpoint(now time.Time) (_ *request, again time.Time) {
	again = s.saveKeyIfDue(now)
	s.mu.Lock()
	e, can, ending := s.state.Epoch, s.canCloseEpochLocked(), s.ending
	s.mu.Unlock()
	isIdle := e.First == e.Next
	switch {
	case !can, s.epochEnd.IsZero(), isIdle && ending:
		return nil, again
	case !ending && !isOver(now, e.Previous.Time, s.epochEnd):
		return nil, earlier(again, s.epochEnd)
	case isIdle && !s.makeRoomForIdleCheckpoint():
		return nil, again
	}
	sealing := s.opts.Sealing
	c := chain.Checkpoint{
		SpoolID: e.SpoolID, First: e.First, Last: e.Next - 1, Earlier: e.Earlier, Chain: e.Chain.String(),
		Time: now, Interval: sealing.Interval.Seconds(), By: sealing.Self,
		Previous: e.Previous.Digest, Opened: e.Previous.Time, Earliest: e.Observed.Earliest, Latest: e.Observed.Latest,
	}
	if s.opts.NodeID != nil {
		c.NodeID = s.opts.NodeID()
	}
	if sealing.Sources != nil {
		c.Sources = sealing.Sources.Health()
	}
	text := s.keys.key.Sign(c)
	closes := closedEpoch{chain.Digest(text), entry.ClampTime(now)}
	w := Writer{spool: s, pending: request{isCheckpoint: true, closes: closes, done: make(chan error, 1)}}
	w.Add(new(sealing.Self.Entry(entry.TypeCheckpoint, text, now)))
	return w.take(), again
}

// isOver reports whether an epoch has reached its end by either clock, or the wall clock has stepped to
// before its start. So the last signed time follows a step, and what is not yet signed stays close after it.
func isOver(now, opened, end time.Time) bool {
	wall := now.Round(0)
	return !now.Before(end) || !wall.Before(end) || wall.Before(opened)
}

// makeRoomForIdleCheckpoint frees only what was delivered: a sign of life is not worth an event.
func (s *Spool) makeRoomForIdleCheckpoint() (ok bool) {
	count, size := s.checkpointRoom()
	size += s.head.size
	if s.opts.OtherBytes != nil {
		size += s.opts.OtherBytes()
	}
	s.mu.Lock()
	floor, drop := s.roomLocked(count, size)
	if ok = floor <= max(s.state.First, s.deliveredLocked()); ok {
		s.raiseLocked(floor)
	}
	s.mu.Unlock()
	if ok {
		s.freeSegments(drop)
	}
	return ok
}

// followEpoch acts on a commit that has left e as the open epoch. The old key goes only now: had it gone
// before the checkpoint was durable, a crash would leave an epoch that nothing can sign.
func (s *Spool) followEpoch(e epoch) {
	if now := time.Now(); e.Number != s.keys.key.Epoch() {
		s.keys.key.Advance(e.Number)
		s.epochEnd = now.Add(longestEpoch)
		s.saveKey(now)
	} else if e.First < e.Next {
		s.epochEnd = earlier(s.epochEnd, now.Add(min(s.opts.Sealing.Interval, longestEpoch)))
	}
}

// checkpointRoom is what every other commit leaves free under the cap, so that a spool which is full
// for days can still close its epoch. It includes the key's files.
func (s *Spool) checkpointRoom() (count uint64, size int64) {
	if s.opts.Sealing == nil {
		return 0, 0
	}
	return 1, commitOverhead + s.journalStep() + int64(len(keyNames))*boltfile.PageSize
}

// CloseEpoch commits a checkpoint for what has none, when nothing more will be added. It gives up if
// the disk fails or ctx ends, and the next run then does it.
func (s *Spool) CloseEpoch(ctx context.Context) {
	for {
		s.mu.Lock()
		s.ending = true
		isEmpty := s.state.Epoch.First == s.state.Epoch.Next
		done, changed := isEmpty || !s.canCloseEpochLocked() || s.fault != nil || s.hang != nil, s.changed
		s.mu.Unlock()
		if done {
			return
		}
		s.poke()
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}
