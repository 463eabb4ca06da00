// Package destinations runs the built forwarder against other people's implementations of each
// type of destination.
package destinations

import (
	"io"
	"log"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

var quiet = log.New(io.Discard, "", 0)

func TestMain(m *testing.M) { harness.Main(m) }

// fault is what the network does to a server's connections.
type fault int32

const (
	none fault = iota
	// away closes each connection at once.
	away
	// hung takes a batch's bytes, and lets neither the server have them nor the client an answer.
	hung
	// mute lets the server have a batch, and loses its answer.
	mute
)

// batchBytes is more than any handshake or question, and less than any batch of these tests.
const batchBytes = 8 << 10

// gate injects faults below any protocol, so that one suite serves them all.
type gate struct {
	fault atomic.Int32
	// struck counts the connections that a fault has hit.
	struck atomic.Int32
	// address is where the server listens.
	address string
	// advertised, if set, is what the server takes for its own address. Kafka sends its clients there.
	advertised atomic.Pointer[net.TCPAddr]

	mu   sync.Mutex
	open []net.Conn
}

// set also ends the open connections when a fault starts, and leaves stuck ones stuck when it ends.
func (g *gate) set(f fault) {
	g.fault.Store(int32(f))
	if f == away {
		g.closeAll()
	}
}

func (g *gate) closeAll() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, conn := range g.open {
		conn.Close()
	}
	g.open = nil
}

func (g *gate) listen(network, address string) (net.Listener, error) {
	listener, err := net.Listen(network, address)
	if err != nil {
		return nil, err
	}
	return g.guard(listener), nil
}

func (g *gate) guard(listener net.Listener) net.Listener {
	g.address = listener.Addr().String()
	return &gateListener{listener, g}
}

type gateListener struct {
	net.Listener
	gate *gate
}

func (l *gateListener) Addr() net.Addr {
	if advertised := l.gate.advertised.Load(); advertised != nil {
		return advertised
	}
	return l.Listener.Addr()
}

func (l *gateListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if fault(l.gate.fault.Load()) == away {
			l.gate.struck.Add(1)
			conn.Close()
			continue
		}
		l.gate.mu.Lock()
		l.gate.open = append(l.gate.open, conn)
		l.gate.mu.Unlock()
		return &gateConn{Conn: conn, gate: l.gate}, nil
	}
}

type gateConn struct {
	net.Conn
	gate *gate
	// unanswered is the bytes read since the server last wrote.
	unanswered atomic.Int64
	muted      atomic.Bool
}

func (c *gateConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.unanswered.Add(int64(n)) > batchBytes && fault(c.gate.fault.Load()) == hung {
		c.gate.struck.Add(1)
		_, _ = io.Copy(io.Discard, c.Conn)
		return 0, io.ErrUnexpectedEOF
	}
	return n, err
}

func (c *gateConn) Write(p []byte) (int, error) {
	if c.unanswered.Swap(0) > batchBytes && fault(c.gate.fault.Load()) == mute && !c.muted.Swap(true) {
		c.gate.struck.Add(1)
	}
	if c.muted.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}
