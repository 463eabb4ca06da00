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

	mu     sync.Mutex
	taken  *sync.Cond
	lines  []byte // each ends with a newline
	losses []entry.Loss
	ending ending
}

// ending says when and why a queue's input ended. It is zero until then.
type ending struct {
	endedAt time.Time
	cause   error
}

func newQueue(limit int) *queue {
	q := &queue{limit: limit, wake: make(chan struct{}, 1)}
	q.taken = sync.NewCond(&q.mu)
	return q
}

// offer adds whole lines, or counts them as lost if the queue is full.
func (q *queue) offer(lines []byte, count int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines) < q.limit {
		q.lines = append(q.lines, lines...)
	} else {
		now := time.Now()
		q.loseLocked(entry.Loss{
			Reason: entry.KernelOverflow, Count: new(uint64(count)), OutageStart: now, OutageEnd: now, Note: queueFull,
		})
	}
	q.signal()
}

var queueFull = fmt.Sprintf("records came faster than the spool took them, and filled the queue of %d MiB", queueLimit>>20)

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
	q.lines, q.losses = spare[:0], nil
	q.taken.Broadcast()
	return l
}

func (q *queue) signal() {
	select {
	case q.wake <- struct{}{}:
	default:
	}
}
