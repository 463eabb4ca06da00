package link

import (
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

const (
	// shortestQueue keeps a link with little delay busy while a loaded machine wakes goroutines late.
	shortestQueue = 50 * time.Millisecond
	// leastWindow is in segments. Each small write is one, so a window in bytes alone would be too few.
	leastWindow = 1024
)

var errOverLimit = errors.New("the connection has carried all that it may")

// bottleneck sends segments one after another, in the order in which they were queued.
type bottleneck struct {
	mu     sync.Mutex
	freeAt time.Time
}

// reserve queues a segment that takes so long to send, and returns when it will have been sent.
func (b *bottleneck) reserve(duration time.Duration) time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	if now := time.Now(); b.freeAt.Before(now) {
		b.freeAt = now
	}
	b.freeAt = b.freeAt.Add(duration)
	return b.freeAt
}

func (b *bottleneck) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.freeAt = time.Time{}
}

// segment is some bytes, or the reason why no more follow.
type segment struct {
	data []byte
	end  error
	// sentAt is when it has passed the bottleneck.
	sentAt time.Time
}

// direction is one half of a connection. Its segments pass through read, enqueue and deliver.
type direction struct {
	*connection
	from, to   *net.TCPConn
	bottleneck *bottleneck
	count      func(bytes int)
	// limit is the bytes after which the connection is cut, or 0.
	limit int64
}

func (d *direction) run() {
	settings := d.link.settings
	window := leastWindow + 2*settings.Rate.BytesIn(settings.RoundTrip)/segmentSize
	buffered := make(chan segment, settings.Buffer/segmentSize)
	underWay := make(chan segment, window)
	d.link.running.Go(func() { d.read(buffered) })
	d.link.running.Go(func() { d.enqueue(buffered, underWay) })
	d.deliver(underWay)
}

func (d *direction) read(buffered chan<- segment) {
	defer close(buffered)
	var total int64
	for {
		data := make([]byte, segmentSize)
		size, err := d.from.Read(data)
		if d.limit > 0 && total+int64(size) > d.limit {
			size = int(d.limit - total)
			err = errOverLimit
		}
		total += int64(size)
		if size > 0 && !d.pass(buffered, segment{data: data[:size]}) {
			return
		}
		if err != nil {
			d.pass(buffered, segment{end: err})
			return
		}
	}
}

func (d *direction) enqueue(buffered <-chan segment, underWay chan<- segment) {
	defer close(underWay)
	settings := d.link.settings
	// A bandwidth-delay product takes one round trip to send.
	queue := max(settings.RoundTrip, shortestQueue)
	for s := range buffered {
		s.sentAt = d.bottleneck.reserve(settings.Rate.timeFor(len(s.data)))
		if !d.pass(underWay, s) || !sleepUntil(d.moving, s.sentAt.Add(-queue)) {
			return
		}
	}
}

func (d *direction) deliver(underWay <-chan segment) {
	for s := range underWay {
		if !sleepUntil(d.moving, s.sentAt.Add(d.link.settings.RoundTrip/2)) {
			d.countLost(s, underWay)
			return
		}
		if s.end != nil {
			d.finish(s.end)
			return
		}
		d.count(len(s.data))
		if _, err := d.to.Write(s.data); err != nil {
			return // the other direction reads why, and passes that on
		}
	}
}

// countLost counts the segments that had passed the bottleneck when the connection stopped.
func (d *direction) countLost(first segment, rest <-chan segment) {
	stoppedAt := time.Now()
	for s, more := first, true; more && s.sentAt.Before(stoppedAt); s, more = <-rest {
		d.count(len(s.data))
	}
}

func (d *direction) finish(reason error) {
	switch {
	case errors.Is(reason, io.EOF):
		_ = d.to.CloseWrite()
	case errors.Is(reason, errOverLimit):
		d.link.cut(d.connection)
	default:
		d.reset()
	}
}

// pass reports whether the next stage took the segment before the connection stopped.
func (d *direction) pass(next chan<- segment, s segment) bool {
	if d.moving.Err() != nil {
		return false
	}
	select {
	case next <- s:
		return true
	case <-d.moving.Done():
		return false
	}
}
