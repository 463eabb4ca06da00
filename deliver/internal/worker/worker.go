// Package worker moves entries from the spool to one destination: it makes batches, keeps their
// order, retries, reports loss and moves the cursor. What is particular to a type of destination is
// behind wire.Sender.
//
// The worker accounts for the spool strictly in order. What follows its cursor is either entries or
// a range that is gone, and a LOST_AUDIT notice takes that range's place in the stream. So the
// cursor passes a loss only once the destination has been told, and no queue of notices is needed.
package worker

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/filter"
	"github.com/auditfwd/auditfwd/deliver/internal/retry"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// idleRelease is how long a worker keeps its buffers with nothing to send.
const idleRelease = 20 * time.Second

// Destination is what a worker delivers to.
type Destination struct {
	Name   string
	Sender wire.Sender
	Filter *filter.Filter
	config.Delivery
}

// WantsOwnEvents reports whether the destination takes START, STOP and HEARTBEAT.
func (d *Destination) WantsOwnEvents() bool {
	if d.OwnEvents != nil {
		return *d.OwnEvents
	}
	return d.hasIDs()
}

// hasIDs reports whether what the destination receives can be reconciled.
func (d *Destination) hasIDs() bool {
	schema := d.Sender.Schema()
	return schema == config.SchemaFull || schema == config.SchemaECS
}

// Env is what all workers share.
type Env struct {
	Spool   *spool.Spool
	Cursors *cursor.Store
	Self    entry.Self
	NodeID  func() string
	// Large is taken while a batch with a huge entry is made.
	Large Turn
	// Once sends partial batches without waiting, and lets a failing destination try until it is down.
	Once   bool
	Logger *slog.Logger
}

// Worker serves one destination. Apart from its exported methods, it is confined to Run's goroutine.
type Worker struct {
	Destination
	env  Env
	log  *slog.Logger
	hold *spool.Hold

	cursor cursor.Cursor
	// dirty means that the cursor has changes that must be saved before the next send or wait.
	dirty bool
	// declined means that the flight is certainly not at the destination. It is saved only on
	// stopping, since after a crash an attempt may have been under way.
	declined bool
	saveLog  rate.Sometimes

	reader  *spool.Reader
	hasTurn bool // at env.Large
	// current starts after the cursor. following starts after current, and is made during its send.
	current, following *batch
	releaseAt          time.Time // of their memory; heartbeats do not put it off
	limits             limits
	search             search
	resend             resend

	retry     *retry.Schedule
	notBefore time.Time // of the next attempt
	paidUntil time.Time // the bytes sent so far, at max_rate
	health    health

	lastStamp     time.Time
	nextHeartbeat time.Time
	heartbeats    uint64
	saidLast      bool // the last heartbeat of the run

	commands  chan func()
	finish    chan struct{}
	finishing bool
	done      chan struct{}
	status    atomic.Pointer[Status]
}

// New returns a worker that starts at the given cursor.
func New(d Destination, env Env, c cursor.Cursor, hold *spool.Hold) *Worker {
	w := &Worker{
		Destination: d, env: env, log: env.Logger.With("destination", d.Name), hold: hold, cursor: c,
		reader: env.Spool.NewReader(c.Seq + 1), current: new(batch), following: new(batch),
		retry: retry.New(d.ReportInterval), nextHeartbeat: time.Now().Add(d.HeartbeatInterval),
		commands: make(chan func()), finish: make(chan struct{}), done: make(chan struct{}),
	}
	w.saveLog.Interval = 10 * time.Minute
	w.reader.BeforeLarge(w.takeTurn)
	if f := c.Flight; f != nil {
		w.setDeclined(f.Declined)
		w.cursor.Flight, w.dirty = withDeclined(*f, false), f.Declined
	}
	w.openAccount()
	w.publish()
	return w
}

