package plan

import (
	"cmp"
	"time"

	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// stampLife is how long a batch keeps its stamp. A store that drops old entries would drop a batch
	// that still had the stamp from the start of an outage.
	stampLife = 15 * time.Minute
	// A request has up to maxNotices losses, each of about noticeSize bytes.
	maxNotices, noticeSize = 32, 1 << 10
)

// Found is what a read gave.
type Found struct {
	Items []Item
	// Last is the last entry that was looked at. Closed means that a limit ended the read, and not the spool's end.
	Last, Filtered uint64
	Size           int
	Closed         bool
	// Note means that the batch ends in an entry which is not among the items, and is sent even without them.
	Note bool
	// These are when entry From, the first item and entry Last were collected.
	Oldest, Start, End time.Time
	// Stamp is the time that the batch was encoded with, if it was prepared in advance.
	Stamp time.Time
	// Losses is set if the entries up to Last are gone: their own loss, and then the notices that were among them.
	Losses []entry.Loss
}

// Draft returns the attempt that a read would lead to if its entries had never been sent. It changes nothing.
func (p *Plan) Draft(now time.Time, r Read, f Found) *Attempt {
	return &Attempt{Kind: r.Kind, Items: f.Items, Batch: progress.Batch{
		From: r.From, Last: f.Last, Covered: p.coveredBefore(r.From), Probe: r.Kind == Probe, Sent: uint64(len(f.Items)), Filtered: f.Filtered,
		Relayed: countRelayed(f.Items, nil), Start: f.Start, End: f.End, Stamp: p.freshStamp(now, f.Stamp), Best: r.Best || !f.Closed && p.best(false),
	}}
}

// Found returns the attempt that a read leads to, or nil.
func (p *Plan) Found(now time.Time, r Read, f Found) *Attempt {
	defer p.settle(now)
	a := p.Draft(now, r, f)
	switch {
	case r.Kind == Urgent && len(f.Items) == 0:
		p.state.Urgent = f.Last
		return nil
	case r.Kind == Urgent:
		p.state.Urgent = f.Items[0].Seq - 1
	case r.Kind == Probe && len(f.Items) == 0:
		return p.foundNoProbe(now, r, f)
	case r.Kind == Entries && len(f.Losses) > 0:
		p.declare(now, a.Batch, f.Losses)
		return nil
	case r.Kind == Entries && !p.foundEntries(now, a, f):
		return nil
	}
	a.Stamp = p.freshStamp(now, a.Stamp)
	return a
}

// foundEntries reports whether a is to be sent now.
func (p *Plan) foundEntries(now time.Time, a *Attempt, f Found) bool {
	if p.partial.from != a.From {
		// An entry from before a restart, or from a clock that has been set back, waits no longer.
		p.partial = partial{from: a.From, due: now.Add(p.ReportInterval - max(0, now.Sub(f.Oldest)))}
	}
	p.partial.last = f.Last
	switch before := p.batchAt(a.From); {
	case !f.Closed && p.waitsForMore(now, a.From):
		return false
	case len(f.Items) == 0 && !f.Note:
		a.Status = progress.Skipped
		p.place(a.Batch)
		return false
	case before != nil && before.Last == a.Last:
		a.Best, a.Stamp, a.Unsure = before.Best, before.Stamp, before.Unsure
		a.Heartbeat = p.resentRider(now, a, before.Heartbeat)
	case a.From <= p.sentUpTo:
		a.Stamp = p.stamp // a store that took a part of an earlier batch can then tell the repeats
	default:
		a.Heartbeat = p.rider(now, a, f.Size)
	}
	return true
}

// freshStamp returns the stamp, or now in the place of one that is old.
func (p *Plan) freshStamp(now, stamp time.Time) time.Time {
	switch {
	case !p.Stamped:
		return time.Time{}
	case now.Sub(stamp).Abs() > stampLife:
		return now.Round(0).UTC() // with no monotonic reading, since that clock stops while a machine sleeps
	}
	return stamp
}

// declare puts a notice in the place of a range that is gone.
func (p *Plan) declare(now time.Time, b progress.Batch, losses []entry.Loss) {
	own := &losses[0]
	own.OutageStart = p.cursor.Time
	if before := p.batchAt(b.From); before != nil && before.Notice != nil {
		own.OutageStart = before.Notice.Losses[0].OutageStart
	} else if before != nil {
		own.OutageStart = before.Start
	}
	own.OutageEnd = cmp.Or(own.OutageEnd, now)
	own.OutageStart = earlier(own.OutageStart, own.OutageEnd)
	unsure := p.cursor.Unsure
	if p.Busy() {
		unsure = max(unsure, p.urgent.sentUpTo)
	}
	if unsure >= b.From {
		own.Unconfirmed = min(unsure, b.Last) - b.From + 1
	}
	if stream := p.StreamOf(b.From); stream.First == b.From {
		own.CopiedFrom = stream.CopiedFrom
	}
	b.Sent = b.Last - b.From + 1
	p.placeNotice(now, b, losses)
}

// placeNotice makes b a notice of the losses.
func (p *Plan) placeNotice(now time.Time, b progress.Batch, losses []entry.Loss) {
	p.place(progress.Batch{
		From: b.From, Last: b.Last, Covered: b.Covered, Sent: b.Sent, Filtered: b.Filtered, Relayed: b.Relayed, Start: now.UTC(), End: b.End,
		Best: p.best(false), Notice: &progress.Notice{Self: p.Self, RunID: p.Self.RunID, Losses: losses},
	})
}

// canWiden reports whether a notice of eviction should grow to cover later ones. One that the
// destination may already have must stay as it is, or entries would be counted twice.
func (p *Plan) canWiden(b *progress.Batch) bool {
	isUntold := !b.Unsure && b.Notice.Told == 0
	return isUntold && b.Notice.Losses[0].Reason == entry.Evicted && b.Last+1 < p.spool.First && b.Last < p.readFrom(Entries, b.From).GapUpTo
}

// noticeAttempt returns the request for the next of a notice's losses.
func (p *Plan) noticeAttempt(now time.Time, b progress.Batch) *Attempt {
	b.Stamp = p.freshStamp(now, b.Stamp)
	fitting := max(1, p.inOrder.size.within(p.MaxBatchBytes)/noticeSize)
	return &Attempt{Kind: Notice, Batch: b, Items: make([]Item, min(len(b.Notice.Losses)-b.Notice.Told, p.BatchSize, maxNotices, fitting))}
}
