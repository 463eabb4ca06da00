package worker

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"syscall"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/batch"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
	"github.com/auditfwd/auditfwd/deliver/internal/naming"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool"
)

// abandonAfter is how long a sender has to return once its context has ended.
const abandonAfter = 500 * time.Millisecond

// answer is the end of an attempt. The batch is nil if a sender that was abandoned may still read it.
type answer struct {
	attempt *plan.Attempt
	batch   *batch.Batch
	plan.Outcome
}

func (w *Worker) read(r plan.Read) {
	w.idle.Reset(idleRelease)
	if r.Kind == plan.Resend {
		if rejected, more := w.rejects.Next(); more {
			w.launch(w.builder.Resent(rejected, w.plan.Cursor().Seq), w.plan.Draft(time.Now(), r, plan.Found{Items: make([]plan.Item, 1)}))
		} else {
			w.plan.EndResend(w.rejects.End())
		}
		return
	}
	b, err := w.builder.Fetch(r)
	if err != nil {
		w.plan.Fail(time.Now(), fmt.Errorf("read the spool: %w", err))
	} else if a := w.plan.Found(time.Now(), r, b.Found); a != nil {
		w.launch(b, a)
	} else {
		w.builder.Recycle(b)
	}
}

func (w *Worker) encode(b *batch.Batch, a *plan.Attempt) error {
	took, err := w.builder.Encode(b, a, w.plan.Cursor())
	w.plan.Encoded(a, took)
	return err
}

// launch encodes b, and sends it once the cursor is saved. It prepares the next batch meanwhile.
func (w *Worker) launch(b *batch.Batch, a *plan.Attempt) {
	err := w.encode(b, a)
	w.builder.Detach(b)
	if err != nil {
		w.plan.Fail(time.Now(), err)
		return
	}
	if err := w.plan.Launch(time.Now(), a); errors.Is(err, plan.ErrNotNow) {
		return
	} else if err != nil {
		w.answer(answer{a, b, plan.Outcome{Err: err}})
		return
	}
	request, owns := &b.Batch, false
	if w.Named {
		digest := sha256.Sum256(pack.Body(request))
		owns = w.plan.Claim(a, request, digest)
		request, _ = naming.ByContent(request, digest)
	}
	w.save(false)
	awaitSaved, ctx := w.awaitSaved, w.attempts
	go func() {
		if awaitSaved() == nil && owns {
			request = &b.Batch
		}
		w.answers <- w.send(ctx, answer{attempt: a, batch: b}, request)
	}()
	w.builder.EndTurn()
	if r, likely := w.plan.Upcoming(time.Now()); likely {
		// Whatever goes wrong here is met again when that batch's turn comes.
		if next, err := w.builder.Fetch(r); err == nil && next.Found.Closed && len(next.Found.Items) > 0 {
			_ = w.encode(next, w.plan.Draft(time.Now(), r, next.Found))
		}
	}
}

// send runs beside the worker's goroutine.
func (w *Worker) send(ctx context.Context, a answer, b *wire.Batch) answer {
	send := func(ctx context.Context) error {
		result := make(chan error, 1)
		go func() { result <- wire.Recovering(func() error { return w.Sender.Send(ctx, b) }) }()
		select {
		case err := <-result:
			return err
		case <-ctx.Done():
		}
		select {
		case err := <-result:
			return err
		case <-time.After(abandonAfter):
			a.batch = nil
			return context.Cause(ctx)
		}
	}
	start := time.Now()
	limits := meter.Limits{Timeout: w.Timeout, Allowance: a.attempt.Allowance, Reconnect: a.attempt.Reconnect}
	if w.Local {
		a.Err = w.Meter.Pass(ctx, a.attempt.Wire, limits, w.noteMoved, send)
		a.Costly = errors.Is(a.Err, wire.ErrTimedOut)
	} else {
		a.Costly, a.Err = w.Meter.Watch(ctx, limits, w.noteMoved, send)
	}
	a.Took = time.Since(start)
	a.Cut = errors.Is(a.Err, syscall.ECONNRESET) || errors.Is(a.Err, syscall.EPIPE) || errors.Is(a.Err, io.EOF)
	a.Hasty = errors.Is(a.Err, meter.ErrHasty)
	a.Interrupted = ctx.Err() != nil && errors.Is(a.Err, context.Canceled)
	return a
}

func (w *Worker) noteMoved() {
	select {
	case w.moved <- struct{}{}:
	default:
	}
}

func (w *Worker) answer(a answer) {
	w.countTraffic()
	switch rejection := w.plan.Answer(time.Now(), a.attempt, a.Outcome); {
	case a.attempt.Kind == plan.Resend && (rejection != nil || a.Err == nil):
		w.rejects.Pass(a.Err == nil)
	case rejection != nil:
		w.reject(a.attempt, rejection)
	}
	w.builder.Recycle(a.batch)
}

// reject keeps on disk the entries of a that the answer blames, and tells the plan.
func (w *Worker) reject(a *plan.Attempt, answer error) {
	set := w.rejects.NewSet(answer)
	readErr := w.builder.Each(a, set.Add)
	count, losses, keepErr := set.Close()
	switch _, isGone := errors.AsType[*spool.Gap](readErr); {
	case isGone: // it has just been evicted, and is reported in its turn
	case readErr != nil || keepErr != nil:
		w.plan.Fail(time.Now(), fmt.Errorf("keep a rejected entry: %w", errors.Join(readErr, keepErr)))
	default:
		w.plan.Rejected(time.Now(), a, count, losses)
	}
}
