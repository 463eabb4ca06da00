package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/link"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

const urgentDenials = "urgent = { outcome = ['denied'] }"

// writeDenied adds an event that urgentDenials matches.
func writeDenied(n *harness.Node) {
	n.Written++
	n.Append("audit.log", bytes.Replace(events.Short(nil, n.Written), []byte(`"code":200`), []byte(`"code":403`), 1))
}

func awaitAhead(t *testing.T, r *harness.Receiver) (ahead oracle.Entry) {
	t.Helper()
	harness.Await(t, "an entry ahead of its turn", func() bool {
		entries := r.Entries()
		i := slices.IndexFunc(entries, func(e oracle.Entry) bool { return e.Ahead })
		if i >= 0 {
			ahead = entries[i]
		}
		return i >= 0
	})
	return ahead
}

func TestAnUrgentEntryGoesAheadAndAgainInItsTurnAndLeavesNoGap(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Decide(func(p *harness.Post) int {
		if p.Entries[0].Ahead || p.Entries[0].Seq == 1 {
			return http.StatusOK
		}
		return harness.Hang
	})
	n := backlogNode(t, events.Short, 100, r.Destination("siem"), "batch_size = 10\ntimeout = '1h'", urgentDenials)
	n.Start()
	r.AwaitPosts(2)
	writeDenied(n)
	ahead := awaitAhead(t, r)
	reconciled := func() harness.Reconciled {
		report, err := harness.Reconcile(n.Binary, bytes.NewReader(r.Text()))
		harness.Must(t, err)
		return report.Nodes[0]
	}
	if got := reconciled(); ahead.Seq != 101 || got.Verdict != "complete" || got.Received != 11 || got.Duplicates != 0 {
		t.Errorf("entry %d came ahead: %+v", ahead.Seq, got)
	}
	n.Kill()
	r.Answer(http.StatusOK)
	n.Once(0)
	inTurn := slices.DeleteFunc(r.Entries(), func(e oracle.Entry) bool { return e.Ahead })
	if n.WantOnce(inTurn); inTurn[100].ID != ahead.ID {
		t.Errorf("it came as %s, and then as %s", ahead.ID, inTurn[100].ID)
	}
	if got := reconciled(); got.Verdict != "complete" || got.Received != 101 {
		t.Errorf("%+v", got)
	}
}

func TestArchivesWithUrgentEntriesStillProveAndVerify(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.Sealed, harness.K8sLog,
		harness.FileDestination("full"), "seal = true\nreport_interval = '1h'", urgentDenials,
		harness.FileDestination("ecs"), "schema = 'ecs'\nreport_interval = '1h'", urgentDenials)
	n.Write(20)
	writeDenied(n)
	n.Write(20)
	n.Start()
	harness.Await(t, "the urgent entry in both files", func() bool {
		return strings.Contains(n.Read("full.jsonl"), `"ahead":true`) && strings.Contains(n.Read("ecs.jsonl"), `"ahead":true`)
	})
	n.Stop()
	n.SaveKey()
	for _, name := range []string{"full.jsonl", "ecs.jsonl"} {
		if p := n.WantProof("complete", name); p.Proved() != int(n.Status().LastSeq) {
			t.Errorf("%s has %d proved entries of %d", name, p.Proved(), n.Status().LastSeq)
		}
	}
	n.Run(0, "verify", "--key", "spool/seal.pub", "full.jsonl")
}

func TestABudgetHoldsAcrossKillsAndStopsNeitherUrgentEntriesNorOtherDestinations(t *testing.T) {
	t.Parallel()
	const budget = 200_000
	if untilMidnight := time.Until(time.Now().Truncate(24 * time.Hour).Add(24 * time.Hour)); untilMidnight < 2*time.Minute {
		time.Sleep(untilMidnight)
	}
	ca, monitor := harness.NewAuthority(t), harness.FreeAddress(t)
	metered, other := harness.NewReceiver(t, ca.Server()), harness.NewReceiver(t, nil)
	destination, l := metered.Behind("metered", link.Settings{})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "max_entries = 2000", harness.K8sLog, fmt.Sprintf("[monitor]\nlisten = %q", monitor),
		destination, "ca_file = 'ca'\ndaily_budget = '200kB'", urgentDenials, other.Destination("other"))
	n.Put("ca", ca.PEM)
	n.Format = events.Padded(500)
	n.Write(3000)
	isOverBudget := func() bool {
		s := n.Status()
		return s.Running && len(s.Destinations) > 0 && s.Destinations[0].State == auditfwd.StateOverBudget
	}
	n.Start().AwaitCursor("other")
	harness.Await(t, "the budget spent", isOverBudget)
	d, carried := n.Destination("metered"), l.Counts().Bytes()
	if carried > budget || carried < budget*9/10 || d.BytesToday != carried || *d.BudgetLeft != budget-carried || d.DrainedAt.Before(time.Now()) || *d.BytesPerEvent < 400 {
		t.Errorf("the link carried %d bytes: %+v", carried, d)
	}
	series := scrape(t, monitor)
	if series[`auditfwd_destination_bytes_total{destination="metered"}`] != float64(carried) || series[`auditfwd_destination_over_budget{destination="metered"}`] != 1 {
		t.Errorf("series: %v", series)
	}
	report, _ := n.Run(0, "doctor", "auditfwd.toml")
	wantText(t, report, "raise daily_budget")
	wantText(t, n.Spool("inspect"), "over_budget", "B of 200 kB")
	doctorBytes := l.Counts().Bytes() - carried
	for range 3 {
		n.Kill()
		n.Start()
		harness.Await(t, "the budget still spent", isOverBudget)
	}
	writeDenied(n)
	awaitAhead(t, metered)
	n.Stop()
	if n.Once(3); l.Counts().Bytes()-doctorBytes > budget*11/10 {
		t.Errorf("the link carried %d bytes", l.Counts().Bytes()-doctorBytes)
	}
	wantText(t, n.Log(), "daily_budget is spent")
	n.WantAll(other.Entries())
}

