package worker

import (
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// choose returns the batch to send now. If there is none, it returns when to look again, or the
// zero time if nothing is pending.
func (w *Worker) choose(info spool.Info) (b *batch, due time.Time, err error) {
	if b := w.nextResent(); b != nil {
		return b, due, nil
	}
	if w.search.probeNext {
		w.search.probeNext = false
		// Heartbeats take every other turn at most, or slow answers would leave none for probes.
		if w.heartbeatIsDue() && w.search.round%2 == 0 {
			return w.heartbeatBatch(info), due, nil
		}
		if b, err := w.probeBatch(info); b != nil || err != nil {
			return b, due, err
		}
		w.backOff(0)
		return nil, w.notBefore, nil
	}
	if w.cursor.Ahead == w.cursor.Seq+1 && !isNotice(w.cursor.Flight) {
		w.tally(w.cursor.Ahead, 0)
		w.settle(w.cursor.Ahead)
	}
	from, flight := w.cursor.Seq+1, w.cursor.Flight
	if isNotice(flight) && !w.canWiden(flight, info) {
		return w.noticeBatch(), due, nil
	}
	b = w.current
	isMade := b.from == from && b.Covered == w.cursor.Covered && b.Schema == w.Sender.Schema() && (flight != nil || b.NodeID == w.env.NodeID())
	// A slow destination gets the batch that was ready for it, or it might get nothing but notices.
	if isReady := isMade && w.health.answered && len(b.Items) > 0; from < info.First && !isReady {
		return w.report(&spool.Gap{Reason: entry.Evicted, First: from, Last: info.First - 1}), due, nil
	}

	if !isMade {
		w.reset(b, entries, w.cursor.Covered+1, from)
	}
	var upTo uint64
	if flight != nil {
		upTo = flight.Last
	}
	gap, err := w.fill(b, upTo)
	switch {
	case err != nil:
		return nil, due, fmt.Errorf("read the spool: %w", err)
	case gap != nil:
		return w.report(gap), due, nil
	case b.Last < from && (w.heartbeatIsDue() || w.owesLastHeartbeat()):
		w.saidLast = w.finishing
		return w.heartbeatBatch(info), due, nil
	case b.Last < from:
		return nil, due, nil
	case !b.closed && !info.Full && !w.finishing && !w.env.Once && info.Fault == nil && !w.heartbeatIsDue() && time.Now().Before(b.due):
		return nil, b.due, nil
	case len(b.Items) == 0:
		w.cursor.Filtered, w.cursor.Time = w.cursor.Filtered+b.filtered, b.endTime
		w.tally(b.Last, 0)
		w.settle(b.Last)
		return nil, time.Now(), nil
	}
	b.closed = true
	if flight != nil && flight.Last == b.Last && flight.Heartbeat != nil && !w.stillHolds(flight.Heartbeat, b) {
		w.beginTally() // the destination may have that heartbeat
		flight = nil
	}
	if flight == nil || flight.Last != b.Last {
		w.launch(&cursor.Flight{Last: b.Last, Time: b.Time, Heartbeat: w.rider(b, info)})
	}
	if beat := w.cursor.Flight.Heartbeat; beat != nil && !b.carrying && !b.isLarge() {
		b.addHeartbeat(beat)
		b.carrying, b.encoded = true, false
	}
	return b, due, nil
}

func (w *Worker) launch(f *cursor.Flight) {
	w.cursor.Flight, w.dirty, w.declined = f, true, true
}
