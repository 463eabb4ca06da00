package worker

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool"
)

const (
	// A run of up to nearProbes refused entries is passed quickly, and with nothing sent out of order.
	nearProbes    = 16
	nearProbeWait = 50 * time.Millisecond
)

// search looks for proof that a refusal is the entry's fault and not the destination's: a later
// entry that is accepted. Each round tries the refused entry again, and then one later entry.
type search struct {
	round     int
	distance  uint64 // of the last probe from the refused entry
	probeNext bool
}

// isQuick reports whether the search is in its first rounds, which follow each other closely.
func (s *search) isQuick() bool {
	return s.round > 0 && s.round <= nearProbes && s.distance == uint64(s.round)
}

// refused acts on an answer that says that the batch, or its end, was not taken.
func (w *Worker) refused(b *batch, failure *wire.Failure) {
	rest, size := len(b.Items), b.size()
	if n := min(failure.Accepted, rest-1); n > 0 && b.purpose == entries {
		w.noteSuccess(true)
		w.take(b.Items[n-1].Seq, n, b.filteredBefore[n-1])
		w.discard()
		rest, size = rest-n, size-b.Items[n-1].End
	}
	switch {
	case failure.Verdict == wire.Unavailable:
		w.fail(failure, failure.RetryAfter)
	case b.carrying:
		// The entries are judged without a heartbeat, even if the answer took so long that another is due.
		w.nextHeartbeat = time.Now().Add(w.HeartbeatInterval)
		w.rebuild()
	case b.purpose == resent:
		w.noteFailure(failure)
		w.finishResent(false)
	case b.purpose == probe && w.search.isQuick():
		w.notBefore = time.Now().Add(nearProbeWait)
	case b.purpose == probe:
		w.fail(failure, failure.RetryAfter)
	case b.purpose == entries && rest > 1:
		if failure.Verdict == wire.TooLarge {
			w.limits.bytes, w.limits.bytesUntil = size/2, time.Now().Add(sizeMemory)
		} else if w.limits.suspectsEnd, w.limits.count = b.Last, rest/2; failure.Accepted > 0 {
			w.limits.count = 1 // the destination stopped at the entry that it refuses
		}
		w.rebuild()
	case b.purpose == entries && failure.Verdict == wire.TooLarge, w.cursor.Ahead > b.Last:
		w.reject(b, failure)
	case w.cursor.Flight == nil:
		// Only the last entry is left. It is tried alone first.
	default:
		w.noteFailure(failure)
		w.search.round++
		w.search.probeNext = true
	}
}

// probeBatch returns the next probe, or nil if no entry follows the refused one.
func (w *Worker) probeBatch(info spool.Info) (*batch, error) {
	if w.cursor.Flight == nil || w.cursor.Ahead != 0 {
		return nil, nil
	}
	refused, step := w.cursor.Flight.Last, uint64(1)
	if w.search.round > nearProbes {
		step = max(w.search.distance, 1)
	}
	// Distances count entries that the destination wants. Past the end, they start again.
	for _, distance := range []uint64{w.search.distance + step, 1} {
		w.reader.MoveTo(max(refused+1, info.First))
		for wanted := uint64(0); ; {
			e, err := w.reader.Next()
			if _, gap := errors.AsType[*spool.Gap](err); gap {
				continue
			} else if errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return nil, fmt.Errorf("read the spool: %w", err)
			}
			if keep, _ := w.wants(e); !keep {
				continue
			}
			if wanted++; wanted == distance {
				w.search.distance = min(distance, maxSkipped)
				b := w.single(probe, "ahead", e.Seq)
				b.add(e, "")
				b.First, b.Last = e.Seq, e.Seq
				return b, nil
			}
		}
	}
	w.search.distance = 0
	return nil, nil
}
