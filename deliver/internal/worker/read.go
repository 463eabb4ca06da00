package worker

import (
	"errors"
	"io"
	"runtime"

	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// maxSkipped ends a read that has passed this many entries, so that the spool can free them.
	maxSkipped = 50_000
	// bufferSlack is how far beyond the byte limit a buffer may be, and still be used again.
	bufferSlack = 2 << 20
)

// fetch returns the batch of a read. The one that was read last goes on from where it stopped.
func (w *Worker) fetch(r plan.Read) (*batch, error) {
	b := w.next
	if b == nil || b.read != r || b.Schema != w.Sender.Schema() || b.NodeID != w.env.NodeID() {
		if r.Kind == plan.Entries {
			w.recycle(b)
		}
		b = w.newBatch(r.From)
		b.read, b.found.Last = r, r.From-1
	}
	if r.Kind == plan.Entries {
		w.next = b
	}
	if first := w.env.Spool.Info().First; b.found.Last < r.From && r.From < first {
		w.foundGap(b, &spool.Gap{Reason: entry.Evicted, First: r.From, Last: first - 1})
	}
	return b, w.fill(b)
}

// fill adds entries to b until it is closed or the spool has no more.
func (w *Worker) fill(b *batch) error {
	r, f, reader := b.read, &b.found, w.reader
	if r.Kind == plan.Urgent {
		reader = w.urgentReader
	}
	reader.MoveTo(f.Last + 1)
	for !f.Closed {
		e, err := reader.Next()
		gap, isGap := errors.AsType[*spool.Gap](err)
		switch {
		case isGap && f.Last < r.From:
			w.foundGap(b, gap)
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
		if (r.Kind != plan.Urgent || w.Filter.IsUrgent(e)) && w.wants(e) {
			if !w.addWithin(b, e, r.MaxBytes) {
				f.Closed = true
				return nil
			}
			f.Items = append(f.Items, plan.Item{Seq: e.Seq, Filtered: f.Filtered})
			f.Start, f.Size = b.Time, len(b.Lines)
		} else if e.Source != entry.SourceSelf {
			f.Filtered++
		}
		f.Last, f.End = e.Seq, e.ObservedAt
		isFull := len(f.Items) > 0 && (len(f.Items) >= r.MaxCount || f.Size >= r.MaxBytes)
		f.Closed = isFull || f.Filtered >= maxSkipped || f.Last == r.UpTo
	}
	return nil
}

// wants reports whether e goes to the destination, and applies the destination's policy to it.
func (w *Worker) wants(e *entry.Entry) bool {
	if e.Source == entry.SourceSelf {
		return e.IsLoss() || w.WantsOwnEvents() || (e.Sealed || e.IsCheckpoint()) && w.hasIDs()
	}
	return w.Filter.Keep(e)
}

// addWithin adds e, unless that takes a batch which is not empty above maxBytes.
func (w *Worker) addWithin(b *batch, e *entry.Entry, maxBytes int) bool {
	size, count := len(b.Lines), len(b.Items)
	if count > 0 && len(e.Raw) > max(maxBytes, bufferSlack) {
		return false // not worth encoding to find out
	}
	w.add(b, e, "")
	if count > 0 && len(b.Lines) > maxBytes {
		b.Lines, b.Items = b.Lines[:size], b.Items[:count]
	}
	return len(b.Items) > count
}

// foundGap makes b the report of entries that are gone. It is not kept, since the gap may grow.
func (w *Worker) foundGap(b *batch, gap *spool.Gap) {
	last := min(gap.Last, b.read.GapUpTo)
	own := entry.Loss{Reason: gap.Reason, Count: new(last - gap.First + 1), FirstSeq: gap.First, LastSeq: last}
	w.reader.MoveTo(last + 1)
	if survivor, err := w.reader.Next(); err == nil {
		own.OutageEnd = survivor.ObservedAt
	}
	b.found = plan.Found{Last: last, Closed: true, Losses: append([]entry.Loss{own}, w.env.Spool.Losses(gap.First, last)...)}
	w.next = nil
}

// recycle keeps the buffers of a batch that is done with, unless they are far above the usual.
func (w *Worker) recycle(b *batch) {
	if b == nil || max(cap(b.Lines), cap(b.Body)) > int(w.MaxBatchBytes)+bufferSlack {
		return
	}
	w.spare.Items, w.spare.Body = b.Items, b.Body
	if b.Lines != nil {
		w.spare.Lines = b.Lines
	}
}

// release lets go of all memory and files. It comes when nothing has been read for a while.
func (w *Worker) release() {
	w.next, w.spare = nil, wire.Batch{}
	w.reader.Close()
	w.urgentReader.Close()
	w.Filter.Release()
}

func (w *Worker) takeTurn() {
	if !w.hasTurn {
		w.env.Large <- struct{}{}
		w.hasTurn = true
	}
}

// dropHuge lets go of the huge entry that was read, if any. Its buffers are collected at once, so that
// the next step reuses their memory; a collection costs far less than encoding the entry does.
func (w *Worker) dropHuge() {
	if w.hasTurn {
		w.reader.Close()
		w.urgentReader.Close()
		w.Filter.Release()
		runtime.GC()
	}
}

func (w *Worker) endTurn() {
	w.dropHuge()
	if w.hasTurn {
		w.hasTurn = false
		<-w.env.Large
	}
}
