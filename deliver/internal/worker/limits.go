package worker

import "time"

const (
	// sizeMemory is how long a size that was too large is avoided. Servers' limits get raised.
	sizeMemory = time.Hour
	// rateBurst is the most time at max_rate that one batch may be worth before compression.
	rateBurst = 5 * time.Second
	// timeoutsToShrink lets a passing stall leave the batch, and so its name, as it is.
	timeoutsToShrink = 3
	maxPatience      = 256
)

// limits are what a destination's answers have taught about the size of batches.
type limits struct {
	bytes      int
	bytesUntil time.Time
	// An entry up to suspectsEnd was refused. Until the cursor is there, batches have count entries.
	suspectsEnd uint64
	count       int

	// timeouts counts those since the last success. While pace is set, it is the size that they have led
	// to. It doubles once successes reaches patience, which grows each time that proves too much.
	timeouts, pace, successes, patience int
}

// relax follows progress up to seq.
func (l *limits) relax(seq uint64) {
	if l.count *= 2; seq >= l.suspectsEnd {
		l.suspectsEnd, l.count = 0, 0
	}
}

func (w *Worker) maxCount() int {
	if w.limits.suspectsEnd != 0 {
		return min(w.limits.count, w.BatchSize)
	}
	return w.BatchSize
}

func (w *Worker) maxBytes() int {
	limit := int(w.MaxBatchBytes)
	if w.MaxRate > 0 {
		limit = min(limit, int(float64(w.MaxRate)*rateBurst.Seconds()))
	}
	if time.Now().Before(w.limits.bytesUntil) {
		limit = min(limit, w.limits.bytes)
	}
	if w.limits.pace > 0 {
		limit = min(limit, w.limits.pace)
	}
	return limit
}

// timedOut halves the batch if that may be why it gets no answer in time.
func (w *Worker) timedOut(b *batch) {
	l := &w.limits
	if l.timeouts++; b.count() < 2 || l.timeouts < timeoutsToShrink && l.pace == 0 {
		return
	}
	if l.timeouts == 1 {
		l.patience = min(2*l.patience, maxPatience)
	}
	l.pace, l.successes, l.patience = max(b.size()/2, 1), 0, max(l.patience, 1)
	w.rebuild()
}

// succeeded grows batches back toward maxBytes.
func (l *limits) succeeded(maxBytes int) {
	if l.timeouts, l.successes = 0, l.successes+1; l.pace > 0 && l.successes >= l.patience {
		l.pace, l.successes = 2*l.pace, 0
	}
	if l.pace >= maxBytes {
		l.pace, l.patience = 0, 0
	}
}

// rebuild gives up the batch in flight, for one within the present limits.
func (w *Worker) rebuild() {
	w.cursor.Flight = nil
	w.discard()
}
