package batch

import (
	"errors"
	"fmt"
	"io"

	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxSkipped ends a read that has passed this many entries, so that the spool can free them.
const maxSkipped = 50_000

// Fetch returns the batch of a read. The one that was read last goes on from where it stopped.
func (bl *Builder) Fetch(r plan.Read) (*Batch, error) {
	b := bl.next
	if b == nil || b.read != r || b.Schema != bl.Sender.Schema() || b.NodeID != bl.NodeID() {
		if r.Kind == plan.Entries {
			bl.next = nil
			bl.Recycle(b)
		}
		b = bl.New(r.From)
		b.read, b.Found.Last = r, r.From-1
		b.Best, b.Tag = r.Best, withReplays("", r.Replays) // for the frames that it fills
	}
	if r.Kind == plan.Entries {
		bl.next = b
	}
	if first := bl.Spool.Info().First; b.Found.Last < r.From && r.From < first {
		bl.foundGap(b, &spool.Gap{Reason: entry.Evicted, First: r.From, Last: first - 1})
	}
	return b, bl.fill(b)
}

// fill adds entries to b until it is closed or the spool has no more.
func (bl *Builder) fill(b *Batch) error {
	r, f := b.read, &b.Found
	reader := bl.reader(r.Kind, f.Last+1)
	for !f.Closed {
		e, err := reader.Next()
		gap, isGap := errors.AsType[*spool.Gap](err)
		switch {
		case isGap && f.Last < r.From:
			bl.foundGap(b, gap)
			return nil
		case isGap:
			f.Closed = true
			return nil
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		if f.Last < r.From {
			f.Oldest = e.ObservedAt
		}
		if (r.Kind != plan.Urgent || bl.isUrgent(e)) && bl.wants(e) {
			if !bl.addWithin(b, e, r.MaxBytes) {
				f.Closed = true
				return nil
			}
			f.Items = append(f.Items, plan.Item{Seq: e.Seq, Filtered: f.Filtered, Relayed: e.Origin.IsRelayed()})
			f.Start, f.Size = b.Time, b.size()
		} else if e.Source != entry.SourceSelf {
			f.Filtered++
			bl.noteFiltered(b, e)
		}
		f.Last, f.End = e.Seq, e.ObservedAt
		isFull := len(f.Items) > 0 && (len(f.Items) >= r.MaxCount || f.Size >= r.MaxBytes)
		f.Closed = isFull || f.Filtered >= maxSkipped || b.hasFullNote() || f.Last == r.UpTo
	}
	return nil
}

// isUrgent is false for an entry with documents that its node derived, since those cannot be marked.
func (bl *Builder) isUrgent(e *entry.Entry) bool {
	return (e.Derived == nil || e.Origin.Ahead) && bl.Filter.IsUrgent(e)
}

// wants reports whether e goes to the destination, and applies the destination's policy to it.
func (bl *Builder) wants(e *entry.Entry) bool {
	switch {
	case e.Origin.Ahead && !bl.HasIDs:
		return false // nothing would tell it from the copy that comes in its turn
	case e.Source == entry.SourceSelf:
		return e.IsLoss() || e.IsNodeAlarm() || bl.OwnEvents || (e.Sealed || e.IsCheckpoint()) && bl.HasIDs
	}
	reducedByNode := e.Reduced
	e.Reduced = false
	keep := bl.Filter.Keep(e)
	if e.Reduced {
		e.Derived = nil // it has what the policy removed
	}
	e.Reduced = e.Reduced || reducedByNode
	return keep
}

// addWithin adds e, unless that takes a batch which is not empty above maxBytes, or mixes nodes that must be apart.
func (bl *Builder) addWithin(b *Batch, e *entry.Entry, maxBytes int) bool {
	if b.open != nil {
		fits := b.size() == 0 || b.size()+relay.SizeOf(e) <= maxBytes
		if fits {
			bl.add(b, e, "")
		}
		return fits
	}
	size, count := len(b.Lines), len(b.Items)
	if count > 0 && len(e.Raw) > max(maxBytes, bufferSlack) {
		return false // not worth encoding to find out
	}
	if _, single := bl.Sender.(wire.SingleNode); single && count > 0 && e.Origin.NodeID != b.Items[0].Origin.NodeID {
		return false
	}
	bl.add(b, e, "")
	if count > 0 && len(b.Lines) > maxBytes {
		b.Lines, b.Items = b.Lines[:size], b.Items[:count]
	}
	return len(b.Items) > count
}

// foundGap makes b the report of entries that are gone. It is not kept, since the gap may grow.
func (bl *Builder) foundGap(b *Batch, gap *spool.Gap) {
	last := min(gap.Last, b.read.GapUpTo)
	own := entry.Loss{Reason: gap.Reason, Count: new(last - gap.First + 1), FirstSeq: gap.First, LastSeq: last}
	if survivor, err := bl.reader(b.read.Kind, last+1).Next(); err == nil {
		own.OutageEnd = survivor.ObservedAt
	}
	b.Found = plan.Found{Last: last, Closed: true, Losses: append([]entry.Loss{own}, bl.Spool.Losses(gap.First, last)...)}
	if b == bl.next {
		bl.next = nil
	}
}

// Each visits the entries of an attempt again, as the destination was sent them.
func (bl *Builder) Each(a *plan.Attempt, visit func(e *entry.Entry, id string)) error {
	if a.Kind == plan.Notice {
		bl.eachLoss(a, visit)
		return nil
	}
	for _, item := range a.Items {
		e, err := bl.reader(a.Kind, item.Seq).Next()
		if err != nil {
			return err
		}
		bl.wants(e)
		visit(e, fmt.Sprintf("%s:%d", bl.Spool.StreamOf(e.Seq).ID, e.Seq))
	}
	return nil
}
