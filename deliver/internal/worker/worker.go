// Package worker moves entries from the spool to one destination. Package plan makes the decisions;
// the worker has batches built, saves the cursor and sends as the plan says. What is particular to a
// type of destination is behind wire.Sender.
package worker

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/batch"
	"github.com/auditfwd/auditfwd/deliver/internal/filter"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/deliver/internal/rejects"
	"github.com/auditfwd/auditfwd/deliver/internal/retry"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// idleRelease is how long a worker keeps its buffers with nothing to send.
const idleRelease = 20 * time.Second

var errStopped = errors.New("the forwarder is stopping")

// Destination is what a worker delivers to.
type Destination struct {
	Name   string
	Sender wire.Sender
	Filter *filter.Filter
	Meter  *meter.Meter
	// Named means that the sender tells the destination each batch's name. Concurrent means that it
	// takes several batches at once, and Local that its bytes pass no connection of Meter.
	Named, Concurrent, Local bool
	// Grows is that of plan.Settings.
	Grows bool
	config.Delivery
}

// WantsOwnEvents reports whether the destination takes START, STOP and HEARTBEAT.
func (d *Destination) WantsOwnEvents() bool {
	return d.OwnEvents == nil && d.hasIDs() || d.OwnEvents != nil && *d.OwnEvents
}

// hasIDs reports whether what the destination receives can be reconciled.
func (d *Destination) hasIDs() bool {
	return d.Sender.Schema() == config.SchemaFull || d.Sender.Schema() == config.SchemaECS
}

// Env is what all workers share.
type Env struct {
	Spool   *spool.Spool
	Cursors *cursor.Store
	Self    entry.Self
	NodeID  func() string
	Sources func() []health.Source
	// Turn is that of batch.Builder.
	Turn   chan struct{}
	Once   bool
	Logger *slog.Logger
}

// Status is a worker's condition at one moment.
type Status struct {
	cursor.Cursor
	plan.Health
}

func (s *Status) traffic() progress.Traffic { return progress.Of(s.Progress).Traffic }

// Worker serves one destination. Apart from its exported methods, it is confined to Run's goroutine.
type Worker struct {
	Destination
	env     Env
	plan    *plan.Plan
	hold    *spool.Hold
	builder batch.Builder
	rejects *rejects.Store
	log     outageLog

	// idle fires when nothing has been read for a while.
	idle *time.Timer

	// awaitSaved waits for the latest write of the cursor. counted is the meter's total that the plan knows of.
	awaitSaved func() error
	counted    int64
	// savedSeq is where the cursor stood in the latest write.
	savedSeq uint64
	// attempts ends when those under way are to be given up. They report to answers, and to moved as their bytes move.
	attempts context.Context
	giveUp   context.CancelFunc
	answers  chan answer
	moved    chan struct{}

	commands     chan func()
	finish, done chan struct{}
	status       atomic.Pointer[Status]
}

// New returns a worker that starts at the given cursor.
func New(d Destination, env Env, c cursor.Cursor, hold *spool.Hold) *Worker {
	logger := env.Logger.With("destination", d.Name)
	w := &Worker{
		Destination: d, env: env, hold: hold, rejects: rejects.New(env.Cursors, env.Spool.Dir(), d.Name, logger), log: outageLog{logger: logger, name: d.Name},
		answers: make(chan answer), moved: make(chan struct{}, 1), commands: make(chan func()), finish: make(chan struct{}, 1), done: make(chan struct{}),
	}
	w.builder = batch.Builder{
		Spool: env.Spool, NodeID: env.NodeID, Sender: d.Sender, Filter: d.Filter, Turn: env.Turn,
		OwnEvents: d.WantsOwnEvents(), HasIDs: d.hasIDs(), MaxBatchBytes: int(d.MaxBatchBytes),
	}
	w.idle = time.NewTimer(idleRelease)
	settings := plan.Settings{
		Name: d.Name, Self: env.Self, BatchSize: d.BatchSize, MaxBatchBytes: int(d.MaxBatchBytes), MaxInFlight: max(d.MaxInFlight, 1),
		ReportInterval: d.ReportInterval, HeartbeatInterval: d.HeartbeatInterval, Level: d.CompressionLevel, Budget: int64(d.DailyBudget),
		OwnEvents: d.WantsOwnEvents(), HasFilter: !d.Filter.KeepsAll(), HasUrgent: d.Urgent != nil, Once: env.Once, Grows: d.Grows, Sources: env.Sources,
		Concurrent: d.Concurrent, Stamped: d.Sender.Schema() == schema.OTLP, StreamOf: env.Spool.StreamOf, Waits: retry.New(d.ReportInterval),
	}
	w.plan = plan.New(time.Now(), settings, c, env.Spool.Info())
	w.awaitSaved, w.savedSeq = func() error { return nil }, c.Seq
	w.publish()
	return w
}

