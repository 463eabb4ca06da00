package plan

import (
	"errors"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Outcome is how an attempt ended.
type Outcome struct {
	// Err is as wire.Sender's Send returns it.
	Err error
	// Interrupted means that the caller gave it up, Costly that it used the link, and Cut that its connection broke.
	Interrupted, Costly, Cut bool
	// Hasty means that it timed out while a deep buffer may have held its bytes. The next one gets longer.
	Hasty bool
	Took  time.Duration
}

// verdict is what an outcome says about an attempt's items.
type verdict struct {
	Outcome
	blame      wire.Verdict
	retryAfter time.Duration
	// taken counts the items, from the first, that the destination has. With declined set it has no other.
	taken    int
	declined bool
	// itemised means that each item has a final verdict, and tookOthers that some of those are successes.
	itemised, tookOthers bool
}

func (v verdict) blamesEntries() bool { return v.blame != wire.Unavailable }

func judge(o Outcome, count int) verdict {
	partial, isPartial := errors.AsType[*wire.Partial](o.Err)
	if failure, ok := errors.AsType[*wire.Failure](o.Err); ok && !isPartial {
		return verdict{Outcome: o, blame: failure.Verdict, retryAfter: failure.RetryAfter, taken: min(failure.Accepted, count), declined: true}
	} else if !isPartial {
		return verdict{Outcome: o}
	}
	v := verdict{Outcome: o, blame: wire.Refused}
	items := partial.Entries[:min(len(partial.Entries), count)]
	for i, failure := range items {
		if failure == nil && v.taken == i {
			v.taken++
		} else if failure != nil && failure.Verdict == wire.Unavailable {
			v.blame, v.retryAfter = wire.Unavailable, max(v.retryAfter, failure.RetryAfter)
		}
	}
	v.itemised = v.blamesEntries() && len(items) > 0
	v.tookOthers = v.blamesEntries() && (slices.Contains(items, nil) || len(items) == 0 && partial.Dropped < count)
	return v
}

// Answer takes the end of an attempt. If it returns an error, the entries that this blames are to be rejected.
func (p *Plan) Answer(now time.Time, a *Attempt, o Outcome) (rejection error) {
	defer p.settle(now)
	p.flying = slices.DeleteFunc(p.flying, func(other *Attempt) bool { return other == a })
	v := judge(o, len(a.Items))
	p.noteUnsure(a, v)
	switch {
	case v.Interrupted:
		return nil
	case v.Err == nil, v.taken > 0 && v.taken == len(a.Items), a.Kind == Urgent && v.tookOthers:
		p.accept(now, a, v.Took)
		return nil
	case a.Kind == Entries && (v.tookOthers || v.itemised && p.hasProof(a)):
		return v.Err
	case a.Kind == Entries && v.taken > 0:
		p.accept(now, p.keepFirst(a, v.taken), v.Took)
	}
	return p.notTaken(now, a, v)
}

// noteUnsure records what the destination may have beyond the cursor, so that no notice calls it certainly lost.
func (p *Plan) noteUnsure(a *Attempt, v verdict) {
	if a.Kind == Urgent && (!v.declined || v.taken > 0) {
		p.cursor.Unsure = max(p.cursor.Unsure, a.Items[len(a.Items)-1].Seq)
	} else if a.Kind <= Probe && v.Err != nil && !v.declined {
		p.markUnsure(p.batchAt(a.From))
	}
}

// notTaken acts alike on an attempt of any kind. One that is refused is halved, and one that fails is
// retried, until a single entry is in the way.
func (p *Plan) notTaken(now time.Time, a *Attempt, v verdict) (rejection error) {
	p.width.batches = 1
	if a.Probe {
		p.probeFailed(a)
	}
	size := &p.laneOf(a).size
	switch {
	case !v.blamesEntries():
		p.fail(now, a, v)
	case a.Kind == Heartbeat:
		p.noteError(now, v)
	case a.Heartbeat != nil:
		// The entries are judged without it, even if the answer took so long that another is due.
		p.batchAt(a.From).Heartbeat = nil
		return nil
	case len(a.Items) == 0:
		p.fail(now, a, v) // it has only a note
	case len(a.Items) == 1:
	case v.itemised || v.taken > 0:
		size.shrink(0, bisecting) // the next entry is known to be refused
	case v.blame == wire.TooLarge:
		size.shrink(a.Size, afterTooBig)
	default:
		size.shrink(a.Size, bisecting)
	}
	if p.isInTheWay(a, v) {
		return p.getPast(now, a, v)
	}
	return nil
}

func (p *Plan) accept(now time.Time, a *Attempt, took time.Duration) {
	p.state.LargestSize = max(p.state.LargestSize, a.Size)
	p.state.LargestWire = max(p.state.LargestWire, a.Wire)
	p.noteSuccess(now, a)
	if a.Probe {
		p.state.Obstacle.Proofs++
		p.dirty = true
		p.search.retryFirst()
	}
	switch a.Kind {
	case Entries, Probe:
		p.count(len(a.Items))
		p.batchAt(a.From).Status = progress.Accepted
		p.level.sent(a.Size, took/time.Duration(a.beside+1))
		p.grown = max(p.grown, grownAfter(a.Size, took))
		p.width.succeed(a, took, p.MaxInFlight)
	case Notice:
		p.passLosses(a)
	case Urgent:
		p.state.Urgent = a.Last
	case Resend:
		if p.cursor.Rejected > 0 {
			p.cursor.Rejected--
			p.count(1)
		}
	}
	if len(a.Items) > 0 {
		p.laneOf(a).size.grow(a.Size)
	}
}

func (p *Plan) count(delivered int) {
	p.cursor.Delivered += uint64(delivered)
	p.state.Traffic.Entries += uint64(delivered)
	p.dirty = true
}

// passLosses is done with the losses that a carried.
func (p *Plan) passLosses(a *Attempt) {
	b, rest := p.batchAt(a.From), *a.Notice
	rest.Told += len(a.Items)
	b.Notice, b.Unsure = &rest, false
	p.dirty = true
	if rest.Told == len(rest.Losses) {
		b.Status = progress.Accepted
	}
}

// keepFirst cuts a batch off after so many items, and returns it. The rest will be read again.
func (p *Plan) keepFirst(a *Attempt, count int) *Attempt {
	first, last := *a, a.Items[count-1]
	first.Items, first.Size = a.Items[:count], a.Size*count/len(a.Items)
	first.Last, first.Sent, first.Filtered = last.Seq, uint64(count), last.Filtered
	first.Relayed, first.Heartbeat = countRelayed(first.Items, nil), nil
	p.place(first.Batch)
	return &first
}

// Rejected says that so many of an attempt's items are now kept on disk. The destination is told of the
// losses next. There are none for a notice, since a refused notice begets no other.
func (p *Plan) Rejected(now time.Time, a *Attempt, count int, losses []entry.Loss) {
	defer p.settle(now)
	p.cursor.Rejected += uint64(count)
	p.endSearch()
	p.inOrder.size.grow(p.inOrder.size.failed) // what failed may have been this entry alone
	p.health.notBefore = time.Time{}
	if a.Kind == Notice {
		p.passLosses(a)
		return
	}
	if taken := len(a.Items) - count; taken > 0 {
		p.count(taken)
		p.noteSuccess(now, a)
	} else {
		a = p.keepFirst(a, count) // a seal's reader expects the range of a notice to end with its loss
	}
	if len(losses) > 0 {
		a.Relayed = countRelayed(a.Items, losses)
		p.placeNotice(now, a.Batch, losses)
	} else {
		p.batchAt(a.From).Status = progress.Skipped
	}
}
