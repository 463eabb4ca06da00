package listen

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The limits are tested here, shrunk and on a fake clock, against a spool that can be made to
// stall. The rest is tested through the binary.

type stallingSpool struct {
	room            chan struct{} // commits wait until it is closed
	stored, commits atomic.Int64
}

type writer struct {
	spool *stallingSpool
	added int
}

func (w *writer) Add(*entry.Entry) { w.added++ }
func (w *writer) Len() int         { return w.added }
func (w *writer) Full() bool       { return w.added >= 300 }

func (w *writer) Commit(ctx context.Context, _ json.RawMessage) error {
	defer func() { w.added = 0 }()
	select {
	case <-w.spool.room:
		w.spool.stored.Add(int64(w.added))
		w.spool.commits.Add(1)
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

type rig struct {
	*handler
	stallingSpool
	log    bytes.Buffer
	urgent atomic.Bool
}

func newRig() *rig {
	r := &rig{stallingSpool: stallingSpool{room: make(chan struct{})}}
	source := New(config.Source{MaxEntrySize: 1 << 20}, func(p *Post) error {
		return p.Body.Lines(p.Each(func(split.Item) { p.Add(&entry.Entry{}) }))
	})
	source.limits.body, source.limits.posts, source.limits.tiers = 1<<20, 3, []tier{{above: 1 << 10, posts: 1}}
	r.handler = newHandler(source, &feed.Env{
		Logger: slog.New(slog.NewTextHandler(&r.log, nil)), Grace: context.Background(), SetUrgent: r.urgent.Store,
		NewWriter: func() feed.Writer { return &writer{spool: &r.stallingSpool} },
	})
	return r
}

// start returns once the post is answered or has to wait. The status is 0 until it is answered.
func (r *rig) start(body io.Reader, headers ...string) (status func() int) {
	request, answer := httptest.NewRequest(http.MethodPost, "/", body), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	var code atomic.Int64
	go func() {
		r.ServeHTTP(answer, request)
		code.Store(int64(answer.Code))
	}()
	synctest.Wait()
	return func() int {
		synctest.Wait()
		return int(code.Load())
	}
}

func lines(n int) *strings.Reader { return strings.NewReader(strings.Repeat("entry\n", n)) }

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestAnswerWaitsForTheCommitAndPostsBeyondTheLimitDoNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		waiting := []func() int{r.start(lines(1)), r.start(lines(1)), r.start(lines(1))}
		expect(t, "one post too many", r.start(lines(1))(), 503)
		for _, status := range waiting {
			expect(t, "before the commit", status(), 0)
		}
		close(r.room)
		for _, status := range waiting {
			expect(t, "after the commit", status(), 200)
		}
		expect(t, "stored", r.stored.Load(), 3)
	})
}

func TestHeavyPostIsNotReadUntilItHasAPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		close(r.room)
		slow, sender := io.Pipe()
		holder := r.start(io.MultiReader(strings.NewReader(strings.Repeat(" ", 2<<10)), lines(10), slow))
		body := lines(100_000)
		refused := r.start(body)
		expect(t, "a light post meanwhile", r.start(lines(1))(), 200)
		expect(t, "most of it is unread", body.Len() > 500_000, true)
		time.Sleep(r.limits.turn)
		expect(t, "with no place in time", refused(), 503)

		next := r.start(lines(10))
		expect(t, "while the place is taken", next(), 0)
		sender.Close()
		expect(t, "the holder", holder(), 200)
		expect(t, "once it is free", next(), 200)
		expect(t, "stored", r.stored.Load(), 21)
	})
}

func TestVeryHeavyPostIsCommittedInParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		close(r.room)
		expect(t, "status", r.start(lines(1000))(), 200)
		expect(t, "stored", r.stored.Load(), 1000)
		expect(t, "commits", r.commits.Load(), 4)
	})
}

func TestSizeLimitHoldsHoweverTheBodyComes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		close(r.room)
		blank := strings.Repeat(" ", 1<<20+1)
		declared := strings.NewReader(blank)
		expect(t, "declared", r.start(declared)(), 413)
		expect(t, "left unread", declared.Len(), len(blank))
		expect(t, "chunked", r.start(io.MultiReader(strings.NewReader(blank)))(), 413)
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, _ = io.WriteString(packer, blank)
		packer.Close()
		expect(t, "compressed", r.start(&packed, "Content-Encoding", "gzip")(), 413)
		expect(t, "at the limit", r.start(strings.NewReader(blank[1:]))(), 200)
	})
}

func TestRefusalsAreLoggedOnceAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig()
		for range 3 {
			expect(t, "from a web page", r.start(lines(1), "Sec-Fetch-Site", "cross-site")(), 403)
		}
		expect(t, "another kind", r.start(lines(1), "Content-Encoding", "br")(), 415)
		time.Sleep(time.Minute)
		r.start(lines(1), "Sec-Fetch-Site", "cross-site")()
		expect(t, "lines", strings.Count(r.log.String(), "refused a post"), 3)
		expect(t, "the rest are counted", strings.Contains(r.log.String(), "others_not_logged=2"), true)
	})
}

func TestCheckSaysWhatIsWrongAndChangesNothing(t *testing.T) {
	dir := t.TempDir()
	file, abandoned := filepath.Join(dir, "file"), filepath.Join(dir, "old.sock")
	old, err := net.ListenUnix("unix", &net.UnixAddr{Name: abandoned})
	if err != nil || os.WriteFile(file, nil, 0o600) != nil {
		t.Fatal(err)
	}
	old.SetUnlinkOnClose(false)
	old.Close()

	check := func(c config.Source, want string) {
		t.Helper()
		var remedies string
		for _, finding := range New(c, nil).Check(t.Context()) {
			if !finding.OK {
				remedies += finding.Remedy
			}
		}
		if !strings.Contains(remedies, want) || want == "" && remedies != "" {
			t.Errorf("%+v: got %q, want %q", c, remedies, want)
		}
	}
	check(config.Source{Listen: "127.0.0.1:0"}, "")
	check(config.Source{Listen: "unix:" + abandoned}, "")
	check(config.Source{Listen: "unix:" + dir + "/new.sock"}, "")
	check(config.Source{Listen: "unix:" + dir + "/absent/new.sock"}, "create the socket's directory")
	check(config.Source{Listen: "unix:" + dir + "/" + strings.Repeat("x", 108)}, "107 bytes")
	check(config.Source{Listen: "unix:" + file}, "move that file away")
	check(config.Source{Listen: "127.0.0.1:0", TokenFile: file}, "write the token")
	check(config.Source{Listen: "127.0.0.1:0", CertFile: file, KeyFile: file}, "PEM files")
	left, _ := filepath.Glob(dir + "/*")
	expect(t, "files", strings.Join(left, " "), file+" "+abandoned)
}
