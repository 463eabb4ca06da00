package link

import (
	"context"
	"net"
	"sync"
	"time"
)

// connection is a client's connection, and the one that the link makes for it to the server.
type connection struct {
	link   *Link
	client *net.TCPConn
	// held ends when the sockets are to be closed. moving ends when bytes are to stop, which for a
	// dropped connection is earlier.
	held, moving   context.Context
	reset, silence context.CancelFunc
}

func newConnection(ctx context.Context, l *Link, client *net.TCPConn) *connection {
	c := &connection{link: l, client: client}
	c.held, c.reset = context.WithCancel(ctx)
	c.moving, c.silence = context.WithCancel(c.held)
	return c
}

func (c *connection) run() {
	l := c.link
	defer c.reset()
	defer l.forget(c)
	if age := l.settings.CutAtAge; age > 0 {
		timer := time.AfterFunc(age, func() { l.cut(c) })
		defer timer.Stop()
	}
	if !sleepUntil(c.moving, time.Now().Add(l.settings.RoundTrip)) {
		<-c.held.Done()
		abort(c.client)
		return
	}
	dialer := net.Dialer{Control: limitSocket}
	server, err := dialer.DialContext(c.held, "tcp", l.target)
	if err != nil {
		abort(c.client)
		return
	}
	c.relay(server.(*net.TCPConn))
}

// relay returns once both directions have ended and the sockets are closed.
func (c *connection) relay(server *net.TCPConn) {
	l := c.link
	// Closing the sockets is also what ends a read or a write that is blocked.
	keepSockets := context.AfterFunc(c.held, func() {
		abort(c.client)
		abort(server)
	})
	up := direction{connection: c, from: c.client, to: server, bottleneck: &l.up, count: l.countUp, limit: l.settings.CutAfterBytes}
	down := direction{connection: c, from: server, to: c.client, bottleneck: &l.down, count: l.countDown}
	var both sync.WaitGroup
	both.Go(up.run)
	both.Go(down.run)
	both.Wait()
	if c.moving.Err() != nil {
		<-c.held.Done()
		abort(c.client)
		abort(server)
		return
	}
	keepSockets()
	c.client.Close()
	server.Close()
}

// abort closes with a reset.
func abort(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	conn.Close()
}

// sleepUntil reports whether the time came before the context ended.
func sleepUntil(ctx context.Context, when time.Time) bool {
	if wait := time.Until(when); wait > 0 {
		timer := time.NewTimer(wait)
		defer timer.Stop()
		select {
		case <-ctx.Done():
		case <-timer.C:
		}
	}
	return ctx.Err() == nil
}
