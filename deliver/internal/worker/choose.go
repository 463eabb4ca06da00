package worker

import (
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// choose returns the batch to send now. If there is none, it returns when to look again, or the
// zero time if nothing is pending.
func (w *Worker) choose(info spool.Info) (b *batch, due time.Time, err error) {
	if b := w.nextResent(); b != nil {
		return b, due, nil
	}
	if w.search.probeNext {
		w.search.probeNext = false
		if w.heartbeatIsDue() {
			return w.heartbeatBatch(info), due, nil
		}
		if b, err := w.probeBatch(info); b != nil || err != nil {
			return b, due, err
		}
		w.backOff(0)
		return nil, w.notBefore, nil
	}
	if w.cursor.Ahead == w.cursor.Seq+1 {
		w.settle(w.cursor.Ahead)
	}
	from, flight := w.cursor.Seq+1, w.cursor.Flight
	if flight != nil && flight.Notice != nil && !w.canWiden(flight, info) {
		return w.noticeBatch(), due, nil
	}
	b = w.current
	isMade := b.from == from && b.Covered == w.cursor.Covered && b.Schema == w.Sender.Schema() && (flight != nil || b.NodeID == w.env.NodeID())
	// A slow destination gets the batch that was ready for it, or it might get nothing but notices.
	if from < info.First && !(isMade && w.health.answered && len(b.Items) > 0) {
		return w.report(&spool.Gap{Reason: entry.Evicted, First: from, Last: info.First - 1}), due, nil
	}

	if !isMade {
		w.reset(b, entries, w.cursor.Covered+1, from)
	}
	var upTo uint64
	if flight != nil {
		upTo = flight.Last
	}
	gap, err := w.fill(b, upTo)
	switch {
	case err != nil:
		return nil, due, fmt.Errorf("read the spool: %w", err)
	case gap != nil:
		return w.report(gap), due, nil
	case b.Last < from && w.heartbeatIsDue():
		return w.heartbeatBatch(info), due, nil
	case b.Last < from:
		return nil, due, nil
	case !b.closed && !info.Full && !w.finishing && !w.env.Once && info.Fault == nil && !w.heartbeatIsDue() && time.Now().Before(b.due):
		return nil, b.due, nil
	case len(b.Items) == 0:
		w.cursor.Filtered, w.cursor.Time = w.cursor.Filtered+b.filtered, b.endTime
		w.settle(b.Last)
		return nil, time.Now(), nil
	}
	b.closed = true
	if flight == nil || flight.Last != b.Last {
		w.launch(&cursor.Flight{Last: b.Last, Time: b.Time, Heartbeat: w.rider(b, info)})
	}
	if beat := w.cursor.Flight.Heartbeat; beat != nil && !b.carrying {
		b.addHeartbeat(beat)
		b.carrying, b.encoded = true, false
	}
	return b, due, nil
}

func (w *Worker) launch(f *cursor.Flight) {
	w.cursor.Flight, w.dirty, w.declined = f, true, true
}

// canWiden reports whether a notice of eviction should grow to cover later ones. One that the
// destination may already have must stay as it is, or entries would be counted twice.
func (w *Worker) canWiden(f *cursor.Flight, info spool.Info) bool {
	return w.declined && f.Notice.Losses[0].Reason == entry.Evicted && f.Last+1 < info.First && f.Last+1 != w.cursor.Ahead &&
		f.Last+1 != w.env.Spool.StreamOf(f.Last).End
}

// report makes the notice for a gap that follows the cursor.
func (w *Worker) report(gap *spool.Gap) *batch {
	if ahead := w.cursor.Ahead; ahead > gap.First {
		gap.Last = min(gap.Last, ahead-1)
	}
	gap.Last = min(gap.Last, w.env.Spool.StreamOf(gap.First).End-1)
	now := time.Now()
	loss := entry.Loss{
		Reason: gap.Reason, Count: new(gap.Last - gap.First + 1), FirstSeq: gap.First, LastSeq: gap.Last,
		OutageStart: w.cursor.Time, OutageEnd: now,
	}
	if f := w.cursor.Flight; f != nil && f.Notice != nil {
		loss.OutageStart = f.Notice.Losses[0].OutageStart
	} else if f != nil {
		loss.OutageStart = f.Time
	}
	w.reader.MoveTo(gap.Last + 1)
	if survivor, err := w.reader.Next(); err == nil {
		loss.OutageEnd = survivor.ObservedAt
	}
	loss.OutageStart = earlier(loss.OutageStart, loss.OutageEnd)
	if w.cursor.Unsure >= gap.First {
		loss.Unconfirmed = min(w.cursor.Unsure, gap.Last) - gap.First + 1
	}
	w.launchNotice(loss, w.env.Spool.Losses(gap.First, gap.Last)...)
	return w.noticeBatch()
}

func (w *Worker) launchNotice(loss entry.Loss, within ...entry.Loss) {
	w.discard()
	w.launch(&cursor.Flight{
		Last: loss.LastSeq, Time: time.Now().UTC(),
		Notice: &cursor.Notice{Self: w.env.Self, Losses: append([]entry.Loss{loss}, within...)},
	})
}

// noticeEntries visits the entries of the flight, which is a notice.
func (w *Worker) noticeEntries(visit func(e *entry.Entry, id string)) {
	f := w.cursor.Flight
	own := f.Notice.Losses[0]
	for i, loss := range f.Notice.Losses {
		id := fmt.Sprintf("%s:%s-%d-%d", w.env.Spool.StreamOf(own.FirstSeq).ID, own.Reason, own.FirstSeq, own.LastSeq)
		if i > 0 {
			id += fmt.Sprintf("-%d", i)
		}
		visit(new(f.Notice.Self.Lost(loss, f.Time)), id)
	}
}

func (w *Worker) noticeBatch() *batch {
	f := w.cursor.Flight
	b := w.single(notice, string(f.Notice.Losses[0].Reason), f.Last)
	b.Last, b.endTime = f.Last, f.Notice.Losses[0].OutageStart
	w.noticeEntries(b.add)
	return b
}
