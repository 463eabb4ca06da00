package tail

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// rig is a log in a directory of its own, and a spool in memory that can be made to wait or fail.
type rig struct {
	t      testing.TB
	path   string
	src    config.Source
	poll   time.Duration
	batch  int
	parser func() Parser
	system system
	// prepare runs on the follower's goroutine before it starts.
	prepare func()
	// beforeCommit is called for a commit with entries. It may wait, or fail the commit as a crash would.
	beforeCommit func() error

	mu       sync.Mutex
	lines    []string
	losses   []entry.Loss
	position json.RawMessage
	sighted  json.RawMessage
	commits  int
	problem  error
	log      bytes.Buffer

	urgent, wasUrgent bool
	// killed keeps anything more from being saved.
	killed bool
}

func newRig(t testing.TB) *rig { return newRigIn(t, t.TempDir()) }

func newRigIn(t testing.TB, dir string) *rig {
	path := filepath.Join(dir, "audit.log")
	return &rig{
		t: t, path: path, poll: 20 * time.Millisecond, batch: 1000, system: system{find.NewNotifier, 64}, parser: func() Parser { return eachLine{} },
		src: config.Source{Path: path, StartAt: config.StartAtBeginning, MaxEntrySize: config.DefaultMaxEntrySize},
	}
}

// Write takes the tailer's log.
func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *rig) follow(ctx context.Context, once bool) error {
	env := &feed.Env{
		Poll: r.poll, Once: once, Logger: slog.New(slog.NewTextHandler(r, nil)), Grace: context.Background(),
		Skipped:   func(int) {},
		NewWriter: func() feed.Writer { return &writer{rig: r} },
		Position:  func() json.RawMessage { return r.position },
		Sightings: func() json.RawMessage { return r.sighted },
		SaveSightings: func(_ context.Context, sightings json.RawMessage) error {
			r.mu.Lock()
			defer r.mu.Unlock()
			if !r.killed {
				r.sighted = sightings
			}
			return nil
		},
		SetProblem: func(err error) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.problem = err
		},
		SetUrgent: func(urgent bool) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.urgent, r.wasUrgent = urgent, r.wasUrgent || urgent
		},
	}
	if r.prepare != nil {
		r.prepare()
	}
	return follow(ctx, env, r.src, r.parser, r.system)
}

func (r *rig) once() {
	r.t.Helper()
	r.must(r.follow(context.Background(), true))
}

// start follows the log until stop is called or the test ends.
func (r *rig) start() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- r.follow(ctx, false) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			r.t.Error(err)
		}
	})
	r.t.Cleanup(stop)
	return stop
}

// fillSpool makes commits wait. It returns functions that wait for one to do so, and let them go on.
func (r *rig) fillSpool() (blocked, release func()) {
	waiting, room := make(chan struct{}), make(chan struct{})
	arrive := sync.OnceFunc(func() { close(waiting) })
	r.beforeCommit = func() error {
		arrive()
		select {
		case <-room:
		case <-r.t.Context().Done():
		}
		return nil
	}
	return func() { <-waiting }, func() { close(room) }
}

func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		r.mu.Lock()
		ok, state := holds(), fmt.Sprintf("%d lines, losses %v, problem %v", len(r.lines), r.losses, r.problem)
		r.mu.Unlock()
		if ok {
			return
		}
		if time.Now().After(deadline) {
			r.t.Fatalf("never saw %s: %s", what, state)
		}
	}
}

func (r *rig) awaitLines(n int) {
	r.t.Helper()
	r.await(fmt.Sprint(n, " lines"), func() bool { return len(r.lines) >= n })
}

func (r *rig) awaitProblem(parts ...string) {
	r.t.Helper()
	r.await(fmt.Sprint("the problem ", parts), func() bool {
		return r.problem != nil && !slices.ContainsFunc(parts, func(p string) bool { return !strings.Contains(r.problem.Error(), p) })
	})
}

