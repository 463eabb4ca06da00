package auditd

import (
	"time"

	"github.com/elastic/go-libaudit/v2"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// lossSample is the kernel's status beside the reader's totals.
type lossSample struct {
	libaudit.AuditStatus
	at                 time.Time
	received, overruns uint64
}

// lossWatch decides which rises of the kernel's lost counter were records that we did not get.
type lossWatch struct {
	last, beforeLast lossSample
}

func (w *lossWatch) moved(status *libaudit.AuditStatus) bool {
	return !w.last.at.IsZero() && status.Lost != w.last.Lost
}

func (w *lossWatch) next(now lossSample, unicast bool) (entry.Loss, bool) {
	last, beforeLast := w.last, w.beforeLast
	w.last, w.beforeLast = now, last
	rise := uint64(now.Lost)
	if now.Lost >= last.Lost { // Otherwise the counter has been reset.
		rise -= uint64(last.Lost)
	}
	if last.at.IsZero() || rise == 0 {
		return entry.Loss{}, false
	}
	loss := entry.Loss{
		Reason: entry.KernelOverflow, Count: &rise, OutageStart: last.at, OutageEnd: now.at,
		Note: "the kernel counted this many records as lost; raise its backlog limit (-b) or rate limit (-r)",
	}
	if unicast || now.PID != 0 && last.PID != 0 {
		return loss, true
	}
	// With no daemon the kernel counts as lost, up to twice, each record that it has sent to us but
	// can neither print nor hold for a daemon. A rise means loss only if it is more than that, or if
	// enough records came to reach a limit at which the kernel drops them.
	received := now.received - last.received
	unexplained := rise > 2*(now.received-beforeLast.received) && now.overruns == beforeLast.overruns
	limited := now.RateLimit != 0 && received+1 >= uint64(now.RateLimit)
	impatient := now.BacklogWaitTime == 0 && now.BacklogLimit != 0 && received >= uint64(now.BacklogLimit)
	loss.Count = nil
	loss.Note = "the kernel may have dropped records at its backlog limit (-b) or rate limit (-r); with no audit daemon it does not say how many"
	return loss, unexplained || limited || impatient
}
