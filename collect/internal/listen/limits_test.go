package listen

import (
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

func TestSourceIsUrgentOnlyWhileAPostIsAboutToBeTurnedAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		urgentAfter := func(wait time.Duration) bool {
			time.Sleep(wait)
			synctest.Wait()
			return r.urgent.Load()
		}
		first := r.start(lines(1))
		expect(t, "at first", urgentAfter(urgentFor/2), false)
		second := r.start(lines(1))
		expect(t, "near the end", urgentAfter(r.limits.patience-urgentFor), true)
		expect(t, "with the second still waiting", urgentAfter(urgentFor/2), true)
		expect(t, "the first", first(), 503)
		close(r.room)
		expect(t, "the second", second(), 200)
		expect(t, "afterwards", urgentAfter(0), false)
	})
}

func TestPostThatFailsLateLeavesNothingAndOneTooLargeToHoldArrivesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		close(r.room)
		expect(t, "broken off", r.start(io.MultiReader(lines(5000), iotest.ErrReader(io.ErrUnexpectedEOF)))(), 400)
		r.limits.items = 4999
		expect(t, "one too many", r.start(lines(5000))(), 413)
		expect(t, "stored as evidence", r.stored.Swap(0), 1)

		r.limits.held = 1
		var text strings.Builder
		for range 4999 {
			text.WriteString(strings.Repeat("x", 1+rand.IntN(200)) + "\n")
		}
		expect(t, "at the limit", r.start(strings.NewReader(text.String()))(), 200)
		expect(t, "stored", r.stored.Load(), 4999)
	})
}

type fakeConn struct {
	net.Conn
	host   byte
	closed bool
}

func (c *fakeConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, c.host)} }

func (c *fakeConn) Close() error {
	c.closed = true
	return nil
}

func TestACrowdDisplacesOnlyItself(t *testing.T) {
	cs := newConnections(8, &warnings{logger: slog.New(slog.DiscardHandler)})
	open := func(host byte, trusted bool, state http.ConnState) *fakeConn {
		conn := &fakeConn{host: host}
		if cs.track(conn, http.StateNew); trusted {
			cs.trust(new(http.Request).WithContext(withConn(t.Context(), conn)))
		}
		cs.track(conn, state)
		return conn
	}
	busy, idle, arriving := open(1, true, http.StateActive), open(1, true, http.StateIdle), open(2, false, http.StateActive)
	for range 100 {
		open(1, false, http.StateActive)
	}
	expect(t, "closed", [3]bool{busy.closed, idle.closed, arriving.closed}, [3]bool{})
	for range 100 {
		open(3, true, http.StateIdle)
	}
	expect(t, "closed once idle senders crowd it", [3]bool{busy.closed, idle.closed, arriving.closed}, [3]bool{false, true, false})
	expect(t, "open", len(cs.open), 8)
	for conn := range cs.open {
		cs.track(conn, http.StateClosed)
	}
	expect(t, "left over", len(cs.open)+len(cs.strangers), 0)
}