// Run delivers until ctx ends or, after Finish, until the destination has everything or fails.
func (w *Worker) Run(ctx context.Context) {
	defer close(w.done)
	defer w.stop()
	for ctx.Err() == nil {
		w.publish()
		if w.finishing && w.givesUp() {
			return
		}
		if until := later(w.notBefore, w.paidUntil); time.Now().Before(until) {
			w.wait(ctx, until, nil)
			continue
		}
		info := w.env.Spool.Info()
		b, due, err := w.choose(info)
		switch {
		case err != nil:
			w.fail(err, 0)
		case b != nil:
			w.attempt(ctx, b)
		case due.IsZero() && w.finishing:
			return
		case due.IsZero():
			w.idle(ctx, info.Changed)
		default:
			w.wait(ctx, earlier(due, w.heartbeatDue()), info.Changed)
		}
	}
}

// Finish tells the worker that no more entries will come. It is called once.
func (w *Worker) Finish() { close(w.finish) }

// givesUp reports whether a finishing worker has tried enough.
func (w *Worker) givesUp() bool {
	if w.env.Once {
		return w.health.isDown(time.Now())
	}
	return time.Now().Before(w.notBefore) && !w.search.isQuick()
}

func (w *Worker) idle(ctx context.Context, changed <-chan struct{}) {
	w.setDownAt(time.Time{}) // it is not trying, so it is not down
	until := w.heartbeatDue()
	if cap(w.current.Lines)+cap(w.following.Lines) > 0 {
		until = earlier(until, w.releaseAt)
	}
	if w.wait(ctx, until, changed); !time.Now().Before(w.releaseAt) {
		w.current, w.following = new(batch), new(batch)
		w.reader.Close()
	}
}

// wait sleeps until the given time, if it is not zero, or until something needs a look.
func (w *Worker) wait(ctx context.Context, until time.Time, changed <-chan struct{}) {
	w.endTurn()
	w.saveIfDirty()
	w.publish()
	if w.finishing && w.env.Once {
		until = earlier(until, w.health.downAt)
	}
	var expired <-chan time.Time
	if !until.IsZero() {
		timer := time.NewTimer(time.Until(until))
		defer timer.Stop()
		expired = timer.C
	}
	finish := w.finish
	if w.finishing {
		finish = nil
	}
	select {
	case <-ctx.Done():
	case <-expired:
	case <-changed:
	case command := <-w.commands:
		command()
	case <-finish:
		w.finishing = true
		if !w.health.toldToWait {
			w.notBefore = time.Time{} // one last try
		}
	}
}

func (w *Worker) stop() {
	w.endTurn()
	w.storeResent()
	if f := w.cursor.Flight; f != nil && w.declined {
		w.cursor.Flight, w.dirty = withDeclined(*f, true), true
	}
	w.dirty = w.dirty || w.health.unsaved
	w.saveIfDirty()
	w.publish()
	w.reader.Close()
}

// withDeclined returns a copy, since a flight that has been saved must not change.
func withDeclined(f cursor.Flight, declined bool) *cursor.Flight {
	f.Declined = declined
	return &f
}

// saveIfDirty writes the cursor. Delivery goes on without that, because on a full disk delivering
// is the only way to get space back; a crash then repeats more than was in flight.
func (w *Worker) saveIfDirty() {
	if w.dirty {
		w.dirty, w.health.unsaved = false, false
		w.save(w.cursor)
	}
}

func (w *Worker) save(c cursor.Cursor) {
	if err := w.env.Cursors.Save(map[string]cursor.Cursor{w.Name: c}); err != nil {
		w.saveLog.Do(func() {
			w.log.Error("cursor cannot be saved; delivery goes on, and a restart may repeat entries", "error", err)
		})
	}
}

// settle moves the cursor past entries that are accounted for.
func (w *Worker) settle(seq uint64) {
	w.cursor.Settle(seq)
	w.dirty, w.releaseAt = true, time.Now().Add(idleRelease)
	w.hold.Advance(seq)
}

// setDeclined records whether the flight is certainly not at the destination.
func (w *Worker) setDeclined(declined bool) {
	w.declined = declined
	if f := w.cursor.Flight; !declined && f != nil && f.Notice == nil {
		w.cursor.Unsure = max(w.cursor.Unsure, f.Last)
	}
}

// earlier returns the earlier of two times, of which a zero one is never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
