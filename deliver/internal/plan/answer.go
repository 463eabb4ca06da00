package plan

import (
	"errors"
	"fmt"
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

// verdict is what an error says about an attempt's items.
type verdict struct {
	blame      wire.Verdict
	retryAfter time.Duration
	// taken counts the items, from the first, that the destination has. With declined set it has no other.
	taken    int
	declined bool
	// itemised means that each item has a final verdict, and tookOthers that some of those are successes.
	itemised, tookOthers bool
}

func (v verdict) blamesEntries() bool { return v.blame != wire.Unavailable }

func judge(err error, count int) (v verdict) {
	partial, isPartial := errors.AsType[*wire.Partial](err)
	if failure, ok := errors.AsType[*wire.Failure](err); ok && !isPartial {
		return verdict{blame: failure.Verdict, retryAfter: failure.RetryAfter, taken: min(failure.Accepted, count), declined: true}
	} else if !isPartial {
		return v
	}
	v.blame = wire.Refused
	for _, failure := range partial.Entries {
		if failure != nil && failure.Verdict == wire.Unavailable {
			v.blame, v.retryAfter = wire.Unavailable, max(v.retryAfter, failure.RetryAfter)
		}
	}
	items := partial.Entries[:min(len(partial.Entries), count)]
	for v.taken < len(items) && items[v.taken] == nil {
		v.taken++
	}
	v.itemised = v.blamesEntries() && len(items) > 0
	v.tookOthers = v.blamesEntries() && (slices.Contains(items, nil) || len(items) == 0 && partial.Dropped < count)
	return v
}

// Answer takes the end of an attempt. If it returns an error, the entries that this blames are to be rejected.
func (p *Plan) Answer(now time.Time, a *Attempt, o Outcome) (rejection error) {
	defer p.settle(now)
	p.flying = slices.DeleteFunc(p.flying, func(other *Attempt) bool { return other == a })
	v := judge(o.Err, len(a.Items))
	if a.Kind <= Probe && o.Err != nil && !v.declined {
		p.batchAt(a.From).Unsure = true
		if a.Kind != Notice {
			p.cursor.Unsure = max(p.cursor.Unsure, a.Last)
		}
	}
	switch {
	case a.Kind == Urgent:
		p.answerUrgent(now, a, o, v)
	case o.Interrupted:
	case o.Err == nil || a.Kind != Heartbeat && v.taken == len(a.Items):
		p.accept(now, a, o.Took)
	case a.Kind == Probe:
		p.probeFailed(now, a, o, v)
	case a.Kind <= Notice:
		return p.batchFailed(now, a, o, v)
	case v.blamesEntries():
		p.noteError(now, o.Err) // a refusal of this one says nothing about the backlog
		if a.Kind == Resend {
			return o.Err
		}
	default:
		p.fail(now, a, o, v)
		if a.Kind == Heartbeat {
			p.nextHeartbeat, p.saidLast = now, false // or a destination that is back would stay down
		}
		if a.Probe {
			p.search.missProof()
		}
		if a.Kind == Resend && a.Size > ordinarySize && p.inOrder.costly >= 2 {
			return o.Err // it stays rejected, and holds up nothing
		}
	}
	return nil
}

func (p *Plan) accept(now time.Time, a *Attempt, took time.Duration) {
	p.search.largest.size = max(p.search.largest.size, a.Size)
	p.search.largest.wire = max(p.search.largest.wire, a.Wire)
	// While entries are failing, a heartbeat that is taken does not make the destination count as up.
	p.noteSuccess(now, a.Kind != Heartbeat || a.Probe || len(p.state.Window) == 0)
	if a.Probe {
		p.search.proofs++
		p.search.retryFirst()
	}
	switch a.Kind {
	case Entries:
		p.count(len(a.Items))
		p.batchAt(a.From).Status = progress.Accepted
		p.inOrder.size.grow(a.Size)
		p.level.sent(a.Size, took/time.Duration(a.beside+1))
		p.width.succeed(a, took, p.MaxInFlight)
	case Notice:
		p.inOrder.size.grow(a.Size)
		p.passLosses(a)
	case Probe:
		p.count(1)
		p.batchAt(a.From).Status = progress.Accepted
	case Heartbeat:
		return
	case Resend:
		if p.cursor.Rejected > 0 {
			p.cursor.Rejected--
			p.count(1)
		}
	}
	p.dirty = true
}

func (p *Plan) count(delivered int) {
	p.cursor.Delivered += uint64(delivered)
	p.state.Traffic.Entries += uint64(delivered)
}

// passLosses is done with the losses that a carried.
func (p *Plan) passLosses(a *Attempt) {
	b, rest := p.batchAt(a.From), *a.Notice
	rest.Told += len(a.Items)
	b.Notice, b.Unsure = &rest, false
	if rest.Told == len(rest.Losses) {
		b.Status = progress.Accepted
	}
}

// batchFailed acts on a batch or a notice of which the destination did not take all.
func (p *Plan) batchFailed(now time.Time, a *Attempt, o Outcome, v verdict) (rejection error) {
	isAlone := len(a.Items) == 1
	isFirst := a.From == p.cursor.Seq+1
	switch {
	case a.Kind == Entries && (v.tookOthers || v.itemised && p.hasProof(a)):
		return o.Err
	case a.Kind == Entries && v.taken > 0:
		p.accept(now, p.keepFirst(a, v.taken), o.Took)
		if v.blamesEntries() {
			p.inOrder.size.shrink(0, bisecting) // it stopped at the entry that it refuses
		} else {
			p.fail(now, a, o, v)
		}
	case !v.blamesEntries():
		p.fail(now, a, o, v)
		if a.Kind == Entries && isAlone && isFirst && v.retryAfter == 0 && p.inOrder.costly >= p.search.tries() && p.search.suspects(now, a) {
			if p.search.proofs >= sizeProofs {
				return fmt.Errorf("its %d bytes kept failing alone while smaller requests got through: %v", a.Size, o.Err) //nolint:errorlint // A verdict within it is not about this entry.
			}
			p.beginProbe(now, a, false)
		}
	case a.Heartbeat != nil:
		// The entries are judged without it, even if the answer took so long that another is due.
		p.batchAt(a.From).Heartbeat = nil
	case v.itemised && !isAlone:
		p.inOrder.size.shrink(0, bisecting) // there is nothing to bisect for
	case v.blame == wire.TooLarge && !isAlone:
		p.inOrder.size.shrink(a.Size, afterTooBig)
	case !isAlone:
		p.inOrder.size.shrink(a.Size, bisecting)
	case v.blame == wire.TooLarge && a.Kind == Entries || p.hasProof(a):
		return o.Err
	case isFirst:
		p.noteError(now, o.Err)
		p.noteCost(now, o.Costly)
		p.beginProbe(now, a, true)
	}
	p.width.batches = 1
	return nil
}

// keepFirst cuts a batch off after so many items, and returns it. The rest will be read again.
func (p *Plan) keepFirst(a *Attempt, count int) *Attempt {
	first, last := *a, a.Items[count-1]
	first.Items, first.Size = a.Items[:count], a.Size*count/len(a.Items)
	first.Last, first.Sent, first.Filtered = last.Seq, uint64(count), last.Filtered
	first.Heartbeat = nil
	p.place(first.Batch)
	return &first
}

// Rejected says that so many of an attempt's items are now kept on disk. The destination is told of the
// losses next. There are none for a notice, since a refused notice begets no other.
func (p *Plan) Rejected(now time.Time, a *Attempt, count int, losses []entry.Loss) {
	defer p.settle(now)
	p.cursor.Rejected += uint64(count)
	p.search = search{largest: p.search.largest}
	p.inOrder.size.grow(p.inOrder.size.failed) // what failed may have been this entry alone
	p.health.notBefore = time.Time{}
	p.dirty = true
	if a.Kind == Notice {
		p.passLosses(a)
		return
	}
	if taken := len(a.Items) - count; taken > 0 {
		p.count(taken)
		p.noteSuccess(now, true)
	} else {
		a = p.keepFirst(a, count) // a seal's reader expects the range of a notice to end with its loss
	}
	if len(losses) > 0 {
		p.placeNotice(now, a.Batch, losses)
	} else {
		p.batchAt(a.From).Status = progress.Skipped
	}
}
