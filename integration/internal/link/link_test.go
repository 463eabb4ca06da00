package link_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
)

// fixture is a link to a listener, so that a test holds both ends of each connection.
type fixture struct {
	*link.Link
	t        *testing.T
	listener net.Listener
}

func open(t *testing.T, settings link.Settings) fixture {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	l, err := link.Open(listener.Addr().String(), settings)
	harness.Must(t, err)
	t.Cleanup(l.Close)
	return fixture{l, t, listener}
}

func (f fixture) adopt(conn net.Conn, err error) *net.TCPConn {
	harness.Must(f.t, err)
	f.t.Cleanup(func() { conn.Close() })
	harness.Must(f.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn.(*net.TCPConn)
}

func (f fixture) connect() (client, server *net.TCPConn) {
	client = f.adopt(net.Dial("tcp", f.Address()))
	server = f.adopt(f.listener.Accept())
	return client, server
}

// transfer requires that size bytes arrive unchanged.
func transfer(t *testing.T, from, to net.Conn, size int) {
	sent := []byte(events.Noise(size, size))
	go func() { _, _ = from.Write(sent) }()
	got := make([]byte, size)
	if _, err := io.ReadFull(to, got); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d bytes did not arrive unchanged: %v", size, err)
	}
}

// readUntilReset returns how many bytes came first.
func readUntilReset(t *testing.T, conn net.Conn) int {
	t.Helper()
	got, err := io.ReadAll(conn)
	if !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the connection ended with %v, want a reset", err)
	}
	return len(got)
}

func wantSilence(t *testing.T, conn net.Conn) {
	t.Helper()
	harness.Must(t, conn.SetReadDeadline(time.Now().Add(300*time.Millisecond)))
	if size, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("read %d bytes and %v, want silence", size, err)
	}
}

func TestBytesArriveUnchangedAndAreCountedEachWay(t *testing.T) {
	t.Parallel()
	f := open(t, link.Settings{})
	for range 2 {
		client, server := f.connect()
		transfer(t, client, server, 1_000_000)
		transfer(t, server, client, 3000)
	}
	if got, want := f.Counts(), (link.Counts{Up: 2_000_000, Down: 6000, Connections: 2}); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}
}

func TestAHalfCloseAndAResetReachTheOtherEnd(t *testing.T) {
	t.Parallel()
	f := open(t, link.Settings{RoundTrip: 20 * time.Millisecond})
	client, server := f.connect()
	harness.Must(t, client.CloseWrite())
	_, err := io.ReadAll(server)
	harness.Must(t, err)
	transfer(t, server, client, 100)

	client, server = f.connect()
	harness.Must(t, server.SetLinger(0))
	server.Close()
	readUntilReset(t, client)
}

func TestAServerThatIsAwayResetsTheClient(t *testing.T) {
	t.Parallel()
	l, err := link.Open(harness.FreeAddress(t), link.Settings{RoundTrip: 500 * time.Millisecond})
	harness.Must(t, err)
	defer l.Close()
	readUntilReset(t, fixture{t: t}.adopt(net.Dial("tcp", l.Address())))
}

func TestConnectingAndEachExchangeTakeARoundTrip(t *testing.T) {
	t.Parallel()
	const roundTrip = 200 * time.Millisecond
	f := open(t, link.Settings{RoundTrip: roundTrip})
	began := time.Now()
	client, server := f.connect()
	for exchanges := range time.Duration(3) {
		transfer(t, client, server, 10)
		transfer(t, server, client, 10)
		if took, least := time.Since(began), (2+exchanges)*roundTrip; took < least {
			t.Errorf("took %v, want at least %v", took, least)
		}
	}
}

func TestConnectionsShareOneRateInEachDirection(t *testing.T) {
	t.Parallel()
	for _, direction := range []string{"up", "down"} {
		f := open(t, link.Settings{Rate: link.Mbit})
		began := time.Now()
		var all sync.WaitGroup
		for range 4 {
			from, to := f.connect()
			if direction == "down" {
				from, to = to, from
			}
			all.Go(func() { transfer(t, from, to, 125_000/4) })
		}
		all.Wait()
		if took := time.Since(began); took < time.Second {
			t.Errorf("a megabit went %s in %v", direction, took)
		}
	}
}

