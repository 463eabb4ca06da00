package main

import (
	"bytes"
	"compress/gzip"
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

	"github.com/klauspost/compress/zstd"
)

// receiver decompresses each batch and counts its events before it answers, which is the least that
// a real one does. It uses the standard library's gzip, as most servers in Go do.
type receiver struct {
	*httptest.Server
	// secure is the same receiver behind TLS.
	secure *httptest.Server
	away   atomic.Bool
	// received is the bytes of the bodies that were accepted, and batches their number.
	received, batches atomic.Int64

	mu     sync.Mutex
	events int
	last   time.Time
}

// newReceiver takes events that each have marker in their text once, and answers after a delay.
func newReceiver(marker string, delay time.Duration) *receiver {
	r := new(receiver)
	handler := http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := readBody(request)
		if err != nil || r.away.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		answerAt := time.Now().Add(delay)
		text := textBuffers.Get().(*bytes.Buffer)
		defer textBuffers.Put(text)
		decode(text, request, body)
		count := bytes.Count(text.Bytes(), []byte(marker))
		time.Sleep(time.Until(answerAt))
		r.received.Add(request.ContentLength)
		r.batches.Add(1)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.events += count
		r.last = time.Now()
	})
	r.Server, r.secure = httptest.NewServer(handler), httptest.NewTLSServer(handler)
	return r
}

// textBuffers keeps the collection of garbage from taking a core from the process being measured.
var textBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func readBody(request *http.Request) ([]byte, error) {
	body := make([]byte, request.ContentLength)
	_, err := io.ReadFull(request.Body, body)
	return body, err
}

// decode replaces text with that of a request's body.
func decode(text *bytes.Buffer, request *http.Request, body []byte) {
	var reader io.Reader = bytes.NewReader(body)
	if request.Header.Get("Content-Encoding") == "gzip" {
		reader = must(gzip.NewReader(reader))
	}
	if request.Header.Get("Content-Encoding") == "zstd" {
		reader = bytes.NewReader(must(zstd.DecodeTo(nil, body)))
	}
	text.Reset()
	must(text.ReadFrom(reader))
}

// trust leaves a server's certificate with a node, and returns the key that names it.
func trust(n *node, server *httptest.Server) string {
	check(os.WriteFile(n.path("ca.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	return "ca_file = 'ca.pem'\n"
}

func (r *receiver) Close() {
	r.Server.Close()
	r.secure.Close()
}

func (r *receiver) controlPlane() string {
	return fmt.Sprintf("[control_plane]\nurl = %q\ntoken_file = %q\n", r.URL, token())
}

func (r *receiver) secureControlPlane(n *node) string {
	return fmt.Sprintf("[control_plane]\nurl = %q\ntoken_file = %q\n%s", r.secure.URL, token(), trust(n, r.secure))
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

// awaitEvents returns when the last of so many events arrived. It waits a little longer, for any repeats.
func (r *receiver) awaitEvents(want int) (last time.Time) {
	var got int
	await(fmt.Sprint(want, " events"), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		got, last = r.events, r.last
		return got >= want && time.Since(last) > 2*time.Second
	})
	if got != want {
		log.Panicf("%d events arrived, of %d", got, want)
	}
	return last
}
