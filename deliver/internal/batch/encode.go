package batch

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

// add appends e. ownID is the id of an entry that has no sequence number.
func (bl *Builder) add(b *Batch, e *entry.Entry, ownID string) {
	origin := schema.Origin{SpoolID: b.SpoolID, NodeID: b.NodeID, OwnID: ownID, Ahead: b.read.Kind == plan.Urgent}
	if b.size() == 0 {
		b.Time = e.ObservedAt
	}
	if b.open != nil {
		b.addToFrame(e, origin)
		return
	}
	start, i := len(b.Lines), len(b.Items)
	// A little more than e usually takes, so that a huge line is not grown in steps.
	b.Lines = slices.Grow(b.Lines, len(e.Raw)+len(e.Raw)/8+len(e.Detail)+1024)
	b.Lines = schema.Append(b.Lines, b.Schema, e, origin)
	b.Items = append(b.Items, wire.Item{Seq: e.Seq, OwnID: ownID, Timestamp: e.Timestamp, Source: e.Source, Hostname: e.Hostname, RunID: e.RunID, Origin: e.Origin})
	if bounded, ok := bl.Sender.(wire.Bounded); ok && len(b.Lines)-start > bounded.Room(&b.Batch, i) {
		b.Lines = schema.AppendShortened(b.Lines[:start], b.Schema, e, origin, bounded.Room(&b.Batch, i))
	}
	b.Lines = append(b.Lines, '\n')
	b.Items[i].End = len(b.Lines)
}

// eachLoss visits the LOST_AUDIT entries of an attempt at a notice.
func (bl *Builder) eachLoss(a *plan.Attempt, visit func(e *entry.Entry, id string)) {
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
		visit(&e, fmt.Sprintf("%s:%s-%d-%d%s", bl.Spool.StreamOf(named.FirstSeq).ID, named.Reason, named.FirstSeq, named.LastSeq, suffix))
	}
}

// Resent returns the batch of one entry that was rejected. The cursor is at settled.
func (bl *Builder) Resent(r cursor.Rejected, settled uint64) *Batch {
	b := bl.New(cmp.Or(r.Entry.Seq, settled+1))
	b.Tag = fmt.Sprintf("resent-%.6x", sha256.Sum256([]byte(r.ID)))
	b.resent = r.Entry.Seq
	if r.Entry.Seq == 0 {
		bl.add(b, &r.Entry, r.ID)
		return b
	}
	if id, _, _ := strings.Cut(r.ID, ":"); id != b.SpoolID {
		b.SpoolID, b.CopiedFrom, b.CopiedAt = id, "", 0 // a stream that the spool has forgotten
	}
	bl.add(b, &r.Entry, "")
	return b
}

// complete gives b the range and the tag of a, and the entries that a has beside those of the spool.
func (bl *Builder) complete(b *Batch, a *plan.Attempt, c *cursor.Cursor) {
	var tag string
	b.Covered, b.Stamp, b.Best = a.Covered, a.Stamp, a.Best
	b.Settled, b.Unsure = c.Seq, c.Unsure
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
		bl.eachLoss(a, func(e *entry.Entry, id string) { bl.add(b, e, id) })
	case plan.Urgent:
		tag = fmt.Sprintf("ahead-%d", a.Items[0].Seq)
	case plan.Resend:
		tag = b.Tag
		if b.resent != 0 {
			b.First, b.Last = b.resent, b.resent
		}
	}
	if a.Kind != plan.Entries || b.Found.Closed {
		next := bl.Spool.Info().Next
		b.Pending = next - min(next, max(b.Last, c.Seq)+1)
	}
	bl.addNote(b)
	a.Size = b.size()
	if beat := a.Heartbeat; beat != nil {
		name := fmt.Sprintf("heartbeat-%s-%d", beat.Self.RunID, beat.Number)
		bl.add(b, new(beat.Self.Entry(entry.TypeHeartbeat, []byte(beat.Text), beat.Time)), b.SpoolID+":"+name)
		if a.Kind == plan.Heartbeat {
			tag = name
		}
	}
	b.Tag = withReplays(tag, c.Replays)
}

func withReplays(tag string, replays uint64) string {
	if replays == 0 {
		return tag
	}
	return strings.TrimPrefix(tag+"-replay-"+strconv.FormatUint(replays, 10), "-")
}

// Encode makes b the request of a, unless it has been prepared as that, and sets a's sizes. It returns how long the sender took.
func (bl *Builder) Encode(b *Batch, a *plan.Attempt, c cursor.Cursor) (took time.Duration, err error) {
	if before := b.encodedFor; before != nil && before.Batch == a.Batch {
		a.Size, a.Wire = before.Size, before.Wire
		return 0, nil
	}
	bl.complete(b, a, &c)
	bl.dropHuge()
	start := time.Now()
	if b.open != nil {
		a.Wire = b.setFrames()
	} else if a.Wire, err = bl.encodeLines(b); err != nil {
		return 0, err
	}
	b.encodedFor, b.Found.Stamp = a, a.Stamp
	return b.took + time.Since(start), nil
}

func (bl *Builder) encodeLines(b *Batch) (size int, err error) {
	if len(b.Lines) > max(plan.Large, bl.MaxBatchBytes) {
		b.Body = slices.Grow(b.Body[:0], len(b.Lines)) // at once, and not in steps
	}
	err = wire.Recovering(func() error { return bl.Sender.Encode(&b.Batch) })
	return cmp.Or(len(b.Body), len(b.Lines)), err
}
