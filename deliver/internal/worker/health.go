package worker

import (
	"errors"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	// In an outage the gap between log lines grows to maxLogGap. A link that comes and goes is logged
	// every flapLogGap at most.
	maxLogGap    = time.Hour
	flapLogGap   = time.Minute
	maxErrorText = 1024
)

// health is how the destination has been answering in this run.
type health struct {
	// downAt is one report_interval after the first attempt since the last success, or zero.
	downAt time.Time
	// answered means that the last attempt succeeded.
	answered bool
	// toldToWait means that the present wait is the destination's own Retry-After.
	toldToWait bool
	errors     uint64
	// unsaved means that the cursor's last error or success is newer than the file's.
	unsaved bool

	loggedAt      time.Time
	logGap        time.Duration
	failureLogged bool
	rejectionLog  *rate.Sometimes
}

func (h *health) isDown(now time.Time) bool { return !h.downAt.IsZero() && !now.Before(h.downAt) }

// Status is a worker's condition at one moment.
type Status struct {
	cursor.Cursor
	// DownAt is from when the destination counts as down, or zero.
	DownAt time.Time
	// Answered means that the last attempt of this run succeeded.
	Answered bool
	// Errors counts this run's failed attempts.
	Errors uint64
}

// Status is safe for concurrent use.
func (w *Worker) Status() Status { return *w.status.Load() }

func (w *Worker) publish() {
	w.status.Store(&Status{Cursor: w.cursor, DownAt: w.health.downAt, Answered: w.health.answered, Errors: w.health.errors})
}

// fail keeps the batch, and sets the time of the next attempt.
func (w *Worker) fail(err error, retryAfter time.Duration) {
	if errors.Is(err, wire.ErrGone) {
		w.setDownAt(time.Now())
	}
	w.beginTrying()
	w.noteFailure(err)
	w.backOff(retryAfter)
}

func (w *Worker) setDownAt(t time.Time) {
	w.health.downAt = t
	w.hold.SetDownAt(t)
}

// beginTrying starts the report_interval after which the destination is down, unless that is running.
func (w *Worker) beginTrying() {
	if w.health.downAt.IsZero() {
		w.setDownAt(time.Now().Add(w.ReportInterval))
	}
}

func (w *Worker) backOff(retryAfter time.Duration) {
	w.hold.NoteFailure()
	w.notBefore, w.health.toldToWait = time.Now().Add(w.retry.Next(retryAfter)), retryAfter > 0
}

func (w *Worker) noteFailure(err error) {
	h, now, text := &w.health, time.Now(), err.Error()
	text = strings.ToValidUTF8(text[:min(len(text), maxErrorText)], "\uFFFD")
	h.errors++
	h.answered, h.unsaved = false, h.unsaved || text != w.cursor.LastError
	if w.cursor.LastError = text; w.cursor.FailingSince.IsZero() {
		w.cursor.FailingSince = now.UTC()
	}
	if now.Sub(h.loggedAt) < h.logGap {
		return
	}
	message := "audit report failed"
	if w.Name == config.LocalEndpointName {
		message = "local audit report failed"
	}
	w.log.Warn(message, "error", text)
	h.loggedAt, h.logGap, h.failureLogged = now, min(max(4*h.logGap, time.Second), maxLogGap), true
	w.dirty = w.dirty || h.unsaved // as often as the log, for "spool inspect" after a crash
}

// noteSuccess ends an outage. While entries are being refused, only progress with them makes a
// destination count as up.
func (w *Worker) noteSuccess(progress bool) {
	h, now := &w.health, time.Now()
	h.answered, h.unsaved, w.cursor.LastSuccess = true, true, now.UTC()
	if !progress && w.search.round > 0 {
		return
	}
	if h.failureLogged {
		w.log.Info("destination is back", "after", now.Sub(w.cursor.FailingSince).Round(time.Second))
	}
	h.failureLogged, h.logGap = false, min(h.logGap, flapLogGap)
	w.setDownAt(time.Time{})
	w.cursor.LastError, w.cursor.FailingSince = "", time.Time{}
	w.retry.Reset()
}

func (w *Worker) noteRejection(id, answer string) {
	if w.health.rejectionLog == nil {
		w.health.rejectionLog = &rate.Sometimes{First: 10, Interval: 10 * time.Minute}
	}
	w.health.rejectionLog.Do(func() {
		w.log.Warn(`entry rejected; see "auditfwd spool dump --rejected"`, "id", id, "error", answer)
	})
}
