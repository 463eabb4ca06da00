package worker

import (
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

func TestABatchKeepsItsStampUntilThatIsOld(t *testing.T) {
	for age, kept := range map[time.Duration]bool{time.Minute: true, 72 * time.Hour: false, -72 * time.Hour: false} {
		first := stampNow().Add(-age)
		b := &batch{from: 1, encoded: true, Batch: wire.Batch{Schema: schema.OTLP, Stamp: first}}
		w := &Worker{current: b, following: new(batch), cursor: cursor.Cursor{Flight: &cursor.Flight{Stamp: first}}}
		if ready := w.stamp(b); ready != kept || w.cursor.Flight.Stamp.Equal(first) != kept || w.dirty == kept || (b.from == 1) != kept {
			t.Errorf("after %s: ready is %t, and the flight has %s", age, ready, w.cursor.Flight.Stamp)
		}
	}
}
