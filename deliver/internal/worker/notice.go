package worker

import (
	"fmt"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxNotices is the most losses in one batch, which keeps it small whatever the destination's limits.
const maxNotices = 32

func isNotice(f *cursor.Flight) bool { return f != nil && f.Notice != nil }

// canWiden reports whether a notice of eviction should grow to cover later ones. One that the
// destination may already have must stay as it is, or entries would be counted twice.
func (w *Worker) canWiden(f *cursor.Flight, info spool.Info) bool {
	return w.declined && f.Notice.Told == 0 && f.Notice.Losses[0].Reason == entry.Evicted && f.Last+1 < info.First && f.Last+1 != w.cursor.Ahead &&
		f.Last+1 != w.env.Spool.StreamOf(f.Last).End
}

// report makes the notice for a gap that follows the cursor.
func (w *Worker) report(gap *spool.Gap) *batch {
	if ahead := w.cursor.Ahead; ahead > gap.First {
		gap.Last = min(gap.Last, ahead-1)
	}
	stream := w.env.Spool.StreamOf(gap.First)
	gap.Last = min(gap.Last, stream.End-1)
	now := time.Now()
	loss := entry.Loss{
		Reason: gap.Reason, Count: new(gap.Last - gap.First + 1), FirstSeq: gap.First, LastSeq: gap.Last,
		OutageStart: w.cursor.Time, OutageEnd: now,
	}
	if stream.First == gap.First {
		loss.CopiedFrom = stream.CopiedFrom
	}
	if f := w.cursor.Flight; isNotice(f) {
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
	w.launchNotice(gap.Last, append([]entry.Loss{loss}, w.env.Spool.Losses(gap.First, gap.Last)...))
	return w.noticeBatch()
}

// launchNotice makes the losses what the destination gets next. The cursor then moves to last.
func (w *Worker) launchNotice(last uint64, losses []entry.Loss) {
	w.discard()
	saved := &cursor.Notice{Self: w.env.Self, RunID: w.env.Self.RunID, Losses: losses}
	w.launch(&cursor.Flight{Last: last, Time: time.Now().UTC(), Notice: saved})
}

// noticeEntries visits the entries of the flight's next batch. The flight is a notice.
func (w *Worker) noticeEntries(visit func(e *entry.Entry, id string)) {
	f := w.cursor.Flight
	own, told := f.Notice.Losses[0], f.Notice.Told
	for i := told; i < min(told+min(w.BatchSize, maxNotices), len(f.Notice.Losses)); i++ {
		// Each run of rejected entries names its own notice, since a replay may have other runs follow the first.
		if own.Reason == entry.Rejected {
			own = f.Notice.Losses[i]
		}
		id := fmt.Sprintf("%s:%s-%d-%d", w.env.Spool.StreamOf(own.FirstSeq).ID, own.Reason, own.FirstSeq, own.LastSeq)
		if i > 0 && own.Reason != entry.Rejected {
			id += fmt.Sprintf("-%d", i)
		}
		e := f.Notice.Self.Lost(f.Notice.Losses[i], f.Time)
		e.RunID = f.Notice.RunID
		visit(&e, id)
	}
}

func (w *Worker) noticeBatch() *batch {
	f := w.cursor.Flight
	tag := string(f.Notice.Losses[0].Reason)
	if f.Notice.Told > 0 {
		tag += "-" + strconv.Itoa(f.Notice.Told)
	}
	b := w.single(notice, tag, f.Last)
	b.Last, b.endTime = f.Last, f.Notice.Losses[0].OutageStart
	if loss := f.Notice.Losses[0]; f.Notice.Told == 0 {
		b.Elsewhere = loss.LastSeq - loss.FirstSeq + 1
	}
	w.noticeEntries(b.add)
	return b
}

// passNotice is done with so many of the flight's losses. After the last, the cursor passes its range.
func (w *Worker) passNotice(count int) {
	f, rest := *w.cursor.Flight, *w.cursor.Flight.Notice
	w.search = search{}
	if rest.Told += count; rest.Told < len(rest.Losses) {
		f.Notice = &rest
		w.launch(&f)
		return
	}
	if loss := rest.Losses[0]; loss.Reason != entry.Rejected {
		if w.cursor.Lost += *loss.Count; loss.Unconfirmed == 0 {
			w.cursor.Account = w.accountThrough(f.Last, *loss.Count)
		}
	}
	w.settle(f.Last)
	w.limits.relax(f.Last)
}
