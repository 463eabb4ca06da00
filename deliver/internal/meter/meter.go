// Package meter watches the bytes on one destination's connections, below TLS. It counts them, paces
// them, and ends an attempt in which they have stopped moving.
//
// Pacing by max_rate leaves batches their size, and its waits do not count towards the timeout.
//
// A proxy or a modem may buffer bytes, so the timeout starts when a 64 kbit/s link would have carried them.
// That adds at most 8 seconds or, for an hour after a timeout, a second for each 8 kB. Both are multiplied
// by the number of batches in flight.
//
// To keep an idle link cheap, a destination's connection stays open for four minutes, or twice
// heartbeat_interval or report_interval if that is longer, without TCP keep-alive probes. A new connection
// resumes the TLS session. Syslog without RELP connects for each batch, since closing is its only acknowledgement.
package meter

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"
)

const (
	// A write is cut into pieces of up to maxPiece bytes, so that its progress shows. Pacing makes them
	// smaller, but not below a packet, since each has headers to pay for.
	maxPiece, packet = 64 << 10, 1400
	piecesPerSecond  = 10
)

var (
	errOverAllowance = errors.New("the attempt would exceed daily_budget")
	errBroken        = fmt.Errorf("the connection ended during the upload: %w", syscall.EPIPE)
)

// Meter belongs to one destination. It is safe for concurrent use.
type Meter struct {
	// KeepIdle is how long the destination's connections should stay open with nothing to send.
	KeepIdle time.Duration
	limiter  *rate.Limiter // nil without a limit
	piece    int
	// latest owns the connections that no attempt has claimed, as are those of a sender with one request at a time.
	latest atomic.Pointer[Attempt]
	// sharing counts the attempts under way.
	sharing atomic.Int32

	mu         sync.Mutex
	conns      map[*conn]struct{}
	total      int64
	timedOutAt time.Time
}

// New returns a Meter that writes at most maxRate bytes a second, unless that is 0.
func New(maxRate int64, keepIdle time.Duration) *Meter {
	m := &Meter{KeepIdle: keepIdle, piece: maxPiece, conns: map[*conn]struct{}{}}
	if maxRate > 0 {
		m.piece = int(min(max(maxRate/piecesPerSecond, packet), maxPiece, maxRate))
		m.limiter = rate.NewLimiter(rate.Limit(maxRate), m.piece)
	}
	return m
}

// Total returns the bytes that have been read, or have left the kernel. It never falls.
func (m *Meter) Total() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	for c := range m.conns {
		m.collectLocked(c)
	}
	return m.total
}

func (m *Meter) collectLocked(c *conn) {
	moved := c.moved.Load() - c.queued(unix.SIOCOUTQNSD)
	m.total += max(0, moved-c.collected)
	c.collected = max(c.collected, moved)
}

// Pass is Watch for so many bytes that go somewhere other than a connection, such as a file. They are
// paced beforehand, and the timeout is for all of send.
func (m *Meter) Pass(ctx context.Context, bytes int, limits Limits, moved func(), send func(context.Context) error) error {
	for left := bytes; m.limiter != nil && left > 0; left -= m.piece {
		if err := m.limiter.WaitN(ctx, min(left, m.piece)); err != nil {
			return err
		}
		moved()
	}
	ctx, cancel := context.WithTimeout(ctx, limits.Timeout)
	defer cancel()
	if err := send(ctx); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.total += int64(bytes)
	return nil
}

// Conn is a TCP connection.
type Conn interface {
	net.Conn
	syscall.Conn
	CloseWrite() error
}

// conn hides the socket's ReadFrom and WriteTo, which would pass the meter by.
type conn struct {
	Conn
	meter *Meter
	owner atomic.Pointer[Attempt]
	// open ends when the connection is closed.
	open    context.Context
	cancel  context.CancelFunc
	writing sync.Mutex
	// moved counts the bytes read and written, and collected those of them that are in the meter's total.
	moved     atomic.Int64
	collected int64
}

// Wrap returns socket with its bytes metered. A nil Meter returns it as it is.
func (m *Meter) Wrap(socket Conn) Conn {
	if m == nil {
		return socket
	}
	c := &conn{Conn: socket, meter: m}
	c.open, c.cancel = context.WithCancel(context.Background())
	m.mu.Lock()
	defer m.mu.Unlock()
	m.conns[c] = struct{}{}
	return c
}

// attempt returns the attempt that the connection's bytes count for. It is never nil.
func (c *conn) attempt() *Attempt {
	if owner := c.owner.Load(); owner != nil {
		return owner
	}
	if latest := c.meter.latest.Load(); latest != nil {
		return latest
	}
	return new(Attempt)
}

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.moved.Add(int64(n))
	c.attempt().read.Add(int64(n))
	return n, err
}

func (c *conn) Write(p []byte) (written int, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	for written < len(p) && err == nil {
		piece := p[written:min(len(p), written+c.meter.piece)]
		attempt := c.attempt()
		if attempt.exceeds(len(piece)) {
			return written, errOverAllowance
		}
		if limiter := c.meter.limiter; limiter != nil {
			attempt.pacing.Add(1)
			err = limiter.WaitN(c.open, len(piece))
			attempt.pacing.Add(-1)
			if err != nil {
				return written, errBroken
			}
		}
		var n int
		n, err = c.Conn.Write(piece)
		written += n
		c.moved.Add(int64(n))
		attempt.written.Add(int64(n))
	}
	return written, err
}

// Close discards what has not been sent. The kernel would otherwise go on sending a request that was given up.
func (c *conn) Close() error {
	c.cancel()
	_ = c.SetWriteDeadline(time.Now())
	c.writing.Lock() // so that a write which was blocked has been counted
	defer c.writing.Unlock()
	c.meter.mu.Lock()
	if _, open := c.meter.conns[c]; open {
		c.meter.collectLocked(c)
		delete(c.meter.conns, c)
	}
	c.meter.mu.Unlock()
	if socket, ok := c.Conn.(*net.TCPConn); ok && c.queued(unix.SIOCOUTQNSD) > 0 {
		_ = socket.SetLinger(0) // without it, the bytes are only wasted
	}
	return c.Conn.Close()
}

// queued asks the kernel how many bytes it has not sent (SIOCOUTQNSD), or not had acknowledged
// (SIOCOUTQ). It is 0 where a sandbox does not tell.
func (c *conn) queued(request uint) (bytes int64) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			n, _ := unix.IoctlGetUint32(int(fd), request)
			bytes = int64(n)
		})
	}
	return bytes
}
