package plan

import (
	"cmp"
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

// Health is the part of a destination's condition that does not outlive a run.
type Health struct {
	// DownAt is one report_interval after the destination last showed life while it was being tried, or zero.
	DownAt time.Time
	// Answered means that the last attempt succeeded.
	Answered bool
	// Errors counts the failed attempts.
	Errors uint64
}

// condition is how the destination has been answering in this run.
type condition struct {
	Health
	notBefore   time.Time // of the next attempt
	costlySince time.Time
	// These describe the last attempt. mayDoBetter means that the next will be smaller, or have longer.
	wasCostly, wasUnanswered, toldToWait, mayDoBetter bool
}

// Health returns the present condition.
func (p *Plan) Health() Health { return p.health.Health }

// Moved says that an attempt's bytes were moving at the given time. A slow upload does not make a
// destination count as down, unless an attempt has failed since the last success.
func (p *Plan) Moved(at time.Time) {
	if until := at.Add(p.ReportInterval); p.inOrder.failures == 0 && !p.health.DownAt.IsZero() && until.After(p.health.DownAt) {
		p.health.DownAt = until
	}
}

// Fail takes an error of the caller's own, such as a spool that cannot be read.
func (p *Plan) Fail(now time.Time, err error) {
	p.beginTrying(now)
	p.noteError(now, verdict{Outcome: Outcome{Err: err}})
	p.backOff(now, 0)
	p.urgent.failures++
}

// fail acts on an attempt that is to be retried.
func (p *Plan) fail(now time.Time, a *Attempt, v verdict) {
	h, lane := &p.health, p.laneOf(a)
	if errors.Is(v.Err, wire.ErrGone) {
		h.DownAt = now
	}
	if a.Kind == Heartbeat {
		p.nextHeartbeat, p.saidLast = now, false // or a destination that is back would stay down
	}
	p.beginTrying(now)
	p.noteError(now, v)
	p.level.sending = 0
	h.wasUnanswered = !v.declined // other idle connections may be as dead as this one
	if a.failuresBefore < lane.failures && v.retryAfter == 0 {
		return // attempts that were under way together count as one
	}
	lane.failures++
	// A server that asks for a wait is busy, and size is not the cause. But it must not cost a whole batch
	// for days, and it is not busy if it has taken a probe.
	if v.Costly && (v.retryAfter == 0 || p.state.Obstacle.Proofs > 0) || h.isLong(now) {
		lane.costly++
		p.dirty = true
		if lane.costly >= 2 && len(a.Items) > 0 && a.Kind != Probe {
			lane.size.shrink(a.Size, afterFailed)
		}
	}
	p.backOff(now, v.retryAfter)
	h.mayDoBetter = v.Costly && v.Cut && len(a.Items) > 1 || v.Hasty
}

// isLong reports whether failures have been costing traffic for so long that waits stretch.
func (h *condition) isLong(now time.Time) bool {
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
	p.health.DownAt = cmp.Or(p.health.DownAt, now.Add(p.ReportInterval))
}

func (p *Plan) noteError(now time.Time, v verdict) {
	h, text := &p.health, v.Err.Error()
	h.Errors++
	h.Answered, h.wasCostly = false, v.Costly
	if v.Costly {
		h.costlySince = cmp.Or(h.costlySince, now)
	}
	p.cursor.LastError = strings.ToValidUTF8(text[:min(len(text), maxErrorText)], "\uFFFD")
	p.cursor.FailingSince = earlier(p.cursor.FailingSince, now.UTC())
}

func (p *Plan) noteSuccess(now time.Time, a *Attempt) {
	h := &p.health
	h.Answered = true
	p.cursor.LastSuccess = now.UTC()
	if a.Kind == Heartbeat && !a.Probe && len(p.state.Window) > 0 {
		return // the destination is not up while its entries are failing
	}
	if a.Kind == Urgent && p.urgent.failures > 0 {
		h.notBefore = time.Time{} // the link is back
	}
	lane := p.laneOf(a)
	lane.failures, lane.costly = 0, 0
	if a.Kind == Urgent {
		return
	}
	h.DownAt, h.costlySince = time.Time{}, time.Time{}
	h.wasCostly = false
	p.cursor.LastError, p.cursor.FailingSince = "", time.Time{}
	p.Waits.Reset()
	if p.Busy() {
		p.beginTrying(now)
	}
}
