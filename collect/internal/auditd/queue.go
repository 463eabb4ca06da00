package auditd

import (
	"fmt"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// queueLimit bounds the records that wait for the disk. As much again can be on its way there.
const queueLimit = 16 << 20

// queue carries lines from a reader that must never wait to a pump that does.
type queue struct {
	limit int
	// wake has a value when there may be something to take.
	wake chan struct{}
	// pressureChanged has a value when pressed may have a new answer.
	pressureChanged chan struct{}

	mu     sync.Mutex
	taken  *sync.Cond
	lines  []byte // each ends with a newline
	inHand int    // the size of the last load, which may still wait for the spool
	losses []entry.Loss
	ending ending
}

// ending says when and why a queue's input ended. It is zero until then.
type ending struct {
	endedAt time.Time
	cause   error
}

func newQueue(limit int) *queue {
	q := &queue{limit: limit, wake: make(chan struct{}, 1), pressureChanged: make(chan struct{}, 1)}
	q.taken = sync.NewCond(&q.mu)
	return q
}

// offer adds whole lines, or counts them as lost if the queue is full.
func (q *queue) offer(lines []byte, count int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) < q.limit {
		was := q.pressedLocked()
		if q.lines = append(q.lines, lines...); q.pressedLocked() != was {
			notify(q.pressureChanged)
		}
	} else {
		now := time.Now()
		q.loseLocked(entry.Loss{
			Reason: entry.KernelOverflow, Count: new(uint64(count)), OutageStart: now, OutageEnd: now, Note: queueFull,
		})
	}
	q.signal()
}

var queueFull = fmt.Sprintf("records came faster than the spool took them, and filled the queue of %d MiB", queueLimit>>20)

// pressed reports whether a quarter of the limit waits for the spool. The rest is the time that the
// spool has to make room.
func (q *queue) pressed() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.pressedLocked()
}

func (q *queue) pressedLocked() bool { return q.inHand+len(q.lines) >= q.limit/4 }

// awaitRoom is for a reader whose input can wait.
func (q *queue) awaitRoom(limit int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.lines) >= min(limit, q.limit) {
		q.taken.Wait()
	}
}

func (q *queue) lose(loss entry.Loss) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.loseLocked(loss)
	q.signal()
}

// loseLocked keeps one loss for each note, of which there are few.
func (q *queue) loseLocked(loss entry.Loss) {
	for i := range q.losses {
		if q.losses[i].Note == loss.Note {
			q.losses[i].Merge(loss)
			return
		}
	}
	q.losses = append(q.losses, loss)
}

// end says that no more lines will come. The first cause is kept.
func (q *queue) end(cause error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.ending.endedAt.IsZero() {
		q.ending = ending{time.Now(), cause}
	}
	q.signal()
}

// load is all that a queue held.
type load struct {
	lines  []byte
	losses []entry.Loss
	ending
}

// take empties the queue, which goes on in the spare buffer.
func (q *queue) take(spare []byte) load {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := load{q.lines, q.losses, q.ending}
	if q.pressedLocked() {
		notify(q.pressureChanged)
		q.signal() // The next take shows that this load is in the spool, even if no more lines come.
	}
	q.lines, q.losses, q.inHand = spare[:0], nil, len(l.lines)
	q.taken.Broadcast()
	return l
}

func (q *queue) signal() { notify(q.wake) }

func notify(waiter chan<- struct{}) {
	select {
	case waiter <- struct{}{}:
	default:
	}
}
