package worker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// abandonAfter is how long a sender has to return once its context has ended.
const abandonAfter = 500 * time.Millisecond

var errInterrupted = errors.New("interrupted")

// attempt sends b once, and acts on the answer.
func (w *Worker) attempt(ctx context.Context, b *batch) {
	if !w.stamp(b) {
		return
	}
	err := w.encode(b)
	if w.endTurn(); err != nil {
		w.fail(err, 0)
		return
	}
	start := time.Now()
	w.beginTrying()
	if w.MaxRate > 0 {
		w.paidUntil = start.Add(time.Duration(float64(len(pack.Body(&b.Batch))) / float64(w.MaxRate) * float64(time.Second)))
	}
	w.publish()
	unsure := w.cursor.Unsure
	if b.purpose == probe {
		// It is outside the flight, which alone would tell the next run what may have arrived.
		w.cursor.Unsure, w.dirty = max(unsure, b.Last), true
	}
	command, err := w.send(ctx, b)

	partial, isPartial := errors.AsType[*wire.Partial](err)
	failure, classified := errors.AsType[*wire.Failure](err)
	switch unclear := err != nil && (isPartial || !classified); {
	case unclear && (b.purpose == entries || b.purpose == notice):
		w.setDeclined(false)
	case !unclear && b.purpose == probe:
		w.cursor.Unsure, w.dirty = unsure, true
	}
	late := errors.Is(err, wire.ErrTimedOut)
	switch {
	case err == nil:
		w.accepted(b)
	case errors.Is(err, errInterrupted):
	case b.purpose == heartbeat:
		w.heartbeatFailed(asWhole(err))
	case isPartial:
		w.takenInPart(b, partial)
	case classified:
		w.refused(b, failure)
	default:
		w.fail(err, 0)
		late = late || time.Since(start) >= w.Timeout
	}
	if late && b.purpose == entries {
		w.timedOut(b)
	}
	if command != nil {
		command()
	}
}

func (w *Worker) encode(b *batch) (err error) {
	if !b.encoded {
		defer recoverAs(&err)
		if w.dropHuge(); b.isLarge() {
			b.Body = slices.Grow(b.Body[:0], b.size()) // at once, and not in steps
		}
		err = w.Sender.Encode(&b.Batch)
		if b.encoded = err == nil; b.encoded && b.isLarge() {
			b.keepWhatIsSent()
		}
	}
	return err
}

func recoverAs(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v", cause)
	}
}

// send saves the cursor and then sends b, while the next batch is being made. A command cuts the
// attempt short, and is returned to be run once the answer has been dealt with.
func (w *Worker) send(ctx context.Context, b *batch) (command func(), err error) {
	dirty, saved := w.dirty, w.cursor
	w.dirty = false
	sendCtx, cancel := context.WithTimeout(ctx, w.Timeout)
	defer cancel()
	flightSaved, answer := make(chan struct{}), make(chan error, 1)
	payload := b.Batch
	go func() {
		defer close(flightSaved)
		if dirty {
			w.save(saved)
		}
	}()
	go func() { answer <- w.sendAfter(sendCtx, flightSaved, &payload) }()
	switch {
	case w.limits.suspectsEnd != 0 || b.isLarge():
	case b.purpose == entries:
		w.prefetch(w.following, b.Last)
	case b.purpose == notice && w.health.answered:
		w.prefetch(w.current, b.Last)
	}
	<-flightSaved

	// With --once, a destination that hangs is waited for only until it is down.
	var finish <-chan struct{}
	var down <-chan time.Time
	if w.env.Once {
		finish = w.finish
	}
	for sendCtx.Err() == nil {
		select {
		case err = <-answer:
			return nil, interrupted(ctx, err)
		case <-finish:
			w.finishing, finish, down = true, nil, time.After(time.Until(w.health.downAt))
		case <-down:
			cancel()
		case command = <-w.commands:
			cancel()
		case <-sendCtx.Done():
		}
	}
	select {
	case err = <-answer:
	case <-time.After(abandonAfter):
		// The sender may still read the batch's memory, so the worker lets go of it.
		err, *b = sendCtx.Err(), batch{purpose: b.purpose, carrying: b.carrying, Batch: wire.Batch{Items: slices.Clone(b.Items)}}
	}
	switch {
	case command != nil && errors.Is(err, context.Canceled):
		return command, errInterrupted
	case down != nil && errors.Is(err, context.Canceled) && w.health.errors > 0 && !w.health.answered:
		return nil, errInterrupted // the last answer says more than this attempt's lack of one
	case down != nil && errors.Is(err, context.Canceled):
		err = fmt.Errorf("no answer within %s", w.ReportInterval)
	}
	return command, interrupted(ctx, err)
}

func (w *Worker) sendAfter(ctx context.Context, flightSaved <-chan struct{}, b *wire.Batch) (err error) {
	defer recoverAs(&err)
	send := func(ctx context.Context) error { return w.Sender.Send(ctx, b) }
	if preparing, ok := w.Sender.(wire.Preparing); ok {
		send = preparing.Prepare(b)
	}
	<-flightSaved
	return send(ctx)
}

// interrupted tells the end of the run from a fault of the destination.
func interrupted(ctx context.Context, err error) error {
	if _, classified := errors.AsType[*wire.Failure](asWhole(err)); err != nil && !classified && ctx.Err() != nil {
		return errInterrupted
	}
	return err
}

// prefetch makes next the batch after last, on the guess that the one under way will be accepted.
// Whatever goes wrong here is met again when that batch's turn comes.
func (w *Worker) prefetch(next *batch, last uint64) {
	defer w.endTurn()
	if next.from != last+1 {
		w.reset(next, entries, last+1, last+1)
	}
	if _, err := w.fill(next, 0); err == nil && next.closed && len(next.Items) > 0 {
		if !next.encoded {
			next.Stamp = stampNow()
		}
		_ = w.encode(next)
	}
}

// accepted acts on a success.
func (w *Worker) accepted(b *batch) {
	w.noteSuccess(b.purpose != heartbeat)
	switch b.purpose {
	case entries:
		w.cursor.Time = b.endTime
		w.take(b.Last, b.count(), b.filtered)
		w.limits.succeeded(int(w.MaxBatchBytes))
		w.release(b)
		w.current, w.following = w.following, w.current
		w.following.from = 0
	case notice:
		w.passNotice(len(b.Items))
		w.cursor.Covered = b.Last
	case probe:
		w.cursor.Ahead, w.dirty = b.Last, true
		w.cursor.Delivered++
		w.discard()
	case resent:
		w.finishResent(true)
	case heartbeat:
	}
}

// take moves the cursor to last, past count entries that the destination took.
func (w *Worker) take(last uint64, count int, filtered uint64) {
	w.cursor.Delivered += uint64(count)
	w.cursor.Filtered += filtered
	w.cursor.Covered = last
	w.tally(last, count)
	w.settle(last)
	w.search = search{}
	w.limits.relax(last)
}
