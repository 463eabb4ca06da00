package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

type fleetRow struct {
	NodeID                         string `json:"node_id"`
	State                          string
	Pending, Received, Lost, Bytes int
}

func fleetOf(t *testing.T, hub *harness.Hub) (rows []fleetRow, states string) {
	t.Helper()
	cmd := hub.Command("fleet", "--json", "--spool", "spool")
	out, _ := cmd.Output()
	var report struct{ Nodes []fleetRow }
	harness.Must(t, json.Unmarshal(out, &report))
	code := 0
	for _, n := range report.Nodes {
		if states += n.NodeID + ":" + n.State + " "; n.State != "ok" && n.State != "behind" {
			code = 4
		}
	}
	if cmd.ProcessState.ExitCode() != code {
		t.Fatalf("the exit code of %s is %d", states, cmd.ProcessState.ExitCode())
	}
	return report.Nodes, strings.TrimSpace(states)
}

func awaitFleet(t *testing.T, hub *harness.Hub, want string) (rows []fleetRow) {
	t.Helper()
	harness.Await(t, want, func() bool {
		var states string
		rows, states = fleetOf(t, hub)
		return states == want
	})
	return rows
}

func TestTheFleetShowsEachStateWhetherOrNotTheHubRuns(t *testing.T) {
	t.Parallel()
	monitor := harness.FreeAddress(t)
	hub := harness.NewHub(t, "centre", harness.NewAuthority(t), harness.Roomy, fmt.Sprintf("[monitor]\nlisten = %q", monitor))
	hub.Admit("good", "blind", "new", "metered")
	out, _ := hub.Run(4, "fleet", "--config", "auditfwd.toml")
	wantText(t, out, "4 of 4 nodes need attention", "The hub is not running")
	hub.Up()

	good := harness.NewNode(t, harness.Roomy, harness.K8sLog, "max_entry_size = '1KiB'", hub.As("good")).Named("good")
	good.Write(10)
	good.Append("audit.log", []byte(strings.Repeat("x", 2000)+"\n"))
	good.Once(0)
	const absentLog = "[[source]]\ntype = 'k8s-log'\nname = 'lost-log'\npath = 'absent/audit.log'"
	harness.NewNode(t, harness.Quick, harness.Roomy, absentLog, hub.As("blind"), "heartbeat_interval = '1s'").Named("blind").Start()
	metered := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, hub.As("metered"), "batch_size = 10\ndaily_budget = '20KB'").Named("metered")
	metered.Write(5000)
	metered.Start()

	const want = "blind:source_failing new:never_seen metered:behind good:ok"
	rows := awaitFleet(t, hub, want)
	if got := rows[3]; got.Received != int(good.Status().LastSeq) || got.Lost != 1 || got.Bytes == 0 || rows[2].Pending == 0 {
		t.Errorf("the rows are %+v", rows)
	}
	response, err := http.Get("http://" + monitor + "/metrics")
	harness.Must(t, err)
	defer response.Body.Close()
	metrics, err := io.ReadAll(response.Body)
	harness.Must(t, err)
	for _, name := range regexp.MustCompile(`auditfwd_fleet_\w+`).FindAllString(readFile(t, "../cmd/auditfwd/packaging/alerts.yaml"), -1) {
		wantText(t, string(metrics), name)
	}
	wantText(t, string(metrics), `auditfwd_fleet_nodes{state="never_seen"} 1`, `auditfwd_fleet_node_lost_total{node_id="good"} 1`)

	hub.Kill()
	awaitFleet(t, hub, want)
	out, _ = hub.Run(4, "fleet", "--config", "auditfwd.toml")
	wantText(t, out, "failing: lost-log", "2 of 4 nodes need attention")
	hub.Admit("good", "metered")
	awaitFleet(t, hub, "metered:behind good:ok")
	_, complaint := good.Run(1, "fleet", "--config", "auditfwd.toml")
	wantText(t, complaint, "this is not a hub")
}

func TestAHubSaysOnceThatANodeIsSilentAndOnceThatItIsBack(t *testing.T) {
	t.Parallel()
	hub := harness.NewHub(t, "centre", nil, "silent_after = '1s'\n", harness.Quick, harness.Roomy, harness.FileDestination("out"), "schema = 'plexd'").Up()
	alarms := func() (all string) {
		for _, e := range deliveredFor(t, hub, "") {
			if e.Own() {
				all += e.EventType + ":" + e.Object + " "
			}
		}
		return all
	}
	visit := func(id, want string) {
		n := harness.NewNode(t, harness.Roomy, harness.K8sLog, hub.As(id)).Named(id)
		n.Write(1)
		n.Once(0)
		harness.Await(t, want, func() bool { return len(alarms()) >= len(want) })
		if got := alarms(); got != want {
			t.Fatalf("the alarms are %q, want %q", got, want)
		}
	}
	visit("a", "NODE_SILENT:a ")
	hub.Stop()
	hub.Up()
	visit("b", "NODE_SILENT:a NODE_SILENT:b ")
	awaitFleet(t, hub, "a:silent b:silent")
	visit("a", "NODE_SILENT:a NODE_SILENT:b NODE_BACK:a NODE_SILENT:a ")
}

func TestTheExamplesOfAHubAndANodeWorkTogether(t *testing.T) {
	t.Parallel()
	authority := harness.NewAuthority(t)
	hub, n := harness.NewHub(t, "centre", authority), harness.NewNode(t, harness.K8sLog)
	text, _ := hub.Run(0, "config", "example", "hub")
	hub.Put("auditfwd.toml", strings.NewReplacer(`":9815"`, `"`+hub.Address+`"`, "127.0.0.1:9814", harness.FreeAddress(t),
		"[spool]", "[spool]\ndir = 'spool'", `path = "-"`, "path = 'out.jsonl'\nreport_interval = '1s'").Replace(text))
	hub.Put("hub.crt", hub.Read("hub.pem"))
	hub.Put("nodes", "0123456789abcdef0123456789abcdef edge-01\n")
	text, _ = hub.Run(0, "doctor", "--config", "auditfwd.toml")
	wantText(t, text, "put the node's id first")
	hub.Admit("edge-01")
	hub.Up()

	text, _ = n.Run(0, "config", "example", "node")
	n.Run(0, "config", "check", n.Put("printed.toml", text))
	// The test reads a log of its own in the place of this machine's.
	text = regexp.MustCompile(`(?s)\[\[source\]\].*\[\[destination\]\]`).ReplaceAllString(text, harness.K8sLog+"[[destination]]")
	n.Configure(strings.NewReplacer("hub.example.com:9815", hub.Address, "[spool]", "[spool]\ndir = 'spool'", "\n#daily", "\ndaily", "\n#urgent", "\nurgent").Replace(text))
	n.Put("hub.crt", authority.PEM)
	n.Put("token", harness.TokenOf("edge-01")+"\n")
	n.Write(20)
	n.Run(0, "doctor", "--config", "auditfwd.toml")
	n.Once(0)
	n.WantOnce(deliveredFor(t, hub, "edge-01"))
	hub.Run(0, "fleet", "--config", "auditfwd.toml")
}
