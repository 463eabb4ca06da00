package integration

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
)

// backlogNode returns a node that spooled its events before it had a destination, so that how they are
// batched does not depend on how fast they are read.
func backlogNode(t *testing.T, format events.Format, count int, destinations ...string) *harness.Node {
	base := []string{harness.Quick, harness.Roomy, harness.K8sLog}
	n := harness.NewNode(t, base...)
	n.Format = format
	n.Write(count)
	n.Once(0)
	n.Configure(append(base, destinations...)...)
	return n
}

// withOneLarge is short events, but for the one with the given number.
func withOneLarge(number, size int) events.Format {
	return func(dst []byte, n int) []byte {
		if n == number {
			return events.Padded(size)(dst, n)
		}
		return events.Short(dst, n)
	}
}

func TestABacklogCrossesALinkThatIsCutBeforeAFullBatchCanPass(t *testing.T) {
	t.Parallel()
	// These are a link of 256 kbit/s and 600 ms, cut every 3 s or 10 s, with time running faster.
	for name, c := range map[string]struct {
		settings link.Settings
		keys     string
		events   int
	}{
		"default batches": {link.Settings{Rate: 512 * link.Kbit, RoundTrip: 300 * time.Millisecond, CutEvery: 1500 * time.Millisecond}, "", 800},
		"large batches":   {link.Settings{Rate: 1280 * link.Kbit, RoundTrip: 120 * time.Millisecond, CutEvery: 2 * time.Second}, "batch_size = 5000", 3000},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			destination, l := r.Behind("siem", c.settings)
			n := backlogNode(t, events.Kubernetes, c.events, destination, c.keys).Fast()
			// The log is about six times its compressed entries, so most attempts may still be wasted.
			logSize := int64(len(n.Read("audit.log")))
			n.Start().AwaitCursorWithin("siem", l, 2*logSize)
			n.WantAll(r.Entries())
			if l.Counts().Cut == 0 {
				t.Error("no connection was cut")
			}
		})
	}
}

func TestAnEntryThatTakesLongerThanTheTimeoutToSendArrives(t *testing.T) {
	t.Parallel()
	const size = 1_000_000 // 12 s of the link, once compressed
	for name, c := range map[string]struct {
		buffer    int
		mostBytes int64
	}{
		"ordinary path": {0, size},
		// The sender cannot tell this upload from silence, and so may lose some attempts.
		"deep buffer": {link.DeepBuffer, 4 * size},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			destination, l := r.Behind("siem", link.Settings{Rate: 512 * link.Kbit, RoundTrip: 200 * time.Millisecond, Buffer: c.buffer})
			n := backlogNode(t, withOneLarge(1, size), 10, destination, "timeout = '5s'")
			n.Start().AwaitCursorWithin("siem", l, c.mostBytes)
			n.WantAll(r.Entries())
		})
	}
}

func TestADestinationThatRefusesEverythingIsRetriedWithOneEntry(t *testing.T) {
	t.Parallel()
	const (
		attempts = 16
		// halvedToOne is the attempts that take 500 entries down to one, with one to spare for rounding.
		halvedToOne = 11
		// overhead covers a TLS handshake, the headers and one entry.
		overhead = 8000
	)
	for _, status := range []int{http.StatusUnauthorized, http.StatusServiceUnavailable} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			ca := harness.NewAuthority(t)
			r := harness.NewReceiver(t, ca.Server())
			r.Answer(status)
			destination, l := r.Behind("siem", link.Settings{})
			n := backlogNode(t, events.Kubernetes, 1000, destination, "ca_file = 'ca'")
			n.Put("ca", ca.PEM)
			n.Start()
			r.AwaitPosts(attempts)
			carried := l.Counts().Bytes()
			posts := r.Posts()
			// Two full batches and all the halves make three.
			if most := int64(4*len(posts[0].Wire) + len(posts)*overhead); carried > most {
				t.Errorf("%d attempts cost %d bytes, want at most %d", len(posts), carried, most)
			}
			for i := halvedToOne; i < len(posts); i++ {
				if count := len(posts[i].Entries); count != 1 {
					t.Fatalf("attempt %d carried %d entries, want 1", i+1, count)
				}
			}

			r.Answer(http.StatusOK)
			n.AwaitCursor("siem")
			n.WantOnce(r.Entries())
			if more := len(r.Posts()) - len(posts); more > 100 {
				t.Errorf("batches did not grow back: %d events took %d requests", n.Written, more)
			}
		})
	}
}

func TestBatchesShrinkWhateverStatusSaysThatTheyAreTooLarge(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusTooManyRequests, http.StatusInternalServerError, http.StatusServiceUnavailable} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			r.Decide(func(p *harness.Post) int {
				if len(p.Entries) > 100 {
					return status
				}
				return http.StatusOK
			})
			destination, l := r.Behind("siem", link.Settings{})
			n := backlogNode(t, events.Padded(200), 1000, destination)
			logSize := int64(len(n.Read("audit.log")))
			n.Start().AwaitCursorWithin("siem", l, 3*logSize)
			n.WantOnce(r.Entries())
		})
	}
}

func TestAKeptConnectionThatOnlyFailsIsReplaced(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusNotFound, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			t.Parallel()
			n, r := deliveringNode(t)
			n.Write(1)
			n.Start().AwaitCursor("siem")
			kept := r.Posts()[0].RemoteAddr
			r.Decide(func(p *harness.Post) int {
				if p.RemoteAddr == kept {
					return status
				}
				return http.StatusOK
			})
			n.Write(1)
			// The first event, two failures, and the request that must have a new connection.
			harness.Await(t, "the second event, or a fourth request", func() bool { return len(r.Entries()) == 2 || len(r.Posts()) >= 4 })
			posts := r.Posts()
			if posts[1].RemoteAddr != kept {
				t.Error("a connection that had not failed was replaced")
			}
			if len(r.Entries()) < 2 {
				t.Fatalf("all %d requests used one connection", len(posts))
			}
			n.WantOnce(r.Entries())
		})
	}
}

func TestOnceWaitsForAnAnswerThatTakesLongerThanTheReportInterval(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	destination, _ := r.Behind("siem", link.Settings{RoundTrip: 1500 * time.Millisecond})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, destination)
	n.Write(10)
	n.Run(0, "run", "--once", "--config", "auditfwd.toml") // n.Once would raise report_interval
	n.WantOnce(r.Entries())
}
