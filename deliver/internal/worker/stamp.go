package worker

import (
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/schema"
)

// stampLife is how long a batch keeps its stamp. A store that drops old entries would drop a batch
// that still had the stamp from the start of an outage.
const stampLife = 15 * time.Minute

// stamp gives b its time of sending, and has that saved with the flight so that a resend has the
// same. It reports false if b was encoded with another, and must be made again.
func (w *Worker) stamp(b *batch) bool {
	if b.Schema != schema.OTLP {
		return true
	}
	stamp, flight := b.Stamp, w.cursor.Flight
	if b.purpose != entries && b.purpose != notice {
		flight = nil
	}
	if flight != nil && !flight.Stamp.IsZero() {
		stamp = flight.Stamp
	} else if w.limits.suspectsEnd != 0 && !b.encoded {
		stamp = w.lastStamp // a store that took a part of a refused batch can then tell the repeats
	}
	if time.Since(stamp).Abs() > stampLife {
		stamp = stampNow()
	}
	if flight != nil && !flight.Stamp.Equal(stamp) {
		stamped := *flight
		stamped.Stamp = stamp
		w.cursor.Flight, w.dirty = &stamped, true
	}
	if w.lastStamp = stamp; b.encoded && !b.Stamp.Equal(stamp) {
		w.discard()
		return false
	}
	b.Stamp = stamp
	return true
}

// stampNow has no monotonic reading, since that clock stops while a machine sleeps.
func stampNow() time.Time { return time.Now().Round(0).UTC() }
