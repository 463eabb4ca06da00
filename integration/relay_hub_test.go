package integration

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestAnUrgentEntryPassesTheBacklogThroughAHubAndComesOnceWhereThereAreNoIDs(t *testing.T) {
	t.Parallel()
	hub := harness.NewHub(t, "centre", nil, harness.Quick, harness.Roomy, harness.FileDestination("out"), harness.FileDestination("plain"), "schema = 'plexd'").Up()
	const metered = "batch_size = 10\ndaily_budget = '40KB'"
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, hub.As("edge-01"), metered, "urgent = { user = ['eve'] }")
	n.Write(3000)
	n.Start()
	harness.Await(t, "the budget spent", func() bool { return n.Destination("hub").State == "over_budget" })
	n.Written++
	n.Append("audit.log", []byte(strings.Replace(string(n.Format(nil, n.Written)), `"ana"`, `"eve"`, 1)))
	harness.Await(t, "the urgent entry", func() bool { return strings.Contains(hub.Read("out.jsonl"), `"ahead":true`) })
	n.Stop()
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), metered, "", 1))
	n.Once(0)
	n.WantOnce(slices.DeleteFunc(deliveredFor(t, hub, "edge-01"), func(e oracle.Entry) bool { return e.Ahead }))
	if got := oracle.Events(harness.Parse(t, hub.Read("plain.jsonl"))); len(got) != n.Written {
		t.Errorf("the plexd schema has %d events of %d", len(got), n.Written)
	}
}

func TestWhatAHubFiltersOrItsDestinationRejectsIsNamedInTheNodesOwnNumbers(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Decide(func(p *harness.Post) int {
		if slices.ContainsFunc(p.Entries, func(e oracle.Entry) bool { return e.Number() == 3 }) {
			return http.StatusBadRequest
		}
		return http.StatusOK
	})
	siem := strings.Replace(r.Destination("siem"), "own_events = false", "exclude = { user = ['eve'] }", 1)
	hub := harness.NewHub(t, "centre", nil, harness.Quick, harness.Roomy, siem).Up()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, hub.As("edge-01"))
	n.Write(10)
	n.Append("audit.log", []byte(strings.ReplaceAll(string(n.Format.Range(11, 17)), `"ana"`, `"eve"`)))
	n.Once(0)
	hub.AwaitDrained()
	hub.Stop()
	wantText(t, string(r.Text()), `"event_type":"FILTERED"`, `\"ranges\":[[4,4]]`)

	report, err := harness.Reconcile(hub.Binary, strings.NewReader(string(r.Text())))
	harness.Must(t, err)
	i := slices.IndexFunc(report.Nodes, func(row harness.Reconciled) bool { return row.NodeID == "edge-01" })
	if row := report.Nodes[i]; report.Verdict != "declared_loss" || row.Filtered != 7 || row.Lost != 1 || row.Missing != 0 {
		t.Errorf("reconcile says %+v", report)
	}
}

func TestASealedArchiveOfAHubVerifiesThoughItsBatchesOverlap(t *testing.T) {
	t.Parallel()
	hub := harness.NewHub(t, "centre", nil, harness.Quick, harness.Roomy, "keep_delivered = '1h'", harness.FileDestination("out"), "seal = true").Up()
	for _, id := range []string{"a", "b"} {
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog, hub.As(id)).Named(id)
		n.Write(5)
		n.Once(0)
		hub.AwaitDrained()
	}
	hub.Spool("replay", "--destination", "out", "--from-seq", "1")
	hub.Stop()
	hub.Run(0, "verify", "--key", "spool/seal.pub", "out.jsonl")
}

func TestAHubOfFormat3GoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	hub := &harness.Hub{Node: harness.KeptNode(t, "../testdata/hub", r), Address: harness.FreeAddress(t)}
	hub.Put("auditfwd.toml", strings.Replace(hub.Read("auditfwd.toml"), "127.0.0.1:18098", hub.Address, 1))
	pending := hub.Read("pending.jsonl")
	wantText(t, hub.Spool("dump"), pending)
	if rows, _ := fleetOf(t, hub); len(rows) != 2 {
		t.Errorf("the fleet is %+v", rows)
	}

	// The kept hub has committed this request. A new one must decode it to the same documents.
	request, err := os.ReadFile(hub.Path("request.afr"))
	harness.Must(t, err)
	fresh := fileHub(t, nil)
	for _, h := range []*harness.Hub{hub.Up(), fresh} {
		if status, text := postToHub(t, h, "", request); status != http.StatusNoContent {
			t.Fatal(status, text)
		}
		h.AwaitDrained()
	}
	for line := range strings.Lines(pending) {
		if count := strings.Count(string(r.Text()), line); count != 1 {
			t.Fatalf("the kept hub delivered %d of\n%s", count, line)
		}
	}
	decoded := slices.DeleteFunc(slices.Collect(strings.Lines(fresh.Read("out.jsonl"))), func(line string) bool { return !strings.Contains(line, `"node_id":"edge-01"`) })
	if wantText(t, pending, strings.Join(decoded, "")); len(decoded) < 60 {
		t.Errorf("the request had %d entries", len(decoded))
	}
}