// Run delivers until ctx ends or, after Finish, until the destination has everything or fails.
func (w *Worker) Run(ctx context.Context) {
	defer close(w.done)
	defer w.stop()
	w.attempts, w.giveUp = context.WithCancel(context.Background())
	for ctx.Err() == nil {
		info := w.env.Spool.Info()
		step := w.plan.Next(time.Now(), info)
		w.publish()
		switch {
		case step.Stop:
			return
		case step.Read != nil:
			w.read(*step.Read)
			step.Until = time.Now()
		case step.Send != nil:
			w.launch(w.builder.New(step.Send.From), step.Send)
			step.Until = time.Now()
		case w.plan.SavesNow():
			w.save(false)
		}
		w.builder.EndTurn()
		w.wait(ctx, step.Until, info.Changed)
	}
}

// wait sleeps until the given time, if it is not zero, or until something happens.
func (w *Worker) wait(ctx context.Context, until time.Time, changed <-chan struct{}) {
	var expired <-chan time.Time
	if !until.IsZero() {
		expired = time.After(time.Until(until))
	}
	select {
	case <-ctx.Done():
	case <-expired:
	case <-changed:
	case <-w.idle.C:
		w.builder.Release()
	case <-w.moved:
		w.plan.Moved(time.Now())
	case a := <-w.answers:
		w.answer(a)
		w.builder.EndTurn()
	case command := <-w.commands:
		w.interrupt()
		command()
	case <-w.finish:
		w.plan.Finish()
	}
}

// interrupt gives up the attempts under way.
func (w *Worker) interrupt() {
	w.giveUp()
	for w.plan.Busy() {
		w.answer(<-w.answers)
	}
	w.attempts, w.giveUp = context.WithCancel(context.Background())
}

func (w *Worker) stop() {
	w.interrupt()
	w.giveUp()
	w.builder.EndTurn()
	w.publish()
	w.rejects.End()
	w.builder.Release()
	w.write(w.plan.Cursor())
	_ = w.awaitSaved() // it has logged its error
}

func (w *Worker) countTraffic() {
	total := w.Meter.Total()
	w.plan.Count(time.Now(), total-w.counted)
	w.counted = total
}

// publish tells the spool, the log and Status what has changed.
func (w *Worker) publish() {
	now := time.Now()
	w.countTraffic()
	s := &Status{Cursor: w.plan.Cursor(), Health: w.plan.Health()}
	before := w.status.Swap(s)
	if before == nil {
		return
	}
	switch isSpent := s.traffic().Spent; {
	case isSpent:
		w.hold.SetDownAt(now) // or intake, and so every other destination, could wait until midnight
	case !s.DownAt.Equal(before.DownAt) || before.traffic().Spent:
		w.hold.SetDownAt(s.DownAt)
	}
	if s.Errors > before.Errors || s.traffic().Spent {
		w.hold.NoteFailure()
	}
	if w.log.note(now, before, s) {
		w.save(true) // as often as the log, for "spool inspect" after a crash
	}
}

// Status is safe for concurrent use.
func (w *Worker) Status() Status { return *w.status.Load() }

// Finish tells the worker that no more entries will come. It is called once.
func (w *Worker) Finish() { w.finish <- struct{}{} }

// Replay sends again the entries after seq or, if seq is nil, each rejected entry. It returns once the cursor is saved.
func (w *Worker) Replay(ctx context.Context, seq *uint64) error {
	result := make(chan error, 1)
	select {
	case w.commands <- func() { result <- w.replay(seq) }:
		return <-result
	case <-w.done:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *Worker) replay(seq *uint64) error {
	if seq == nil {
		w.rejects.End()
		w.plan.BeginResend()
	} else if *seq < w.plan.Cursor().Seq {
		w.save(true)
		_ = w.awaitSaved() // so that no write moves the hold afterwards; it has logged its error
		if err := w.hold.Rewind(*seq); err != nil {
			return err
		}
		w.plan.Rewind(*seq)
	}
	w.builder.Release()
	w.publish()
	w.save(true)
	return w.awaitSaved()
}
