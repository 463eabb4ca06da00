package worker

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxPartNote bounds each note about a batch that was taken in part, since the cursor holds them all.
// The rejected entry has the whole answer.
const maxPartNote = 200

// reject sets aside the one entry, or the notice, that is left of b.
func (w *Worker) reject(b *batch, answer error) {
	if b.purpose == notice {
		w.rejectNotice(b, answer)
		return
	}
	last := len(b.Items) - 1
	loss, wasNotice, err := w.setAside(b, last, answer, w.keep)
	if w.discard(); err != nil {
		w.failToKeep(err)
		return
	}
	w.limits, w.search = limits{}, search{} // what was learned may have been about this entry alone
	w.cursor.Rejected++
	if w.cursor.Flight != nil {
		w.cursor.Filtered += b.filteredBefore[last]
	}
	w.tally(loss.LastSeq, 1)
	if wasNotice {
		w.settle(loss.LastSeq) // a refused notice begets no further notice
		return
	}
	w.settle(loss.LastSeq - 1)
	w.launchNotice(loss.LastSeq, []entry.Loss{loss})
}

func (w *Worker) rejectNotice(b *batch, answer error) {
	var keepErr error
	w.noticeEntries(func(e *entry.Entry, id string) {
		_, err := w.keep(e, id, answer)
		keepErr = errors.Join(keepErr, err)
	})
	if keepErr != nil {
		w.failToKeep(keepErr)
		return
	}
	w.limits = limits{}
	w.discard()
	w.cursor.Rejected += uint64(len(b.Items))
	w.passNotice(len(b.Items))
}

// failToKeep has the batch tried again. An entry that has just been evicted is reported in its turn.
func (w *Worker) failToKeep(err error) {
	if _, gone := errors.AsType[*spool.Gap](err); !gone {
		w.fail(fmt.Errorf("keep a rejected entry: %w", err), 0)
	}
}

// setAside keeps item i of b as rejected. It returns the loss, and whether the entry is itself a notice.
func (w *Worker) setAside(b *batch, i int, answer error, keep keeper) (loss entry.Loss, wasNotice bool, err error) {
	w.reader.MoveTo(b.Items[i].Seq)
	e, err := w.reader.Next()
	if err != nil {
		return loss, false, err
	}
	w.wants(e) // applies the destination's policy
	note, err := keep(e, b.ID(i), answer)
	return entry.Loss{
		Reason: entry.Rejected, Count: new(uint64(1)), FirstSeq: e.Seq, LastSeq: e.Seq,
		OutageStart: e.ObservedAt, OutageEnd: e.ObservedAt, Note: note,
	}, e.IsLoss(), err
}

// keeper stores a rejected entry, and returns what to tell a person.
type keeper func(e *entry.Entry, id string, answer error) (note string, err error)

// keep is the keeper that gives an entry a file of its own.
func (w *Worker) keep(e *entry.Entry, id string, answer error) (note string, err error) {
	note = answer.Error()
	err = w.env.Cursors.Reject(cursor.Rejected{Destination: w.Name, ID: id, Answer: note, Time: time.Now().UTC(), Entry: *e})
	if errors.Is(err, cursor.ErrTooLarge) {
		note, err = note+"; not kept: "+err.Error(), nil
	}
	if err == nil {
		w.noteRejection(id, note)
	}
	return note, err
}

// asWhole returns the verdict on a whole batch that a partial answer comes to: to wait if any entry
// must, and else a refusal. Other errors are returned as they are.
func asWhole(err error) error {
	p, ok := errors.AsType[*wire.Partial](err)
	if !ok {
		return err
	}
	whole := &wire.Failure{Verdict: wire.Refused, Err: p.Err}
	for _, failure := range p.Entries {
		if failure != nil && failure.Verdict == wire.Unavailable {
			whole.Verdict, whole.RetryAfter = wire.Unavailable, max(whole.RetryAfter, failure.RetryAfter)
		}
	}
	whole.Accepted = max(slices.IndexFunc(p.Entries, func(f *wire.Failure) bool { return f != nil }), 0)
	return whole
}

// takenInPart acts on a partial answer. Entries are rejected at once only if the destination took
// others of the batch, or a later one, so that one which refuses everything loses nothing.
func (w *Worker) takenInPart(b *batch, p *wire.Partial) {
	whole, _ := errors.AsType[*wire.Failure](asWhole(p))
	taken := b.count() - p.Dropped
	for _, failure := range p.Entries[:min(len(p.Entries), b.count())] {
		if failure != nil {
			taken--
		}
	}
	isFinal := whole.Verdict != wire.Unavailable && b.purpose == entries
	laterWasTaken := isFinal && p.Dropped == 0 && w.cursor.Ahead > b.Items[0].Seq
	switch {
	case taken <= 0 && laterWasTaken && w.cursor.Ahead <= b.Last:
		// That proves nothing about the entries after it.
		w.limits.suspectsEnd, w.limits.count = w.cursor.Ahead-1, w.BatchSize
		w.rebuild()
		return
	case !isFinal, taken <= 0 && !laterWasTaken:
		if w.refused(b, whole); len(p.Entries) > 0 && w.limits.suspectsEnd != 0 {
			w.limits.count = 1 // there is nothing to bisect for
		}
		return
	}
	losses, err := w.setAsideParts(b, p)
	if err != nil {
		w.discard()
		w.failToKeep(err)
		return
	}
	w.noteSuccess(true)
	w.limits.succeeded(int(w.MaxBatchBytes))
	w.cursor.Delivered += uint64(taken)
	w.cursor.Rejected += uint64(b.count() - taken)
	w.cursor.Filtered += b.filtered
	w.cursor.Covered, w.cursor.Time = b.Last, b.endTime
	w.tally(b.Last, b.count())
	if len(losses) > 0 {
		w.launchNotice(b.Last, losses)
		return
	}
	w.discard()
	w.settle(b.Last)
	w.search = search{}
	w.limits.relax(b.Last)
}

// setAsideParts keeps each entry of b that the destination may lack, and returns the losses.
func (w *Worker) setAsideParts(b *batch, p *wire.Partial) (losses []entry.Loss, err error) {
	run := rejectedRun{w: w}
	for i := range b.count() {
		answer := p.Err
		if p.Dropped == 0 {
			if p.Entries[i] == nil {
				continue
			}
			answer = p.Entries[i]
		}
		loss, wasNotice, err := w.setAside(b, i, answer, run.keep)
		loss.Note = strings.ToValidUTF8(loss.Note[:min(len(loss.Note), maxPartNote)], "")
		switch n := len(losses); {
		case err != nil:
			return nil, err
		case wasNotice && p.Dropped == 0:
		case n > 0 && (p.Dropped > 0 || losses[n-1].LastSeq+1 == loss.FirstSeq):
			loss.Note = losses[n-1].Note
			losses[n-1].Merge(loss)
		default:
			losses = append(losses, loss)
		}
	}
	if p.Dropped > 0 {
		losses[0].Count, losses[0].Unconfirmed = new(uint64(p.Dropped)), losses[0].LastSeq-losses[0].FirstSeq+1
	}
	return losses, run.flush()
}