func TestDelayDoesNotLowerTheRate(t *testing.T) {
	t.Parallel()
	f := open(t, link.Settings{Rate: 2 * link.Mbit, RoundTrip: 700 * time.Millisecond})
	client, server := f.connect()
	began := time.Now()
	transfer(t, client, server, 1_000_000)
	// It takes 4.35 s. With a window of 64 KiB it would take over 10.
	if took := time.Since(began); took > 8*time.Second {
		t.Errorf("took %v", took)
	}
}

func TestOnlyADeepBufferHidesTheRateFromTheSender(t *testing.T) {
	t.Parallel()
	const size = 6 << 20 // more than the kernel's largest send buffer
	settings := link.Settings{Rate: 256 * link.Kbit, RoundTrip: 100 * time.Millisecond}
	client, _ := open(t, settings).connect()
	harness.Must(t, client.SetWriteDeadline(time.Now().Add(time.Second)))
	if taken, _ := client.Write(make([]byte, size)); taken > 512<<10 {
		t.Errorf("an ordinary link took %d bytes", taken)
	}

	settings.Buffer = link.DeepBuffer
	client, _ = open(t, settings).connect()
	if taken, err := client.Write(make([]byte, size)); err != nil {
		t.Errorf("a deep buffer took only %d bytes: %v", taken, err)
	}
}

func TestACutResetsBothEndsAndLosesWhatIsQueued(t *testing.T) {
	t.Parallel()
	const size = 4 << 20
	f := open(t, link.Settings{Rate: 256 * link.Kbit, Buffer: link.DeepBuffer})
	client, server := f.connect()
	_, err := client.Write(make([]byte, size))
	harness.Must(t, err)
	f.Cut()
	readUntilReset(t, client)
	arrived := readUntilReset(t, server)
	if counts := f.Counts(); arrived > size/2 || counts.Up > size/2 || counts.Cut != 1 {
		t.Errorf("%d bytes arrived, with %+v", arrived, counts)
	}
	client, server = f.connect()
	transfer(t, client, server, 100)
}

func TestTimedCutsHitEveryConnection(t *testing.T) {
	t.Parallel()
	const period = 300 * time.Millisecond
	for _, settings := range []link.Settings{{CutEvery: period}, {CutAtAge: period}} {
		began := time.Now()
		f := open(t, settings)
		for range 3 {
			client, err := net.Dial("tcp", f.Address())
			if !errors.Is(err, syscall.ECONNRESET) { // the cut can come before Dial returns
				readUntilReset(t, f.adopt(client, err))
			}
		}
		if took, cut := time.Since(began), f.Counts().Cut; took < 3*period || cut != 3 {
			t.Errorf("with %+v, %d cuts in %v", settings, cut, took)
		}
	}
}

func TestAConnectionIsCutAtTheFirstByteOverItsLimit(t *testing.T) {
	t.Parallel()
	f := open(t, link.Settings{CutAfterBytes: 5000})
	for range 2 {
		client, server := f.connect()
		transfer(t, client, server, 5000)
		transfer(t, server, client, 6000)
		_, err := client.Write([]byte{0})
		harness.Must(t, err)
		if more := readUntilReset(t, server); more > 0 {
			t.Errorf("%d more bytes arrived", more)
		}
	}
}

func TestADroppedConnectionTellsNeitherEndAndANewOneWorks(t *testing.T) {
	t.Parallel()
	for _, limit := range []int64{0, 100} {
		f := open(t, link.Settings{DropAfterBytes: limit})
		client, server := f.connect()
		transfer(t, client, server, 100)
		if limit == 0 {
			f.Drop()
		}
		_, err := server.Write([]byte("lost"))
		harness.Must(t, err)
		harness.Must(t, client.CloseWrite())
		f.Cut()
		wantSilence(t, client)
		wantSilence(t, server)
		client, server = f.connect()
		transfer(t, client, server, 200)
		if got, want := f.Counts(), (link.Counts{Up: 300, Connections: 2, Dropped: 1}); got != want {
			t.Errorf("counted %+v, want %+v", got, want)
		}
	}
}
