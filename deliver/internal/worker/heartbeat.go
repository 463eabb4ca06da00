package worker

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// heartbeatSize is the room that a batch leaves for a heartbeat that is due.
const heartbeatSize = 2 << 10

// heartbeatDue returns the zero time if the destination gets no heartbeats.
//
// Entries always go first. A heartbeat rides with the next batch, and goes alone only when nothing is
// pending. None is spooled, so they never pile up while a destination is away.
func (w *Worker) heartbeatDue() time.Time {
	if w.HeartbeatInterval == 0 || w.finishing || !w.WantsOwnEvents() {
		return time.Time{}
	}
	return w.nextHeartbeat
}

func (w *Worker) heartbeatIsDue() bool {
	due := w.heartbeatDue()
	return !due.IsZero() && !time.Now().Before(due)
}

// owesLastHeartbeat reports whether a finishing worker has yet to account for the end of its stream.
func (w *Worker) owesLastHeartbeat() bool {
	return w.finishing && !w.saidLast && w.WantsOwnEvents() && w.needsAccount()
}

// newHeartbeat returns the heartbeat for a destination that will have the entries through last.
func (w *Worker) newHeartbeat(last uint64, account *cursor.Account, info spool.Info) *cursor.Heartbeat {
	now := time.Now()
	w.heartbeats++
	w.nextHeartbeat = now.Add(w.HeartbeatInterval)
	text := fmt.Sprintf(`{"last_seq":%d,"pending":%d,"interval_seconds":%g%s`,
		info.Next-1, info.Next-max(info.First, last+1), w.HeartbeatInterval.Seconds(), w.accountText(account))
	return &cursor.Heartbeat{Self: w.env.Self, Number: w.heartbeats, Time: now.UTC(), Text: text}
}

// rider returns a heartbeat to end b with, if one is due and b has room for it.
func (w *Worker) rider(b *batch, info spool.Info) *cursor.Heartbeat {
	if !w.heartbeatIsDue() || len(b.Items) >= w.maxCount() || b.size()+heartbeatSize > w.maxBytes() || b.isLarge() || w.limits.suspectsEnd != 0 {
		return nil
	}
	info.Next = max(info.Next, b.Last+1) // the batch may have been filled since
	return w.newHeartbeat(b.Last, w.accountThrough(b.Last, uint64(b.count())), info)
}

// stillHolds reports whether a heartbeat that was saved with b is true of b as it is now. The
// filters may have changed since.
func (w *Worker) stillHolds(beat *cursor.Heartbeat, b *batch) bool {
	return b.carrying || strings.HasSuffix(beat.Text, w.accountText(w.accountThrough(b.Last, uint64(b.count()))))
}

func heartbeatName(beat *cursor.Heartbeat) string {
	return fmt.Sprintf("heartbeat-%s-%d", beat.Self.RunID, beat.Number)
}

func (b *batch) addHeartbeat(beat *cursor.Heartbeat) {
	b.add(new(beat.Self.Entry(entry.TypeHeartbeat, []byte(beat.Text), beat.Time)), b.SpoolID+":"+heartbeatName(beat))
}

func (w *Worker) heartbeatBatch(info spool.Info) *batch {
	account := w.cursor.Account
	// Rejected entries are in the account before the cursor passes them.
	if !isNotice(w.cursor.Flight) {
		account = w.accountThrough(w.cursor.Seq, 0)
	}
	beat := w.newHeartbeat(w.cursor.Seq, account, info)
	b := w.single(heartbeat, heartbeatName(beat), w.cursor.Seq+1)
	b.addHeartbeat(beat)
	return b
}

// heartbeatFailed acts on a lone heartbeat's error. It counts toward down like any other, and so is
// followed by another try, or a destination that is back would stay down. A refusal of the heartbeat
// itself says nothing about what the destination would do with entries.
func (w *Worker) heartbeatFailed(err error) {
	failure, classified := errors.AsType[*wire.Failure](err)
	switch {
	case !classified:
		w.fail(err, 0)
	case failure.Verdict == wire.Unavailable:
		w.fail(err, failure.RetryAfter)
	default:
		w.noteFailure(err)
		return
	}
	w.nextHeartbeat, w.saidLast = time.Now(), false
}
