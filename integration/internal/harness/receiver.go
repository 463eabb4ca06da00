package harness

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// Post is one request to a Receiver.
type Post struct {
	*http.Request
	At time.Time
	// Wire is the body as it was sent, and Text after decompression.
	Wire, Text []byte
	Entries    []oracle.Entry
	// Reply takes headers and a body for the answer.
	Reply     http.Header
	ReplyBody string
	Status    int
}

// Answers that are no HTTP status.
const (
	// Hang holds the request until the client gives up.
	Hang = -1
	// TakeAndHang keeps the entries, and never says so.
	TakeAndHang = -2
)

// Receiver is an HTTP destination that keeps what it accepts.
type Receiver struct {
	*httptest.Server
	// Mux may be given further routes.
	Mux *http.ServeMux

	t      testing.TB
	mu     sync.Mutex
	answer func(*Post) int
	posts  []*Post
}

// NewReceiver returns a receiver that accepts everything. With a TLS configuration it serves HTTPS.
func NewReceiver(t testing.TB, secure *tls.Config) *Receiver {
	r := &Receiver{t: t, Mux: http.NewServeMux()}
	r.Mux.HandleFunc("POST /", r.serve)
	r.Answer(http.StatusOK)
	r.Server = httptest.NewUnstartedServer(r.Mux)
	r.Config.ErrorLog = log.New(io.Discard, "", 0)
	if r.TLS = secure; secure != nil {
		r.StartTLS()
	} else {
		r.Start()
	}
	t.Cleanup(func() {
		r.CloseClientConnections()
		r.Close()
	})
	return r
}

// Destination is the receiver as a [[destination]] that gets nothing but events and notices.
// Further keys may follow.
func (r *Receiver) Destination(name string) string {
	return fmt.Sprintf("[[destination]]\nname = %q\ntype = 'http'\nurl = %q\nown_events = false\n", name, r.URL)
}

// Answer makes status the answer to everything.
func (r *Receiver) Answer(status int) { r.Decide(func(*Post) int { return status }) }

// AnswerBusy is Answer with a Retry-After, so that a batch does not shrink however often it fails.
func (r *Receiver) AnswerBusy(status int) {
	r.Decide(func(p *Post) int {
		p.Reply.Set("Retry-After", "0")
		return status
	})
}

// Decide has each post answered by a function. Calls do not overlap.
func (r *Receiver) Decide(answer func(*Post) int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

func (r *Receiver) serve(w http.ResponseWriter, request *http.Request) {
	wire, err := io.ReadAll(request.Body)
	if err != nil {
		return // the sender was killed
	}
	p := &Post{Request: request, At: time.Now(), Wire: wire, Text: wire, Reply: w.Header()}
	switch request.Header.Get("Content-Encoding") {
	case "gzip":
		p.Text = Gunzip(r.t, wire)
	case "zstd":
		if p.Text, err = zstd.DecodeTo(nil, wire); err != nil {
			r.t.Errorf("not zstd: %v", err)
		}
	}
	if p.Entries, err = oracle.Parse(p.Text); err != nil {
		r.t.Errorf("a batch is not JSON: %v", err)
	}
	r.mu.Lock()
	p.Status = r.answer(p)
	r.posts = append(r.posts, p)
	r.mu.Unlock()
	if p.Status < 0 {
		<-request.Context().Done()
		panic(http.ErrAbortHandler)
	}
	w.WriteHeader(p.Status)
	_, _ = io.WriteString(w, p.ReplyBody)
}

// Posts returns every request so far, accepted or not.
func (r *Receiver) Posts() []*Post {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.posts)
}

// AwaitPosts waits until there have been so many requests.
func (r *Receiver) AwaitPosts(count int) {
	r.t.Helper()
	Await(r.t, fmt.Sprint(count, " posts"), func() bool { return len(r.Posts()) >= count })
}

// AwaitMorePosts counts from now, so it is only for requests that keep coming: a single one may
// have come already.
func (r *Receiver) AwaitMorePosts(more int) {
	r.t.Helper()
	r.AwaitPosts(len(r.Posts()) + more)
}

// Entries returns what was accepted, in order.
func (r *Receiver) Entries() (entries []oracle.Entry) {
	for _, p := range r.Posts() {
		if p.Status/100 == 2 || p.Status == TakeAndHang {
			entries = append(entries, p.Entries...)
		}
	}
	return entries
}

// AwaitEntries waits until so many entries have been accepted, and returns all that were.
func (r *Receiver) AwaitEntries(count int) []oracle.Entry {
	r.t.Helper()
	Await(r.t, fmt.Sprint(count, " entries"), func() bool { return len(r.Entries()) >= count })
	return r.Entries()
}

// Gunzip decompresses with the standard library, which is not what the forwarder compresses with.
func Gunzip(t testing.TB, data []byte) (text []byte) {
	reader, err := gzip.NewReader(bytes.NewReader(data))
	if err == nil {
		text, err = io.ReadAll(reader)
	}
	if err != nil {
		t.Errorf("not gzip: %v", err)
	}
	return text
}
