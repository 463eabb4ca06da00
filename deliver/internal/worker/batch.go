package worker

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// batch is a wire.Batch with the read that it came from.
type batch struct {
	wire.Batch
	read  plan.Read
	found plan.Found
	// encodedFor is the attempt that Body was made for, if any.
	encodedFor *plan.Attempt
}

// newBatch returns an empty batch with the spool id of entry seq.
func (w *Worker) newBatch(seq uint64) *batch {
	stream, spare := w.env.Spool.StreamOf(seq), w.spare
	w.spare = wire.Batch{}
	return &batch{Batch: wire.Batch{
		SpoolID: stream.ID, CopiedFrom: stream.CopiedFrom, CopiedAt: stream.First, NodeID: w.env.NodeID(), Schema: w.Sender.Schema(),
		Lines: spare.Lines[:0], Items: spare.Items[:0], Body: spare.Body[:0],
	}}
}

// add appends e. ownID is the id of an entry that has no sequence number.
func (w *Worker) add(b *batch, e *entry.Entry, ownID string) {
	start, i := len(b.Lines), len(b.Items)
	origin := schema.Origin{SpoolID: b.SpoolID, NodeID: b.NodeID, OwnID: ownID, Ahead: b.read.Kind == plan.Urgent}
	// A little more than e usually takes, so that a huge line is not grown in steps.
	b.Lines = schema.Append(slices.Grow(b.Lines, len(e.Raw)+len(e.Raw)/8+len(e.Detail)+1024), b.Schema, e, origin)
	b.Items = append(b.Items, wire.Item{Seq: e.Seq, OwnID: ownID, Timestamp: e.Timestamp, Source: e.Source, Hostname: e.Hostname, RunID: e.RunID})
	if bounded, ok := w.Sender.(wire.Bounded); ok && len(b.Lines)-start > bounded.Room(&b.Batch, i) {
		b.Lines = schema.AppendShortened(b.Lines[:start], b.Schema, e, origin, bounded.Room(&b.Batch, i))
	}
	b.Lines = append(b.Lines, '\n')
	b.Items[i].End = len(b.Lines)
	if i == 0 {
		b.Time = e.ObservedAt
	}
}

// eachLoss visits the LOST_AUDIT entries of an attempt at a notice.
func (w *Worker) eachLoss(a *plan.Attempt, visit func(e *entry.Entry, id string)) {
	notice := a.Notice
	for i := notice.Told; i < notice.Told+len(a.Items); i++ {
		named, suffix := notice.Losses[0], ""
		if named.Reason == entry.Rejected {
			named = notice.Losses[i] // each run names its own, since a replay may have other runs follow the first
		} else if i > 0 {
			suffix = "-" + strconv.Itoa(i)
		}
		e := notice.Self.Lost(notice.Losses[i], a.Start)
		e.RunID = notice.RunID
		visit(&e, fmt.Sprintf("%s:%s-%d-%d%s", w.env.Spool.StreamOf(named.FirstSeq).ID, named.Reason, named.FirstSeq, named.LastSeq, suffix))
	}
}

// resentBatch returns the batch of one entry that was rejected.
func (w *Worker) resentBatch(r cursor.Rejected) *batch {
	b := w.newBatch(cmp.Or(r.Entry.Seq, w.plan.Cursor().Seq+1))
	b.Tag = fmt.Sprintf("resent-%.6x", sha256.Sum256([]byte(r.ID)))
	if r.Entry.Seq == 0 {
		w.add(b, &r.Entry, r.ID)
		return b
	}
	if id, _, _ := strings.Cut(r.ID, ":"); id != b.SpoolID {
		b.SpoolID, b.CopiedFrom, b.CopiedAt = id, "", 0 // a stream that the spool has forgotten
	}
	w.add(b, &r.Entry, "")
	return b
}

// complete gives b the range and the tag of a, and the entries that a has beside those of the spool.
func (w *Worker) complete(b *batch, a *plan.Attempt) {
	c, tag := w.plan.Cursor(), ""
	b.Covered, b.Stamp, b.Best = a.Covered, a.Stamp, a.Best
	if a.Kind > plan.Probe {
		b.Covered = c.Covered
	}
	b.First = max(b.Covered+1, b.CopiedAt)
	b.Last = b.First - 1
	switch a.Kind {
	case plan.Entries, plan.Probe:
		b.Last = a.Last
	case plan.Notice:
		own := a.Notice.Losses[0]
		b.Last, tag = a.Last, string(own.Reason)
		if a.Notice.Told > 0 {
			tag += "-" + strconv.Itoa(a.Notice.Told)
		} else {
			b.Elsewhere = own.LastSeq - own.FirstSeq + 1
		}
		w.eachLoss(a, func(e *entry.Entry, id string) { w.add(b, e, id) })
	case plan.Urgent:
		tag = fmt.Sprintf("ahead-%d", a.Items[0].Seq)
	case plan.Resend:
		tag = b.Tag
		if seq := b.Items[0].Seq; seq != 0 {
			b.First, b.Last = seq, seq
		}
	}
	a.Size = len(b.Lines)
	if beat := a.Heartbeat; beat != nil {
		name := fmt.Sprintf("heartbeat-%s-%d", beat.Self.RunID, beat.Number)
		w.add(b, new(beat.Self.Entry(entry.TypeHeartbeat, []byte(beat.Text), beat.Time)), b.SpoolID+":"+name)
		if a.Kind == plan.Heartbeat {
			tag = name
		}
	}
	if c.Replays > 0 {
		tag = strings.TrimPrefix(tag+"-replay-"+strconv.FormatUint(c.Replays, 10), "-")
	}
	b.Tag = tag
}

// encode makes b the request of a, unless it has been prepared as that.
func (w *Worker) encode(b *batch, a *plan.Attempt) error {
	if before := b.encodedFor; before != nil && before.Batch == a.Batch {
		a.Size, a.Wire = before.Size, before.Wire
		return nil
	}
	w.complete(b, a)
	w.dropHuge()
	if a.Size > plan.Large {
		b.Body = slices.Grow(b.Body[:0], len(b.Lines)) // at once, and not in steps
	}
	start := time.Now()
	if err := guarded(func() error { return w.Sender.Encode(&b.Batch) }); err != nil {
		return err
	}
	if a.Best {
		w.plan.Compressed(a.Size, time.Since(start))
	}
	a.Wire = cmp.Or(len(b.Body), len(b.Lines))
	b.encodedFor, b.found.Stamp = a, a.Stamp
	return nil
}
