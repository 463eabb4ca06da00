package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd"
)

// The manual's example is this test's output.
func TestInspectShowsAnOutageAtAGlance(t *testing.T) {
	now := time.Date(2026, 3, 4, 12, 0, 0, 0, time.UTC)
	ago := func(d time.Duration) *time.Time { return new(now.Add(-d)) }
	outage := ago(72 * time.Hour)
	view := inspection{now: now, bars: true, Status: &auditfwd.Status{
		Dir: "/var/lib/auditfwd", SpoolID: "823a6ad3f0ef8de8", NodeID: "edge-01", Running: true, Entries: 2_592_000, FirstSeq: 401, LastSeq: 2_592_400,
		Oldest: outage, BytesOnDisk: 384 << 20, MaxSize: 1 << 30, FullAt: ago(-120 * time.Hour),
		Destinations: []auditfwd.DestinationStatus{
			{Name: "archive", State: auditfwd.StateUp, Cursor: 2_592_360, Pending: 40, OldestPending: ago(4 * time.Second), LastSuccess: ago(4 * time.Second),
				BytesToday: 864e6, BytesPerEvent: new(2000.0), DrainedAt: ago(-11 * time.Second)},
			{Name: "siem", State: auditfwd.StateDown, Cursor: 400, Pending: 2_592_000, OldestPending: outage, LastSuccess: outage, FailingSince: outage, LastError: "no route to host",
				DailyBudget: 90e6, BudgetLeft: new(int64(90e6))},
		},
		Sources: []auditfwd.SourceStatus{{
			Name: "k8s-log", Type: "k8s-log", Running: true, Events: 2_592_400, LastEvent: ago(0), Position: []byte(`{"path":"/var/log/audit.log","offset":81920}`),
		}},
	}}
	if manual, err := os.ReadFile("../../docs/operations.md"); err != nil || !strings.Contains(string(manual), view.String()) {
		t.Errorf("%v: the manual lacks:\n%s", err, view.String())
	}
	view.Destinations[1].LastError, view.Sources[0].Problem, view.NodeID = "\x1b[2J", "\u009b2J\r", "\a"
	if text := view.String(); strings.ContainsAny(text, "\x1b\u009b\r\a") {
		t.Errorf("control characters reach the terminal: %q", text)
	}
}

func TestInspectBeginsWithAnyProblem(t *testing.T) {
	for want, spoil := range map[string]func(*auditfwd.Status){
		"source log is failing: no such file":      func(s *auditfwd.Status) { s.Sources[0].Problem = "no such file" },
		"source log has input that it cannot":      func(s *auditfwd.Status) { s.Sources[0].Unparsed = 1 },
		"the spool cannot be written: disk full":   func(s *auditfwd.Status) { s.Fault = "disk full" },
		"destination siem is failing: 503":         func(s *auditfwd.Status) { s.Destinations[0].LastError = "503" },
		"destination siem is down: it has not":     func(s *auditfwd.Status) { s.Destinations[0].State = auditfwd.StateDown },
		"destination siem has spent its daily_bud": func(s *auditfwd.Status) { s.Destinations[0].State = auditfwd.StateOverBudget },
		"destination siem has rejected entries":    func(s *auditfwd.Status) { s.Destinations[0].Rejected = 1 },
	} {
		view := inspection{Status: &auditfwd.Status{
			Running: true, FirstSeq: 1, Sources: []auditfwd.SourceStatus{{Name: "log", Running: true}},
			Destinations: []auditfwd.DestinationStatus{{Name: "siem", State: auditfwd.StateUp}},
		}}
		if text := view.String(); strings.Contains(text, "Problem") || !strings.Contains(text, "nothing is stuck") {
			t.Fatalf("a healthy node:\n%s", text)
		}
		spoil(view.Status)
		if text := view.String(); !strings.HasPrefix(text, "Problem  "+want) || strings.Contains(text, "nothing is stuck") {
			t.Errorf("want %q first:\n%s", want, text)
		}
	}
}
