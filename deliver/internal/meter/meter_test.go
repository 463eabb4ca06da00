package meter

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// connect returns a metered connection to a peer that serve plays.
func connect(t *testing.T, m *Meter, serve func(net.Conn)) Conn {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	server, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	go serve(server)
	metered := m.Wrap(client.(*net.TCPConn))
	t.Cleanup(func() { _, _ = metered.Close(), server.Close() })
	return metered
}

// exchange writes so many bytes, and reads one.
func exchange(m *Meter, c Conn, limits Limits, size int) (costly bool, err error) {
	return m.Watch(context.Background(), limits, func() {}, func(ctx context.Context) error {
		defer context.AfterFunc(ctx, func() { _ = c.Close() })()
		_, err := c.Write(make([]byte, size))
		if err == nil {
			_, err = c.Read(make([]byte, 1))
		}
		return errors.Join(err, context.Cause(ctx))
	})
}

func answerAfter(size int64) func(net.Conn) {
	return func(c net.Conn) {
		_, _ = io.CopyN(io.Discard, c, size)
		_, _ = c.Write([]byte{1})
	}
}

func TestAnAttemptOutlastsItsTimeoutWhileItIsPacedAndBothDirectionsAreCounted(t *testing.T) {
	t.Parallel()
	const size, rate = 3000, 1000
	m := New(rate, time.Minute)
	start := time.Now()
	costly, err := exchange(m, connect(t, m, answerAfter(size)), Limits{Timeout: time.Second}, size)
	if least := (size/rate - 1) * time.Second; err != nil || !costly || m.Total() != size+1 || time.Since(start) < least {
		t.Errorf("%d bytes in %s: %v", m.Total(), time.Since(start), err)
	}
}

func TestASilentAttemptTimesOutAndWhatNeverLeftIsNotCounted(t *testing.T) {
	t.Parallel()
	const size = 64 << 20 // more than the kernel's buffers
	m := New(0, time.Minute)
	received := make(chan int64)
	reading := make(chan struct{})
	c := connect(t, m, func(c net.Conn) {
		<-reading
		n, _ := io.Copy(io.Discard, c)
		received <- n
	})
	_, err := exchange(m, c, Limits{Timeout: 100 * time.Millisecond}, size)
	_ = c.Close() // the write can return before the attempt's own Close has ended
	close(reading)
	// A reset may cost the peer some of what it had not read.
	if got := <-received; !errors.Is(err, context.DeadlineExceeded) || got > m.Total() || m.Total() > 1<<20 {
		t.Errorf("%d bytes arrived, and %d are counted: %v", got, m.Total(), err)
	}
}

func TestAnAttemptCannotWriteBeyondItsAllowance(t *testing.T) {
	t.Parallel()
	const size, allowance = 1 << 20, 200_000
	m := New(0, time.Minute)
	_, err := exchange(m, connect(t, m, answerAfter(size)), Limits{Timeout: time.Minute, Allowance: allowance}, size)
	if !errors.Is(err, errOverAllowance) || m.Total() > allowance {
		t.Errorf("%d bytes: %v", m.Total(), err)
	}
}

// swallowing is a connection to a proxy that acknowledges every byte at once.
type swallowing struct{ Conn }

func (swallowing) Write(p []byte) (int, error) { return len(p), nil }

func (swallowing) SyscallConn() (syscall.RawConn, error) { return nil, errors.ErrUnsupported }

func TestAttemptsThatShareALinkWaitForEachOthersBufferedBytes(t *testing.T) {
	const timeout = 5 * time.Second
	for _, c := range []struct {
		attempts, size int
		afterTimeout   bool
		buffered       time.Duration // at 8,000 bytes a second
	}{
		{1, 16_000, false, 2 * time.Second},
		{4, 16_000, false, 8 * time.Second},
		{1, 800_000, false, 8192 * time.Millisecond},
		{4, 800_000, false, 4 * 8192 * time.Millisecond},
		{4, 800_000, true, 400 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			m := New(0, time.Minute)
			unanswered := func(size int) (time.Duration, error) {
				start := time.Now()
				_, err := m.Watch(t.Context(), Limits{Timeout: timeout}, func() {}, func(ctx context.Context) error {
					socket := m.Wrap(swallowing{})
					Claim(ctx, socket)
					_, _ = socket.Write(make([]byte, size))
					<-ctx.Done()
					return context.Cause(ctx)
				})
				return time.Since(start), err
			}
			if c.afterTimeout {
				_, _ = unanswered(1)
			}
			var all sync.WaitGroup
			for range c.attempts {
				all.Go(func() {
					took, err := unanswered(c.size)
					if late := took - timeout - c.buffered; !errors.Is(err, context.DeadlineExceeded) || late < 0 || late > 2*longestPoll {
						t.Errorf("%+v: an attempt ended after %s: %v", c, took, err)
					}
				})
			}
			all.Wait()
		})
	}
}