func TestBatchesInFlightMoveTheCursorOnlyOverAnUnbrokenRun(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Decide(func(p *harness.Post) int {
		if p.Entries[0].Seq == 21 {
			return harness.Hang
		}
		return http.StatusOK
	})
	n := backlogNode(t, events.Short, 200, r.Destination("siem"), "batch_size = 10\nmax_in_flight = 4\ntimeout = '1h'")
	n.Start()
	r.AwaitPosts(6)
	harness.Await(t, "the answers", func() bool { return n.Destination("siem").Delivered == 50 })
	n.Stop()
	if d := n.Destination("siem"); d.Cursor != 20 || len(r.Posts()) != 6 {
		t.Errorf("after %d requests the cursor is at %d", len(r.Posts()), d.Cursor)
	}
	r.Answer(http.StatusOK)
	n.Once(0)
	if v := n.Judge(r.Entries()); v.Delivered != 200 || v.Resent != 0 {
		t.Errorf("%+v", v)
	}
}

func TestEachTypeThatTakesMaxInFlightHasThatManyRequestsOpen(t *testing.T) {
	t.Parallel()
	for kind, keys := range map[string]string{"http": "", "otlp": "", "splunk": "token_file = 'token'\nack = true", "opensearch": "manage_template = false"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			var mu sync.Mutex
			names := map[string]bool{}
			server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
				_, _ = io.Copy(io.Discard, r.Body)
				mu.Lock()
				names[r.Header.Get("Idempotency-Key")] = true
				mu.Unlock()
				<-r.Context().Done()
			}))
			t.Cleanup(server.Close)
			n := backlogNode(t, events.Short, 100,
				fmt.Sprintf("[[destination]]\nname = 'd'\ntype = %q\nurl = %q\nbatch_size = 10\nmax_in_flight = 3\ntimeout = '1h'", kind, server.URL), keys)
			n.Put("token", "token")
			n.Start()
			open := func() int {
				mu.Lock()
				defer mu.Unlock()
				return len(names)
			}
			harness.Await(t, "three requests", func() bool { return open() >= 3 })
			if n.Stop(); open() != 3 {
				t.Errorf("%d batches were sent", open())
			}
		})
	}
}

func TestAnEntryThatNoRequestCanCarryIsNamedAndThenRejected(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	destination, _ := r.Behind("siem", link.Settings{CutAfterBytes: 100_000})
	n := backlogNode(t, withOneLarge(11, 300_000), 11, destination)
	n.Start()
	harness.Await(t, "the entry named", func() bool { return n.Destination("siem").BlockedBy != "" })
	id := n.Status().SpoolID + ":11"
	report, _ := n.Run(1, "doctor", "auditfwd.toml")
	wantText(t, report, "entry "+id, "is blocking delivery")
	wantText(t, n.Spool("inspect"), "entry "+id, "is blocking delivery")
	n.Write(10)
	n.AwaitCursor("siem")
	v, losses := n.Judge(r.Entries()), oracle.Losses(r.Entries())
	if v.Delivered != 20 || v.Lost != 1 || losses[0].FirstSeq != 11 || !strings.Contains(losses[0].Note, "kept failing alone") {
		t.Errorf("%+v, with the notices %+v", v, losses)
	}
	if d, kept := n.Destination("siem"), n.Dump("--rejected"); len(kept) != 1 || kept[0].ID != id || d.BlockedBy != "" {
		t.Errorf("%d entries are kept, and %q is in the way", len(kept), d.BlockedBy)
	}
	// Sent again, it still cannot pass, and must not hold up what comes later.
	n.Spool("replay", "--destination", "siem", "--rejected")
	n.Write(1)
	if n.AwaitCursor("siem"); len(n.Dump("--rejected")) != 1 {
		t.Error("the entry is no longer kept")
	}
}

func TestEachCompressionLevelDecodesAndBestSendsLessThanFast(t *testing.T) {
	t.Parallel()
	for _, compression := range []string{"gzip", "zstd"} {
		var sent []int
		for _, level := range []string{"fast", "best"} {
			r := harness.NewReceiver(t, nil)
			n := backlogNode(t, events.Kubernetes, 500, r.Destination("siem"), fmt.Sprintf("compression = %q\ncompression_level = %q", compression, level))
			n.Once(0)
			n.WantOnce(r.Entries())
			sent = append(sent, len(r.Posts()[0].Wire))
		}
		if sent[1] > sent[0]*95/100 {
			t.Errorf("%s: fast and best sent %v bytes", compression, sent)
		}
	}
}
