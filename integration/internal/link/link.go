// Package link is a TCP proxy on loopback that behaves like a slow, distant and unreliable network.
//
// Each direction has one bottleneck, which all connections share, with a queue of one bandwidth-delay
// product before it. A sender that fills the queue and a small receive buffer is held back by TCP.
//
// It differs from a real path in three ways. It counts and paces TCP's payload, and not its headers.
// The client's connect returns at once, and the round trip passes before its first byte moves. And the
// kernel acknowledges what is in the receive buffer, and keep-alive probes, even for a dropped connection.
package link

import (
	"context"
	"net"
	"sync"
	"syscall"
	"time"
)

// Rate is in bits a second.
type Rate int64

// Units of Rate.
const (
	Kbit Rate = 1000
	Mbit      = 1000 * Kbit
)

// BytesIn is how many bytes pass in a given time.
func (r Rate) BytesIn(d time.Duration) int64 { return int64(float64(r) / 8 * d.Seconds()) }

func (r Rate) timeFor(bytes int) time.Duration {
	if r == 0 {
		return 0
	}
	return time.Duration(bytes) * 8 * time.Second / time.Duration(r)
}

// DeepBuffer is a Settings.Buffer that takes any batch at once, as a careless proxy does.
const DeepBuffer = 32 << 20

// Settings describe a link. A field that is zero has no effect.
type Settings struct {
	// RoundTrip is the delay of both directions together. Connecting takes one more.
	RoundTrip time.Duration
	// Rate limits each direction.
	Rate Rate
	// Buffer is how many bytes of each connection are taken ahead of the queue, which hides the
	// link's rate from the sender.
	Buffer int

	// CutEvery resets all open connections, on a schedule that starts with the link.
	CutEvery time.Duration
	// CutAtAge resets each connection so long after it was opened.
	CutAtAge time.Duration
	// CutAfterBytes resets each connection whose client sends more than this. That much arrives.
	CutAfterBytes int64
	// DropAfterBytes calls Drop once, when so many bytes have gone up the link.
	DropAfterBytes int64
}

// Counts are a link's totals since it was opened.
type Counts struct {
	// Up is the bytes from clients that passed the bottleneck, and Down those from the server. They
	// include what a cut lost after that point, and not what it lost in the queue.
	Up, Down int64
	// Connections were accepted. Of those, the link reset Cut, and silently dropped Dropped.
	Connections, Cut, Dropped int
}

// Bytes is what a metered link would charge for.
func (c Counts) Bytes() int64 { return c.Up + c.Down }

// Link forwards the connections that are made to its address.
type Link struct {
	settings Settings
	target   string
	listener net.Listener
	up, down bottleneck
	stop     context.CancelFunc
	running  sync.WaitGroup

	mu     sync.Mutex
	open   map[*connection]struct{}
	counts Counts
}

// Open starts a link to a server's address.
func Open(target string, settings Settings) (*Link, error) {
	config := net.ListenConfig{Control: limitSocket}
	listener, err := config.Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	l := &Link{settings: settings, target: target, listener: listener, stop: stop, open: map[*connection]struct{}{}}
	l.running.Go(func() { l.accept(ctx) })
	if settings.CutEvery > 0 {
		l.running.Go(func() { l.cutOnSchedule(ctx) })
	}
	return l, nil
}

// Address is what clients connect to, in place of the server's.
func (l *Link) Address() string { return l.listener.Addr().String() }

// Counts returns the totals so far.
func (l *Link) Counts() Counts {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts
}

// Cut resets both ends of each open connection, and loses what they had under way.
func (l *Link) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c := range l.open {
		l.cutLocked(c)
	}
	l.up.clear()
	l.down.clear()
}

// Drop makes each open connection a black hole, as when a NAT forgets it: nothing more passes, and
// neither end is told. New connections work.
func (l *Link) Drop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.dropLocked()
}

// Close ends all connections, dropped ones too, and waits for the link's goroutines.
func (l *Link) Close() {
	l.stop()
	l.listener.Close()
	l.running.Wait()
}

func (l *Link) accept(ctx context.Context) {
	for {
		client, err := l.listener.Accept()
		if err != nil {
			return
		}
		c := newConnection(ctx, l, client.(*net.TCPConn))
		l.mu.Lock()
		l.open[c] = struct{}{}
		l.counts.Connections++
		l.mu.Unlock()
		l.running.Go(c.run)
	}
}

func (l *Link) cutOnSchedule(ctx context.Context) {
	ticker := time.NewTicker(l.settings.CutEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			l.Cut()
		}
	}
}

func (l *Link) cut(c *connection) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, isOpen := l.open[c]; isOpen {
		l.cutLocked(c)
	}
}

func (l *Link) cutLocked(c *connection) {
	delete(l.open, c)
	l.counts.Cut++
	c.reset()
}

func (l *Link) dropLocked() {
	for c := range l.open {
		l.counts.Dropped++
		c.silence()
	}
	clear(l.open)
}

func (l *Link) forget(c *connection) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.open, c)
}

func (l *Link) countUp(bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.counts.Up
	l.counts.Up += int64(bytes)
	if limit := l.settings.DropAfterBytes; before < limit && limit <= l.counts.Up {
		l.dropLocked()
	}
}

func (l *Link) countDown(bytes int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts.Down += int64(bytes)
}

const (
	segmentSize = 1400
	// receiveBuffer is doubled by the kernel, which counts its own overhead in it.
	receiveBuffer = 8 << 10
)

// limitSocket keeps the kernel from buffering for the link. With loopback's segments of 64 KiB, a
// sender's own buffer would also start at megabytes, and a small window would stall it.
func limitSocket(_, _ string, socket syscall.RawConn) error {
	var optionErr error
	err := socket.Control(func(fd uintptr) {
		optionErr = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, receiveBuffer)
		if optionErr == nil {
			optionErr = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, segmentSize)
		}
	})
	if err != nil {
		return err
	}
	return optionErr
}
