package worker

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// maxSkipped ends a batch that has passed this many filtered entries, so that the spool can free them.
	maxSkipped = 50_000
	// maxKeptBuffer is the slack beyond the byte limit that a reused buffer may keep.
	maxKeptBuffer = 2 << 20
)

// purpose is why a batch is sent, which decides what its answer does.
type purpose int

const (
	entries   purpose = iota // the entries after the cursor
	notice                   // LOST_AUDIT for the range after the cursor
	probe                    // one later entry, to learn whether the destination refuses everything
	heartbeat                // one with no batch to ride on; it is not kept, and a retry makes another
	resent                   // one rejected entry, on the operator's request
)

// batch is a wire.Batch with what the worker needs to act on its answer.
type batch struct {
	wire.Batch
	purpose purpose
	// bounds is nil unless the sender limits the size of an entry.
	bounds wire.Bounded
	// from is the first entry that was looked at. First is earlier if filtered entries came before.
	from uint64
	// filtered is the count so far; filteredBefore has its value at each item.
	filtered       uint64
	filteredBefore []uint64
	// due is when the batch leaves though it is partial; endTime is when entry Last was collected.
	due, endTime time.Time
	// streamEnd is where the entries of another spool id begin.
	streamEnd uint64
	// closed means that it takes no more entries, and carrying that its last item is a heartbeat.
	closed, carrying, encoded bool
}

// reset makes b an empty batch whose entries begin at from, and whose range begins at first.
func (w *Worker) reset(b *batch, p purpose, first, from uint64) *batch {
	w.release(b)
	stream := w.env.Spool.StreamOf(from)
	*b = batch{purpose: p, from: from, streamEnd: stream.End, filteredBefore: b.filteredBefore[:0], Batch: wire.Batch{
		SpoolID: stream.ID, CopiedFrom: stream.CopiedFrom, CopiedAt: stream.First,
		NodeID: w.env.NodeID(), Schema: w.Sender.Schema(), First: max(first, stream.First), Last: from - 1, Covered: first - 1,
		Lines: b.Lines[:0], Items: b.Items[:0], Body: b.Body[:0],
	}}
	b.bounds, _ = w.Sender.(wire.Bounded)
	if w.cursor.Replays > 0 {
		b.Tag = "replay-" + strconv.FormatUint(w.cursor.Replays, 10)
	}
	return b
}

// single returns a new batch that is outside the order of entries, with the spool id of entry seq.
func (w *Worker) single(p purpose, tag string, seq uint64) *batch {
	b := w.reset(new(batch), p, w.cursor.Covered+1, seq)
	b.Last = b.First - 1
	if b.Tag != "" {
		tag += "-" + b.Tag
	}
	b.Tag = tag
	return b
}

func (b *batch) add(e *entry.Entry, ownID string) {
	if len(b.Items) == 0 {
		b.Time = e.ObservedAt
	}
	start, origin := len(b.Lines), schema.Origin{SpoolID: b.SpoolID, NodeID: b.NodeID, OwnID: ownID}
	b.Lines = schema.Append(slices.Grow(b.Lines, lineSize(e)), b.Schema, e, origin)
	b.Items = append(b.Items, wire.Item{
		Seq: e.Seq, OwnID: ownID, Timestamp: e.Timestamp, Source: e.Source, Hostname: e.Hostname, RunID: e.RunID,
	})
	last := len(b.Items) - 1
	if b.bounds != nil {
		if room := b.bounds.Room(&b.Batch, last); len(b.Lines)-start > room {
			b.Lines = schema.AppendShortened(b.Lines[:start], b.Schema, e, origin, room)
		}
	}
	b.Lines = append(b.Lines, '\n')
	b.Items[last].End = len(b.Lines)
	b.filteredBefore = append(b.filteredBefore, b.filtered)
}

// lineSize is a little more than e usually takes, so that a huge line is not grown in steps.
func lineSize(e *entry.Entry) int { return len(e.Raw) + len(e.Raw)/8 + len(e.Detail) + 1024 }

// size is that of the batch's lines, even once they have been let go.
func (b *batch) size() int {
	if len(b.Items) == 0 {
		return 0
	}
	return b.Items[len(b.Items)-1].End
}

// count is the number of items, less a heartbeat that rides along.
func (b *batch) count() int {
	if b.carrying {
		return len(b.Items) - 1
	}
	return len(b.Items)
}

func (b *batch) dropLast() {
	n := len(b.Items) - 1
	b.Lines, b.Items, b.filteredBefore = b.Lines[:b.Items[n-1].End], b.Items[:n], b.filteredBefore[:n]
}

// fill adds entries to b until it is closed or the spool has no more. With upTo set, b ends there at
// the latest. It returns a gap only if that is the first thing that b meets.
func (w *Worker) fill(b *batch, upTo uint64) (*spool.Gap, error) {
	maxCount, maxBytes := w.maxCount(), w.maxBytes()
	if upTo == 0 && w.heartbeatIsDue() {
		maxCount, maxBytes = maxCount-1, maxBytes-heartbeatSize
	}
	w.reader.MoveTo(b.Last + 1)
	for !b.closed {
		e, err := w.reader.Next()
		if gap, ok := errors.AsType[*spool.Gap](err); ok {
			if b.closed = b.Last >= b.from; b.closed {
				return nil, nil
			}
			return gap, nil
		} else if errors.Is(err, io.EOF) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		if b.due.IsZero() {
			// An entry from before a restart, or from a clock that has been set back, waits no longer.
			b.due = time.Now().Add(w.ReportInterval - max(0, time.Since(e.ObservedAt)))
		}
		if keep, counts := w.wants(e); keep {
			if b.closed = !b.addWithin(e, maxBytes); b.closed {
				break
			}
		} else if counts {
			b.filtered++
		} else if e.Seq == w.cursor.Ahead {
			b.Elsewhere++
		}
		b.Last, b.endTime = e.Seq, e.ObservedAt
		isFull := len(b.Items) > 0 && (len(b.Items) >= maxCount || b.size() >= maxBytes)
		b.closed = isFull || b.filtered >= maxSkipped || b.Last == upTo || b.Last == w.limits.suspectsEnd || b.Last+1 == b.streamEnd
	}
	return nil, nil
}

// addWithin adds e, unless that takes a batch which is not empty above maxBytes.
func (b *batch) addWithin(e *entry.Entry, maxBytes int) bool {
	if len(b.Items) > 0 && len(e.Raw) > max(maxBytes, maxKeptBuffer) {
		return false // not worth encoding to find out
	}
	if b.add(e, ""); len(b.Items) > 1 && b.size() > maxBytes {
		b.dropLast()
		return false
	}
	return true
}

// wants reports whether e goes to the destination and, if not, whether it counts as filtered.
func (w *Worker) wants(e *entry.Entry) (keep, counts bool) {
	switch {
	case e.Seq == w.cursor.Ahead:
		return false, false
	case e.Source == entry.SourceSelf:
		return e.IsLoss() || w.WantsOwnEvents() || (e.Sealed || e.IsCheckpoint()) && w.hasIDs(), false
	}
	return w.Filter.Keep(e), true
}

// discard forgets the batches that were made, keeping their memory.
func (w *Worker) discard() { w.current.from, w.following.from = 0, 0 }
