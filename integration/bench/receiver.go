package main

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"
)

// receiver only keeps the bodies while the clock runs, and counts their events afterwards, so that it
// takes next to nothing from the process being measured.
type receiver struct {
	*httptest.Server
	// secure is the same receiver behind TLS.
	secure   *httptest.Server
	away     atomic.Bool
	received atomic.Int64 // bytes of bodies

	mu     sync.Mutex
	bodies [][]byte
	last   time.Time
}

func newReceiver(delay time.Duration) *receiver {
	r := new(receiver)
	handler := http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body := make([]byte, request.ContentLength)
		if _, err := io.ReadFull(request.Body, body); err != nil || r.away.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		r.received.Add(request.ContentLength)
		time.Sleep(delay)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.bodies, r.last = append(r.bodies, body), time.Now()
	})
	r.Server, r.secure = httptest.NewServer(handler), httptest.NewTLSServer(handler)
	return r
}

func (r *receiver) Close() {
	r.Server.Close()
	r.secure.Close()
}

func (r *receiver) controlPlane() string {
	return fmt.Sprintf("[control_plane]\nurl = %q\ntoken_file = %q\n", r.URL, token())
}

// secureControlPlane leaves the receiver's certificate with the node.
func (r *receiver) secureControlPlane(n *node) string {
	check(os.WriteFile(n.path("ca.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: r.secure.Certificate().Raw}), 0o600))
	return fmt.Sprintf("[control_plane]\nurl = %q\ntoken_file = %q\nca_file = 'ca.pem'\n", r.secure.URL, token())
}

func (r *receiver) destination(name string) string {
	return fmt.Sprintf("[[destination]]\nname = %q\ntype = 'http'\nurl = %q\nown_events = false\n", name, r.URL)
}

func (r *receiver) destinations(count int) (config string) {
	for i := range count {
		config += r.destination(fmt.Sprint("d", i))
	}
	return config
}

// awaitEvents returns when the last of so many events arrived. Each has marker in its text once.
func (r *receiver) awaitEvents(want int, marker string) (last time.Time) {
	got, text := 0, new(bytes.Buffer)
	await(fmt.Sprint(want, " events"), func() bool {
		r.mu.Lock()
		var bodies [][]byte
		if last = r.last; time.Since(last) > 2*time.Second {
			bodies, r.bodies = r.bodies, nil
		}
		r.mu.Unlock()
		for _, body := range bodies {
			text.Reset()
			must(text.ReadFrom(must(gzip.NewReader(bytes.NewReader(body)))))
			got += bytes.Count(text.Bytes(), []byte(marker))
		}
		return got >= want
	})
	if got != want {
		log.Panicf("%d events arrived, of %d", got, want)
	}
	return last
}
