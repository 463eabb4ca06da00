package integration

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
)

func TestMaxRateCostsNoMoreBytesAnEvent(t *testing.T) {
	t.Parallel()
	// Each backlog is about 15 s at its rate.
	for rate, count := range map[string]int{"4KiB": 250, "1KiB": 60} {
		t.Run(rate, func(t *testing.T) {
			t.Parallel()
			pacedReceiver, freeReceiver := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
			paced, pacedLink := pacedReceiver.Behind("paced", link.Settings{})
			free, freeLink := freeReceiver.Behind("free", link.Settings{})
			n := backlogNode(t, events.Kubernetes, count, free, paced, fmt.Sprintf("max_rate = %q", rate))
			n.Start().AwaitCursor("free")
			n.AwaitCursorWithin("paced", pacedLink, freeLink.Counts().Bytes()*110/100)
			n.WantOnce(pacedReceiver.Entries())
			// The free destination may get lighter compression, which would hide the cost of small batches.
			pacedSize, freeSize := sizeAtLevel6(t, pacedReceiver.Posts()), sizeAtLevel6(t, freeReceiver.Posts())
			if pacedSize > freeSize*110/100 {
				t.Errorf("at one level of gzip, the paced batches have %d bytes and the free ones %d", pacedSize, freeSize)
			}
		})
	}
}

func TestMaxRateHoldsWithinALargeEntry(t *testing.T) {
	t.Parallel()
	const rate, burst = 50_000, 2 * 50_000
	r := harness.NewReceiver(t, nil)
	destination, l := r.Behind("siem", link.Settings{})
	n := backlogNode(t, withOneLarge(1, 800_000), 1, destination, "max_rate = '50kB'", "timeout = '5s'")
	began := time.Now()
	n.Start()
	harness.Await(t, "the entry", func() bool {
		arrived := len(r.Entries()) > 0
		sent := l.Counts().Up
		if took := time.Since(began); sent > burst+int64(rate*took.Seconds()) {
			t.Fatalf("%d bytes left in %v", sent, took)
		}
		return arrived
	})
	n.WantOnce(r.Entries())
}

func TestARefusedConnectionUsesNoneOfMaxRate(t *testing.T) {
	t.Parallel()
	// If it counted as sent, this entry would put off the second attempt by over ten minutes.
	n := backlogNode(t, withOneLarge(1, 1_000_000), 1,
		fmt.Sprintf("[[destination]]\nname = 'siem'\ntype = 'http'\nurl = 'http://%s'\nown_events = false\nmax_rate = '1KiB'", harness.FreeAddress(t)))
	n.Start().AwaitError("siem", "refused")
	harness.Await(t, "five attempts", func() bool { return n.Destination("siem").Errors >= 5 })
}

// The soak tests have a connection that outlives the default heartbeat interval, which takes minutes.
func TestAnIdleNodeResumesItsTLSSessionAfterACut(t *testing.T) {
	t.Parallel()
	ca := harness.NewAuthority(t)
	r := harness.NewReceiver(t, ca.Server())
	destination, l := r.Behind("siem", link.Settings{RoundTrip: 50 * time.Millisecond})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog,
		strings.Replace(destination, "own_events = false", "heartbeat_interval = '1s'", 1), "ca_file = 'ca'")
	n.Put("ca", ca.PEM)
	n.Start()
	r.AwaitPosts(3)
	if connections := l.Counts().Connections; connections != 1 {
		t.Errorf("three requests took %d connections", connections)
	}
	l.Cut()
	r.AwaitMorePosts(2) // the first may have been under way
	if posts := r.Posts(); !posts[len(posts)-1].TLS.DidResume {
		t.Error("the new connection had a full handshake")
	}
}

func sizeAtLevel6(t *testing.T, posts []*harness.Post) int {
	var compressed bytes.Buffer
	for _, p := range posts {
		writer := gzip.NewWriter(&compressed) // the default level is 6
		_, err := writer.Write(p.Text)
		harness.Must(t, err)
		harness.Must(t, writer.Close())
	}
	return compressed.Len()
}

func wantNearGzip6(t *testing.T, posts []*harness.Post) {
	t.Helper()
	var sent int
	for _, p := range posts {
		sent += len(p.Wire)
	}
	if ratio := float64(sent) / float64(sizeAtLevel6(t, posts)); ratio > 1.1 {
		t.Errorf("%d requests had %.2f times the bytes of gzip -6, want at most 1.1", len(posts), ratio)
	}
}

func TestGzipIsNearLevel6OnASlowLink(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	destination, _ := r.Behind("siem", link.Settings{Rate: 256 * link.Kbit, RoundTrip: 200 * time.Millisecond})
	// With the race detector, compressing could be slower than the link.
	n := backlogNode(t, events.Kubernetes, 2000, destination).Fast()
	n.Start().AwaitCursor("siem")
	n.WantOnce(r.Entries())
	wantNearGzip6(t, r.Posts())
}

func TestGzipIsNearLevel6OnAQuietNode(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	n.Format = events.Kubernetes
	n.Start()
	for range 4 {
		n.Write(100)
		n.AwaitCursor("siem")
	}
	n.WantOnce(r.Entries())
	wantNearGzip6(t, r.Posts())
}

func TestDefaultOTLPBatchesFitGRPCsLimitWithRoomToSpare(t *testing.T) {
	t.Parallel()
	// Loki and the collector pass a request on over gRPC, with fields of their own added.
	const grpcLimit = 4 << 20
	const largest = grpcLimit * 9 / 10
	var mu sync.Mutex
	var sizes []int
	var records int
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		message := harness.Gunzip(t, body)
		mu.Lock()
		defer mu.Unlock()
		sizes = append(sizes, len(message))
		records += bytes.Count(message, []byte("log.record.uid"))
	}))
	t.Cleanup(server.Close)
	n := backlogNode(t, events.Kubernetes, 5000, fmt.Sprintf("[[destination]]\nname = 'store'\ntype = 'otlp'\nurl = %q\nown_events = false", server.URL))
	n.Fast().Once(0)
	mu.Lock()
	defer mu.Unlock()
	if records != n.Written || slices.Max(sizes) > largest {
		t.Errorf("%d records came in requests of %v bytes, want %d in at most %d each", records, sizes, n.Written, largest)
	}
}
