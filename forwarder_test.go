package auditfwd_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type sourceFunc func() ([]auditfwd.AuditEntry, error)

func (f sourceFunc) Collect(context.Context) ([]auditfwd.AuditEntry, error) { return f() }

// counting gives so many numbered entries at each call.
func counting(each int) sourceFunc {
	last := 0
	return func() (entries []auditfwd.AuditEntry, _ error) {
		for range each {
			last++
			entries = append(entries, auditfwd.AuditEntry{Source: "test", Raw: fmt.Sprint(last)})
		}
		return entries, nil
	}
}

// recorder is a reporter and a log.
type recorder struct {
	mu      sync.Mutex
	err     error
	calls   int
	batches []auditfwd.AuditBatch
	log     bytes.Buffer
}

func (r *recorder) ReportAudit(_ context.Context, nodeID string, batch auditfwd.AuditBatch) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.calls++; nodeID != "node" {
		return errors.New("wrong node " + nodeID)
	} else if r.err == nil {
		r.batches = append(r.batches, batch)
	}
	return r.err
}

func (r *recorder) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(p)
}

func (r *recorder) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = err
}

// want compares what was accepted: each batch as its entries' raw, or its notices' count.
func (r *recorder) want(t *testing.T, want string) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	var got []string
	for _, batch := range r.batches {
		var raws []string
		for _, e := range batch {
			var loss struct{ Count int }
			if e.EventType == "LOST_AUDIT" && json.Unmarshal([]byte(e.Raw), &loss) == nil {
				e.Raw = fmt.Sprint("lost:", loss.Count)
			}
			raws = append(raws, e.Raw)
		}
		got = append(got, strings.Join(raws, ","))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("the reporter has %q, want %q", got, want)
	}
}

func (r *recorder) wantLog(t *testing.T, patterns ...string) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).Match(r.log.Bytes()) {
			t.Errorf("%s is not in:\n%s", pattern, &r.log)
		}
	}
}

// run starts a forwarder with plexd's default intervals, on a virtual clock.
func run(t *testing.T, batchSize int, log *recorder, reporter deliver.AuditReporter, sources ...collect.AuditSource) (f *auditfwd.Forwarder, stop func()) {
	cfg := config.Config{Enabled: true, BatchSize: batchSize, Spool: config.Spool{Dir: t.TempDir()}}
	f = auditfwd.NewForwarder(cfg, sources, reporter, "node", "host", slog.New(slog.NewTextHandler(log, nil)))
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- f.Run(ctx) }()
	synctest.Wait()
	return f, func() {
		cancel()
		if err := <-ended; err != context.Canceled { //nolint:errorlint // plexd's callers compare with ==.
			t.Errorf("Run returned %v", err)
		}
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestItCollectsAtOnceAndOnEachTickAndFlushesAtShutdown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := new(recorder)
		_, stop := run(t, 500, r, r, counting(1))
		pass(14 * time.Second)
		r.want(t, "")
		r.fail(errors.New("not yet")) // The report and the fourth collection fall on one instant.
		pass(time.Second)
		r.fail(nil)
		pass(6 * time.Second)
		if stop(); len(r.batches) != 2 || len(slices.Concat(r.batches...)) != 5 {
			t.Errorf("the reporter has %v", r.batches)
		}
	})
}

func TestBatchesHoldAtMostBatchSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := new(recorder)
		_, stop := run(t, 3, r, r, counting(8))
		stop()
		r.want(t, "1,2,3 4,5,6 7,8")
	})
}

func TestASourceThatFailsOrPanicsIsLoggedAndTheOthersGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, calls := new(recorder), 0
		f, stop := run(t, 500, r, r, sourceFunc(func() ([]auditfwd.AuditEntry, error) { return nil, errors.New("no socket") }),
			sourceFunc(func() ([]auditfwd.AuditEntry, error) { calls++; panic("boom") }), counting(1))
		pass(6 * time.Second)
		if s := f.Status().Sources; s[0].Problem != "no socket" || !strings.Contains(s[1].Problem, "boom") || s[2].Problem != "" {
			t.Errorf("%+v", s)
		}
		if stop(); calls != 2 {
			t.Errorf("the panicking source was called %d times", calls)
		}
		r.want(t, "1,2")
		r.wantLog(t, `level=WARN msg="source failed" component=auditfwd .*error="no socket"`, `level=ERROR .*component=auditfwd .*panicked: boom`)
	})
}

func TestWithNoEntriesNothingIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := new(recorder)
		_, stop := run(t, 500, r, r, sourceFunc(func() ([]auditfwd.AuditEntry, error) { return nil, errors.New("no socket") }))
		pass(time.Hour)
		if stop(); r.calls > 0 {
			t.Errorf("%d reports", r.calls)
		}
	})
}

func TestAFailedReportIsKeptAndBeyondTwiceBatchSizeTheOldestAreDroppedWithAWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &recorder{err: errors.New("no route")}
		f, stop := run(t, 2, r, r, counting(1))
		pass(41 * time.Second)
		if s := f.Status(); s.Entries != 4 || s.ErrorCount == 0 || s.Destinations[0].State != auditfwd.StateDown {
			t.Errorf("%+v", s)
		}
		r.fail(nil)
		stop()
		// A reporter's error does not say that it lacks the batch, so a notice that was tried stays as it was.
		all := slices.Concat(r.batches...)
		if lost := f.Status().Destinations[0].Lost; lost != 5 || all[0].EventType != "LOST_AUDIT" || all[len(all)-4].Raw != "6" {
			t.Errorf("%d are lost, and the reporter has %v", lost, all)
		}
		r.wantLog(t, `level=WARN msg="audit report failed" component=auditfwd .*error="no route"`,
			`level=WARN msg="buffer overflow, dropping entries" component=auditfwd dropped=1 max_entries=4 .*larger max_size in`, `2 × batch_size entries.*max_size`)
	})
}

func TestEachHalfOfAMultiReporterHasItsOwnCursorAndOnlyThePlatformsErrorsCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		platform, local := new(recorder), &recorder{err: errors.New("refused")}
		f, stop := run(t, 2, platform, deliver.NewMultiReporter(platform, local, nil), counting(2))
		pass(6 * time.Second)
		platform.want(t, "1,2 3,4")
		if s := f.Status(); s.ErrorCount != 0 || s.Destinations[1].Errors == 0 || s.Destinations[1].Pending != 4 {
			t.Errorf("%+v", s)
		}
		local.fail(nil)
		stop()
		platform.want(t, "1,2 3,4")
		local.want(t, "1,2 3,4")
		platform.wantLog(t, `level=WARN msg="local audit report failed" component=auditfwd .*error=refused`)
	})
}

func TestAWeekOfOutageDoesNotFloodTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, first := &recorder{err: errors.New("no route")}, counting(1)
		_, stop := run(t, 500, r, r, sourceFunc(func() (entries []auditfwd.AuditEntry, _ error) {
			entries, _ = first()
			first = counting(0)
			return entries, nil
		}))
		pass(7 * 24 * time.Hour)
		stop()
		if lines := strings.Count(r.log.String(), "\n"); lines > 7*24+20 || r.calls < 7*24*60*4 {
			t.Errorf("%d lines for %d attempts", lines, r.calls)
		}
	})
}

func TestADisabledForwarderReturnsAtOnceAndTouchesNothing(t *testing.T) {
	r, cfg := new(recorder), config.Config{Spool: config.Spool{Dir: t.TempDir()}}
	cfg.ApplyDefaults()
	cfg.Enabled = false
	err := auditfwd.NewForwarder(cfg, []collect.AuditSource{counting(1)}, r, "node", "host", slog.New(slog.NewTextHandler(r, nil))).Run(t.Context())
	if files, _ := os.ReadDir(cfg.Spool.Dir); err != nil || len(files) > 0 || r.calls > 0 {
		t.Errorf("%v, with the files %v", err, files)
	}
	r.wantLog(t, `level=INFO msg="audit forwarding disabled" component=auditfwd\n`)
}

func TestAnEmbeddersEntryArrivesAsItWasCollected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, sent := new(recorder), auditfwd.AuditEntry{
			Timestamp: time.Date(2026, 2, 12, 10, 30, 0, 5, time.UTC), Source: "auditd", EventType: "SYSCALL", Subject: json.RawMessage(`{"uid":9007199254740993}`),
			Object: json.RawMessage(`{"path":"<a>"}`), Action: "open", Result: "denied", Hostname: "other", Raw: "a\n\x1b",
		}
		_, stop := run(t, 500, r, r, sourceFunc(func() ([]auditfwd.AuditEntry, error) { return []auditfwd.AuditEntry{sent}, nil }))
		if stop(); fmt.Sprint(r.batches) != fmt.Sprint([]auditfwd.AuditBatch{{sent}}) {
			t.Errorf("the reporter has %v", r.batches)
		}
	})
}
