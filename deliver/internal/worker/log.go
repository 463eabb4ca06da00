package worker

import (
	"log/slog"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

// In an outage the gap between log lines grows to maxLogGap. A link that comes and goes is logged
// every flapLogGap at most.
const maxLogGap, flapLogGap = time.Hour, time.Minute

// outageLog logs what changes in a destination's condition.
type outageLog struct {
	logger    *slog.Logger
	name      string
	loggedAt  time.Time
	gap       time.Duration
	wasLogged bool // the present outage
	delivered bool // in this run
}

// note reports whether it logged an error that is new.
func (l *outageLog) note(now time.Time, before, s *Status) bool {
	if !l.delivered && s.Delivered > before.Delivered {
		l.logger.Info("first delivery succeeded", "entries", s.Delivered-before.Delivered)
		l.delivered = true
	}
	if traffic := s.traffic(); traffic.Spent && !before.traffic().Spent {
		l.logger.Warn("daily_budget is spent; the backlog waits until 00:00 UTC", "bytes_today", traffic.Bytes, "daily_budget", traffic.Budget)
	}
	if s.FailingSince.IsZero() && !before.FailingSince.IsZero() {
		if l.wasLogged {
			l.logger.Info("destination is back", "after", now.Sub(before.FailingSince).Round(time.Second))
		}
		l.wasLogged, l.gap = false, min(l.gap, flapLogGap)
	}
	if s.Errors == before.Errors || s.LastError == "" || now.Sub(l.loggedAt) < l.gap {
		return false
	}
	message := "audit report failed"
	if l.name == config.LocalEndpointName {
		message = "local audit report failed"
	}
	l.logger.Warn(message, "error", s.LastError)
	l.loggedAt, l.wasLogged = now, true
	l.gap = min(max(4*l.gap, time.Second), maxLogGap)
	return true
}
