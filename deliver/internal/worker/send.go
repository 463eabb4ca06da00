package worker

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"syscall"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
	"github.com/auditfwd/auditfwd/deliver/internal/naming"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// abandonAfter is how long a sender has to return once its context has ended.
const abandonAfter = 500 * time.Millisecond

// answer is the end of an attempt. The batch is nil if a sender that was abandoned may still read it.
type answer struct {
	attempt *plan.Attempt
	batch   *batch
	plan.Outcome
}

func (w *Worker) read(r plan.Read) {
	w.idle.Reset(idleRelease)
	if r.Kind == plan.Resend {
		if rejected, more := w.rejects.Next(); more {
			w.launch(w.resentBatch(rejected), w.plan.Draft(time.Now(), r, plan.Found{Items: make([]plan.Item, 1)}))
		} else {
			w.plan.EndResend(w.rejects.End())
		}
		return
	}
	b, err := w.fetch(r)
	if err != nil {
		w.plan.Fail(time.Now(), fmt.Errorf("read the spool: %w", err))
	} else if a := w.plan.Found(time.Now(), r, b.found); a != nil {
		w.launch(b, a)
	} else if b != w.next {
		w.recycle(b)
	}
}

// launch encodes b, and sends it once the cursor is saved. It prepares the next batch meanwhile.
func (w *Worker) launch(b *batch, a *plan.Attempt) {
	if b == w.next {
		w.next = nil
	}
	if err := w.encode(b, a); err != nil {
		w.plan.Fail(time.Now(), err)
		return
	}
	if err := w.plan.Launch(time.Now(), a); errors.Is(err, plan.ErrNotNow) {
		return
	} else if err != nil {
		w.answer(answer{a, b, plan.Outcome{Err: err}})
		return
	}
	// Send reads the body if there is one, and else the lines.
	if len(b.Body) > 0 {
		w.recycle(&batch{Batch: wire.Batch{Lines: b.Lines}})
		b.Lines = nil
	} else {
		b.Body = nil
	}
	request, owns := &b.Batch, false
	if w.Named {
		digest := sha256.Sum256(pack.Body(request))
		owns = w.plan.Claim(a, request, digest)
		request, _ = naming.ByContent(request, digest)
	}
	saved, ctx := w.save(false), w.attempts
	go func() {
		if saved.wait() == nil && owns {
			request = &b.Batch
		}
		w.answers <- w.send(ctx, answer{attempt: a, batch: b}, request)
	}()
	w.endTurn()
	if r, likely := w.plan.Upcoming(time.Now()); likely {
		// Whatever goes wrong here is met again when that batch's turn comes.
		if next, err := w.fetch(r); err == nil && next.found.Closed && len(next.Items) > 0 {
			_ = w.encode(next, w.plan.Draft(time.Now(), r, next.found))
		}
	}
}

// send runs beside the worker's goroutine.
func (w *Worker) send(ctx context.Context, a answer, b *wire.Batch) answer {
	send := func(ctx context.Context) error {
		result := make(chan error, 1)
		go func() { result <- guarded(func() error { return w.Sender.Send(ctx, b) }) }()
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
	a.Interrupted = ctx.Err() != nil && errors.Is(a.Err, context.Canceled)
	return a
}

func (w *Worker) noteMoved() {
	select {
	case w.moved <- struct{}{}:
	default:
	}
}

// guarded turns a sender's panic into an error.
func guarded(run func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return run()
}

func (w *Worker) answer(a answer) {
	switch rejection := w.plan.Answer(time.Now(), a.attempt, a.Outcome); {
	case a.attempt.Kind == plan.Resend && (rejection != nil || a.Err == nil):
		w.rejects.Pass(a.Err == nil)
	case rejection != nil:
		w.reject(a.attempt, rejection)
	}
	w.recycle(a.batch)
}

// save is one write of the cursor. Writes happen in order, beside the worker's goroutine.
type save struct {
	done chan struct{}
	err  error
}

func (s *save) wait() error {
	<-s.done
	return s.err
}

// save writes the cursor if it has changed, or always, and returns the write that holds it.
func (w *Worker) save(always bool) *save {
	if c, changed := w.plan.Checkpoint(); changed || always {
		return w.write(c)
	}
	return w.lastSave
}

// write goes on after an error, because on a full disk delivering is the only way to get space back.
func (w *Worker) write(c cursor.Cursor) *save {
	before, s := w.lastSave, &save{done: make(chan struct{})}
	w.lastSave = s
	go func() {
		defer close(s.done)
		wasWorking := before.wait() == nil
		s.err = w.env.Cursors.Save(map[string]cursor.Cursor{w.Name: c})
		if s.err != nil && wasWorking {
			w.log.logger.Error("cursor cannot be saved; delivery goes on, and a restart may repeat entries", "error", s.err)
		}
	}()
	return s
}
