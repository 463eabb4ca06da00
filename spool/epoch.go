package spool

import (
	"context"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Sealing is the settings of a spool that chains its entries and signs them.
type Sealing struct {
	// Interval is how long an epoch stays open after its first entry.
	Interval time.Duration
	// Self makes the CHECKPOINT entries.
	Self entry.Self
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
}

// extend adds a request of a sealed spool.
func (e *epoch) extend(r *request) {
	e.Next += r.count
	if r.isCheckpoint {
		*e = epoch{KeyID: e.KeyID, Number: e.Number + 1, SpoolID: e.SpoolID, First: e.Next, Next: e.Next}
	}
	e.Chain = e.Chain.With(r.leaves)
}

// resumeEpoch goes on with the epoch that the last run left open, if its chain still ends where the
// spool does. It does not after damage, or a run without sealing: those entries are never signed.
func (s *Spool) resumeEpoch() {
	e, next := &s.state.Epoch, s.state.Next
	spoolID, keyID := s.StreamOf(next).ID, chain.KeyID(s.keys.key.First())
	if e.KeyID != keyID || e.Number != s.keys.key.Epoch() || e.Next != next {
		*e = epoch{KeyID: keyID, Number: s.keys.key.Epoch(), First: next, Next: next}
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
	return s.opts.Sealing != nil && s.holding && s.keySaved && e.First < e.Next && (n == 0 || e.Earlier[n-1].Last+1 < e.Next)
}

// dueCheckpoint returns the checkpoint to commit now, or else when to ask again, if ever. It is a commit
// of its own, so it signs only what is already durable.
func (s *Spool) dueCheckpoint(now time.Time) (_ *request, again time.Time) {
	again = s.saveKeyIfDue(now)
	s.mu.Lock()
	e, can, ending := s.state.Epoch, s.canCloseEpochLocked(), s.ending
	s.mu.Unlock()
	if !can {
		return nil, again
	}
	if !ending && now.Before(s.epochEnd) {
		return nil, earlier(again, s.epochEnd)
	}
	text := s.keys.key.Sign(chain.Checkpoint{
		SpoolID: e.SpoolID, First: e.First, Last: e.Next - 1, Earlier: e.Earlier, Chain: e.Chain.String(),
		Time: now, Interval: s.opts.Sealing.Interval.Seconds(),
	})
	w := Writer{spool: s, pending: request{isCheckpoint: true, done: make(chan error, 1)}}
	w.Add(new(s.opts.Sealing.Self.Entry(entry.TypeCheckpoint, text, now)))
	return w.take(), again
}

// followEpoch acts on a commit that has left e as the open epoch. The old key goes only now: had it gone
// before the checkpoint was durable, a crash would leave an epoch that nothing can sign.
func (s *Spool) followEpoch(e epoch) {
	if now := time.Now(); e.Number != s.keys.key.Epoch() {
		s.keys.key.Advance(e.Number)
		s.epochEnd = time.Time{}
		s.saveKey(now)
	} else if e.First < e.Next && s.epochEnd.IsZero() {
		s.epochEnd = now.Add(s.opts.Sealing.Interval) // by the monotonic clock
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
		done, changed := !s.canCloseEpochLocked() || s.fault != nil || s.hang != nil, s.changed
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
