package meter

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A proxy or a modem acknowledges bytes at once, and passes them on at the link's pace. So an attempt
// counts as silent only from when its share of the slowest link would have carried what was acknowledged.
// That is assumed of up to usualBuffer bytes, so that a server which hangs is soon noticed. For an hour after a
// timeout it is assumed of all of them, since the buffer may be deeper.
const (
	slowestRate            = 64_000 / 8 // bytes a second
	usualBuffer            = 64 << 10
	timeoutMemory          = time.Hour
	firstPoll, longestPoll = 30 * time.Millisecond, 250 * time.Millisecond
)

// Limits are those of one attempt.
type Limits struct {
	// Timeout is how long it may be silent.
	Timeout time.Duration
	// Allowance is the most bytes that it may move, unless it is 0.
	Allowance int64
	// Reconnect means that it must not use a connection that is already open.
	Reconnect bool
}

// Attempt is the traffic of one attempt to send a batch.
type Attempt struct {
	allowance     int64
	reconnect     atomic.Bool
	read, written atomic.Int64
	pacing        atomic.Int32
	ended         atomic.Bool
}

type attemptKey struct{}

// ErrHasty marks a timeout of an attempt that had sent more than the usual buffer holds.
var ErrHasty = errors.New("a deep buffer may have held the request")

// silence is the cause of a timeout.
type silence struct {
	timeout time.Duration
	hasty   bool
}

func (s *silence) Error() string {
	return fmt.Sprintf("timeout: no data moved and no response came for %s", s.timeout)
}

func (s *silence) Is(target error) bool {
	return target == context.DeadlineExceeded || target == ErrHasty && s.hasty
}

// Watch runs send with a context that ends once the attempt has been silent for too long. It calls moved,
// from another goroutine, whenever bytes have moved. It reports whether any did.
func (m *Meter) Watch(ctx context.Context, limits Limits, moved func(), send func(context.Context) error) (costly bool, err error) {
	a := &Attempt{allowance: limits.Allowance}
	a.reconnect.Store(limits.Reconnect)
	m.latest.Store(a)
	ctx, cancel := context.WithCancelCause(context.WithValue(ctx, attemptKey{}, a))
	defer cancel(nil)
	go func() {
		cancel(m.awaitSilence(ctx, a, limits.Timeout, moved))
	}()
	m.sharing.Add(1)
	defer m.sharing.Add(-1)
	err = send(ctx)
	a.ended.Store(true)
	return a.read.Load()+a.written.Load() > 0, err
}

// awaitSilence returns nil if ctx ends first.
func (m *Meter) awaitSilence(ctx context.Context, a *Attempt, timeout time.Duration, moved func()) error {
	var read, acknowledged int64
	var isWary bool
	poll := firstPoll
	for silentFrom := time.Now(); time.Since(silentFrom) < timeout; poll = min(2*poll, longestPoll) {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(min(poll, max(timeout/4, time.Millisecond))):
		}
		now, written := time.Now(), a.written.Load()
		var unacknowledged int64
		unacknowledged, isWary = m.survey(a, now)
		sent := max(0, written-unacknowledged-acknowledged)
		isPaced := a.pacing.Load() > 0 && unacknowledged == 0
		if sent == 0 && a.read.Load() == read && !isPaced {
			continue
		}
		read, acknowledged = a.read.Load(), acknowledged+sent
		perByte := time.Duration(max(1, m.sharing.Load())) * time.Second / slowestRate
		hidden := max(0, silentFrom.Sub(now)) + time.Duration(sent)*perByte
		if !isWary {
			hidden = min(hidden, usualBuffer*perByte)
		}
		silentFrom = now.Add(hidden)
		moved()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timedOutAt = time.Now()
	return &silence{timeout: timeout, hasty: !isWary && acknowledged > usualBuffer}
}

// survey returns how many of a's bytes the peers have yet to acknowledge, and whether an attempt has timed out lately.
func (m *Meter) survey(a *Attempt, now time.Time) (unacknowledged int64, isWary bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for c := range m.conns {
		if c.attempt() == a {
			unacknowledged += c.queued(unix.SIOCOUTQ)
		}
	}
	return unacknowledged, now.Sub(m.timedOutAt) < timeoutMemory
}

func (a *Attempt) exceeds(more int) bool {
	return a.allowance > 0 && !a.ended.Load() && a.read.Load()+a.written.Load()+int64(more) > a.allowance
}

// Claim makes a connection's bytes count for the attempt of ctx, if it has one.
func Claim(ctx context.Context, socket net.Conn) {
	for {
		switch c := socket.(type) {
		case *tls.Conn:
			socket = c.NetConn()
			continue
		case *conn:
			attempt, _ := ctx.Value(attemptKey{}).(*Attempt)
			c.owner.Store(attempt)
		}
		return
	}
}

// TakeReconnect reports, once, whether the attempt of ctx must close the open connections first.
func TakeReconnect(ctx context.Context) bool {
	attempt, ok := ctx.Value(attemptKey{}).(*Attempt)
	return ok && attempt.reconnect.Swap(false)
}
