package listen

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// connections bounds the open connections by closing one of them, never by leaving a new one to wait:
// only a request can tell a sender from a stranger, so strangers would otherwise keep senders out.
type connections struct {
	limit    int
	warnings *warnings

	mu        sync.Mutex
	open      map[net.Conn]*connection
	strangers map[string]int // how many connections of each host have not authenticated
	clock     uint64
}

type connection struct {
	host    string
	trusted bool // a request on it has authenticated
	idle    bool
	since   uint64 // when it was opened or fell idle
}

// connKey holds a request's connection in its context.
type connKey struct{}

func withConn(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

func connOf(r *http.Request) net.Conn {
	conn, _ := r.Context().Value(connKey{}).(net.Conn)
	return conn
}

func newConnections(limit int, w *warnings) *connections {
	return &connections{limit: limit, warnings: w, open: map[net.Conn]*connection{}, strangers: map[string]int{}}
}

// track is the server's ConnState.
func (cs *connections) track(conn net.Conn, state http.ConnState) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.clock++
	switch c := cs.open[conn]; {
	case state == http.StateNew:
		if len(cs.open) >= cs.limit {
			cs.evictLocked()
		}
		c = &connection{host: hostOf(conn.RemoteAddr()), since: cs.clock}
		cs.open[conn] = c
		cs.strangers[c.host]++
	case c == nil:
	case state == http.StateClosed, state == http.StateHijacked:
		cs.forgetLocked(conn)
	case c.trusted:
		c.idle, c.since = state == http.StateIdle, cs.clock
	}
}

// trust notes that a request has authenticated.
func (cs *connections) trust(r *http.Request) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if c := cs.open[connOf(r)]; c != nil {
		cs.trustLocked(c)
	}
}

func (cs *connections) trustLocked(c *connection) {
	if c.trusted {
		return
	}
	c.trusted = true
	if cs.strangers[c.host]--; cs.strangers[c.host] == 0 {
		delete(cs.strangers, c.host)
	}
}

func (cs *connections) forgetLocked(conn net.Conn) {
	cs.trustLocked(cs.open[conn]) // it counts as a stranger no more
	delete(cs.open, conn)
}

// evictLocked closes the oldest stranger of the host that has most of them. While strangers are few
// they are likelier to be senders on their way in, and a trusted connection goes: the one idle longest.
func (cs *connections) evictLocked() {
	var crowded string
	strangers := 0
	for host, count := range cs.strangers {
		if strangers += count; count > cs.strangers[crowded] {
			crowded = host
		}
	}
	victim, why := cs.oldestLocked(func(c *connection) bool { return c.idle }), "was idle"
	if strangers > 0 && (victim == nil || strangers >= cs.limit/2) {
		victim, why = cs.oldestLocked(func(c *connection) bool { return !c.trusted && c.host == crowded }), "had not authenticated"
	}
	if victim == nil { // only for an instant, since fewer posts than connections may be in progress
		return
	}
	cs.warnings.warn(kindCrowd, "too many connections: closed one that "+why, "from", victim.RemoteAddr().String(), "limit", cs.limit)
	cs.forgetLocked(victim)
	if secure, ok := victim.(*tls.Conn); ok {
		victim = secure.NetConn() // a farewell in TLS could wait for the peer
	}
	victim.Close()
}

func (cs *connections) oldestLocked(among func(*connection) bool) (oldest net.Conn) {
	since := cs.clock
	for conn, c := range cs.open {
		if c.since < since && among(c) {
			oldest, since = conn, c.since
		}
	}
	return oldest
}
