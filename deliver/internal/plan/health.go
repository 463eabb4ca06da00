package plan

import (
	"errors"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	// After stretchAfter of failures that cost traffic, waits stretch to stretchedWait.
	stretchAfter, stretchedWait = 10 * time.Minute, 5 * time.Minute
	maxErrorText                = 1024
)

// health is how the destination has been answering in this run.
type health struct {
	// downAt is one report_interval after the destination last showed life while it was being tried, or zero.
	downAt      time.Time
	notBefore   time.Time // of the next attempt
	costlySince time.Time
	errors      uint64
	// These describe the last attempt. mayDoBetter means that the next will be smaller, or have longer.
	answered, wasCostly, wasUnanswered, toldToWait, mayDoBetter bool
}

// Health is the part of a destination's condition that does not outlive a run.
type Health struct {
	// DownAt is from when the destination counts as down, or zero.
	DownAt time.Time
	// Answered means that the last attempt succeeded.
	Answered bool
	// Errors counts the failed attempts.
	Errors uint64
}

// Health returns the present condition.
func (p *Plan) Health() Health {
	return Health{DownAt: p.health.downAt, Answered: p.health.answered, Errors: p.health.errors}
}

// Moved says that an attempt's bytes were moving at the given time. A slow upload does not make a
// destination count as down, unless an attempt has failed since the last success.
func (p *Plan) Moved(at time.Time) {
	if until := at.Add(p.ReportInterval); p.inOrder.failures == 0 && !p.health.downAt.IsZero() && until.After(p.health.downAt) {
		p.health.downAt = until
	}
}

// Fail takes an error of the caller's own, such as a spool that cannot be read.
func (p *Plan) Fail(now time.Time, err error) {
	p.beginTrying(now)
	p.noteError(now, err)
	p.backOff(now, 0)
	p.urgent.waiting = true
	p.urgent.failures++
}

// fail acts on an attempt that is to be retried.
func (p *Plan) fail(now time.Time, a *Attempt, o Outcome, v verdict) {
	h, lane := &p.health, p.laneOf(a)
	if errors.Is(o.Err, wire.ErrGone) {
		h.downAt = now
	}
	p.beginTrying(now)
	p.noteError(now, o.Err)
	p.noteCost(now, o.Costly)
	p.width.batches = 1
	p.level.forget()
	h.wasUnanswered = !v.declined // other idle connections may be as dead as this one
	if a.round != lane.round && v.retryAfter == 0 {
		return
	}
	lane.round++
	lane.failures++
	// A server that asks for a wait is busy, and size is not the cause. But it must not cost a whole batch for days.
	if o.Costly && v.retryAfter == 0 || h.isLong(now) {
		lane.costly++
		if lane.costly >= 2 && len(a.Items) > 0 && a.Kind != Probe {
			lane.size.shrink(a.Size, afterFailed)
		}
	}
	p.backOff(now, v.retryAfter)
	h.mayDoBetter = o.Costly && o.Cut && len(a.Items) > 1 || o.Hasty
}

func (p *Plan) noteCost(now time.Time, costly bool) {
	p.health.wasCostly = costly
	if costly {
		p.health.costlySince = earlier(p.health.costlySince, now)
	}
}

// isLong reports whether failures have been costing traffic for so long that waits stretch.
func (h *health) isLong(now time.Time) bool {
	return h.wasCostly && now.Sub(h.costlySince) >= stretchAfter
}

func (p *Plan) backOff(now time.Time, retryAfter time.Duration) {
	wait := p.Waits.Next(retryAfter)
	if p.health.isLong(now) {
		wait = max(wait, stretchedWait-min(wait, stretchedWait/10)) // the ordinary wait serves as the jitter
	}
	p.health.notBefore = now.Add(wait)
	p.health.toldToWait, p.health.mayDoBetter = retryAfter > 0, false
}

func (p *Plan) beginTrying(now time.Time) {
	if p.health.downAt.IsZero() {
		p.health.downAt = now.Add(p.ReportInterval)
	}
}

func (p *Plan) noteError(now time.Time, err error) {
	text := err.Error()
	p.health.errors++
	p.health.answered = false
	p.cursor.LastError = strings.ToValidUTF8(text[:min(len(text), maxErrorText)], "\uFFFD")
	p.cursor.FailingSince = earlier(p.cursor.FailingSince, now.UTC())
}

func (p *Plan) noteSuccess(now time.Time, endsOutage bool) {
	p.health.answered = true
	p.cursor.LastSuccess = now.UTC()
	if !endsOutage {
		return
	}
	p.health.downAt, p.health.costlySince = time.Time{}, time.Time{}
	p.cursor.LastError, p.cursor.FailingSince = "", time.Time{}
	p.inOrder.failures, p.inOrder.costly = 0, 0
	p.health.wasCostly = false
	p.Waits.Reset()
	if p.Busy() {
		p.beginTrying(now)
	}
}
