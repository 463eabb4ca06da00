package main

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/link"
)

// remote is a receiver at the far end of a link. It tells events apart, since a cut has some sent twice.
type remote struct {
	server *httptest.Server
	link   *link.Link

	mu       sync.Mutex
	arrivals map[string]arrival // by auditID and stage
	requests []request
}

// arrival is an event's first.
type arrival struct {
	at    time.Time
	ahead bool
}

// request is one that arrived whole.
type request struct {
	at time.Time
	// carried is the link's bytes until then, both ways.
	carried int64
	gzipped []byte // nil for a body that was not
}

// eventKey finds an event inside the JSON string that either sender wraps it in.
var eventKey = regexp.MustCompile(`auditID\\":\\"([^\\]+)\\",\\"stage\\":\\"(\w+)`)

// newRemote answers every request with one status.
func newRemote(settings link.Settings, newServer func(http.Handler) *httptest.Server, status int) *remote {
	r := &remote{arrivals: map[string]arrival{}}
	r.server = newServer(http.HandlerFunc(func(w http.ResponseWriter, incoming *http.Request) {
		body, err := readBody(incoming)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		r.record(incoming, body)
		w.WriteHeader(status)
	}))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.link = must(link.Open(r.server.Listener.Addr().String(), settings))
	return r
}

func newPlainRemote(settings link.Settings) *remote {
	return newRemote(settings, httptest.NewServer, http.StatusOK)
}

func newSecureRemote(settings link.Settings, status int) *remote {
	return newRemote(settings, func(handler http.Handler) *httptest.Server {
		server := httptest.NewUnstartedServer(handler)
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		server.StartTLS()
		return server
	}, status)
}

func (r *remote) record(incoming *http.Request, body []byte) {
	now := time.Now()
	var text bytes.Buffer
	decode(&text, incoming, body)
	if incoming.Header.Get("Content-Encoding") != "gzip" {
		body = nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.requests = append(r.requests, request{at: now, carried: r.link.Counts().Bytes(), gzipped: body})
	for line := range bytes.Lines(text.Bytes()) {
		ahead := bytes.Contains(line, []byte(`"ahead":true`))
		for _, match := range eventKey.FindAllSubmatch(line, -1) {
			key := fmt.Sprintf("%s %s", match[1], match[2])
			if _, seen := r.arrivals[key]; !seen {
				r.arrivals[key] = arrival{at: now, ahead: ahead}
			}
		}
	}
}

func (r *remote) Close() {
	r.link.Close()
	r.server.Close()
}

// destination has every default. Further keys may follow.
func (r *remote) destination(n *node) string {
	scheme, keys := "http", ""
	if r.server.TLS != nil {
		scheme, keys = "https", trust(n, r.server)
	}
	return fmt.Sprintf("[[destination]]\nname = 'remote'\ntype = 'http'\nurl = '%s://%s'\ntoken_file = %q\n%s", scheme, r.link.Address(), token(), keys)
}

// delivered is the number of distinct events.
func (r *remote) delivered() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.arrivals)
}

func (r *remote) arrivalOf(key string) (arrival, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a, arrived := r.arrivals[key]
	return a, arrived
}

func (r *remote) requestsSince(start time.Time) []request {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.requests), func(q request) bool { return q.at.Before(start) })
}