// want waits for the lines of text, and checks that they and the losses are all that was committed.
func (r *rig) want(text string, losses ...entry.Reason) {
	r.t.Helper()
	want := strings.FieldsFunc(text, func(c rune) bool { return c == '\n' })
	r.await(fmt.Sprint(len(want), " lines and ", losses), func() bool { return len(r.lines) >= len(want) && len(r.losses) >= len(losses) })
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, got := range r.lines {
		if i == len(want) {
			r.t.Fatalf("%d lines too many, from %.60q", len(r.lines)-i, got)
		}
		if got != want[i] {
			r.t.Fatalf("line %d is %.60q (%d bytes), want %.60q (%d bytes)", i+1, got, len(got), want[i], len(want[i]))
		}
	}
	if !slices.EqualFunc(r.losses, losses, func(l entry.Loss, reason entry.Reason) bool { return l.Reason == reason }) {
		r.t.Fatalf("losses are %v, want %v", r.losses, losses)
	}
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) beside(name string) string { return filepath.Join(filepath.Dir(r.path), name) }

func (r *rig) append(text string) { r.appendTo("audit.log", text) }

func (r *rig) appendTo(name, text string) {
	r.t.Helper()
	f, err := os.OpenFile(r.beside(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	r.must(err)
	_, err = f.WriteString(text)
	r.must(err)
	r.must(f.Close())
}

func (r *rig) read(name string) string {
	text, err := os.ReadFile(r.beside(name))
	r.must(err)
	return string(text)
}

func (r *rig) rename(name string) { r.must(os.Rename(r.path, r.beside(name))) }

func (r *rig) remove(name string) { r.must(os.Remove(r.beside(name))) }

func (r *rig) compress(name string) {
	r.appendTo(name+".gz", gzipped(r.read(name)))
	r.remove(name)
}

// shift renames audit.log.N to audit.log.N+1, to make room for a new audit.log.1.
func (r *rig) shift() {
	for n := 40; n > 0; n-- {
		for _, suffix := range []string{"", ".gz"} {
			err := os.Rename(fmt.Sprint(r.path, ".", n, suffix), fmt.Sprint(r.path, ".", n+1, suffix))
			if !os.IsNotExist(err) {
				r.must(err)
			}
		}
	}
}

func (r *rig) copyTruncate() {
	r.shift()
	r.appendTo("audit.log.1", r.read("audit.log"))
	r.must(os.Truncate(r.path, 0))
}

func gzipped(text string) string {
	var out bytes.Buffer
	w, _ := gzip.NewWriterLevel(&out, gzip.BestSpeed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return out.String()
}

// dated is the name that the API server gives its nth backup.
func dated(n int) string {
	return time.Date(2026, 1, 2, 3, 4, n, 0, time.UTC).Format("audit-2006-01-02T15-04-05.000.log")
}

// lines returns numbered lines of 200 bytes that, like real events, begin and end alike.
func lines(first, last int) string {
	var text strings.Builder
	for n := first; n <= last; n++ {
		fmt.Fprintf(&text, "%s %07d %s\n", strings.Repeat("<", 10), n, strings.Repeat(">", 180))
	}
	return text.String()
}

type writer struct {
	rig    *rig
	lines  []string
	losses []entry.Loss
}

func (w *writer) Add(e *entry.Entry) {
	if !e.IsLoss() {
		w.lines = append(w.lines, string(e.Raw))
		return
	}
	var loss entry.Loss
	if err := json.Unmarshal(e.Raw, &loss); err != nil {
		w.rig.t.Error(err)
	}
	w.losses = append(w.losses, loss)
}

func (w *writer) Len() int { return len(w.lines) + len(w.losses) }

func (w *writer) Full() bool { return w.Len() >= w.rig.batch }

func (w *writer) Commit(_ context.Context, position json.RawMessage) error {
	r := w.rig
	defer func() { *w = writer{rig: r} }()
	if r.beforeCommit != nil && w.Len() > 0 {
		if err := r.beforeCommit(); err != nil {
			return err
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.killed {
		return os.ErrClosed
	}
	r.lines, r.losses = append(r.lines, w.lines...), append(r.losses, w.losses...)
	r.position = bytes.Clone(position)
	r.commits++
	return nil
}

// eachLine makes an entry of every line.
type eachLine struct{}

func (eachLine) Line(text []byte, _ string, _ time.Time, emit func(*entry.Entry)) {
	emit(&entry.Entry{Raw: text})
}

func (eachLine) Flush(time.Time, bool, func(*entry.Entry)) time.Time { return time.Time{} }

func (eachLine) State() []byte { return nil }

func (eachLine) Restore([]byte) error { return nil }
