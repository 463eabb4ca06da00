package kubernetes

import (
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
)

// stage names one event.
type stage struct{ AuditID, Stage string }

func stageOf(line string) (s stage) {
	_ = json.Unmarshal([]byte(line), &s) // A torn line has none.
	return s
}

func stagesOf(lines iter.Seq[string]) map[stage]bool {
	stages := map[stage]bool{}
	for line := range lines {
		stages[stageOf(line)] = true
	}
	return stages
}

// abandoned is how many events the API server says that it has given up sending. It is 0 unless the
// machine is so busy that a restart of the forwarder outlasts the retries.
func abandoned(c *cluster.Cluster) (count int) {
	metric := regexp.MustCompile(`(?m)^apiserver_audit_error_total\{plugin="webhook"\} (\d+)$`)
	if found := metric.FindStringSubmatch(c.Do(http.MethodGet, "/metrics", "").Body); found != nil {
		count, _ = strconv.Atoi(found[1])
	}
	return count
}

// awaitRequests waits until both events of each request have been delivered, or given up by the API server.
func (w *webhook) awaitRequests(c *cluster.Cluster, ids []string) {
	w.t.Helper()
	harness.Await(w.t, fmt.Sprint("the webhook's events of ", len(ids), " requests"), func() bool {
		arrived, missing := stagesOf(maps.Keys(w.received())), 0
		for _, id := range ids {
			for _, name := range []string{"RequestReceived", "ResponseComplete"} {
				if !arrived[stage{id, name}] {
					missing++
				}
			}
		}
		return missing == 0 || missing <= abandoned(c)
	})
}

func TestBothBackendsAtOnceSurviveKillsOfEitherSide(t *testing.T) {
	t.Run("a compressed log, and batches", func(t *testing.T) { runBothBackends(t, true, "batch") })
	t.Run("a plain log, and blocking", func(t *testing.T) { runBothBackends(t, false, "blocking") })
}

func runBothBackends(t *testing.T, compress bool, mode string) {
	siem := harness.NewReceiver(t, nil)
	tailer := harness.NewNode(t, harness.Quick, harness.Roomy, wholeLog, siem.Destination("siem")).Start()
	w := startWebhook(t, policy(notItself, everything))
	c := cluster.Start(t, slices.Concat(w.flags, logFlags(tailer), []string{
		fmt.Sprint("--audit-log-compress=", compress), "--audit-webhook-mode=" + mode, "--audit-webhook-initial-backoff=500ms",
	})...)

	// The forwarders are killed. The log rotates while it has no reader, and the API server retries its posts.
	l := startLoad(t, c)
	for range 4 {
		siem.AwaitMorePosts(1)
		l.await(100)
		tailer.Kill()
		w.Kill()
		w.start()
		l.await(120)
		tailer.Start()
	}
	settled := l.ids()
	w.awaitRequests(c, settled)

	// The API server is killed, with requests in progress.
	l.await(150)
	c.Kill()
	l.stop()
	interrupted := l.ids()[len(settled):]
	c.Restart()
	l = startLoad(t, c)
	l.await(150)
	l.stop()
	w.awaitRequests(c, l.ids())
	c.Kill()

	for _, n := range []*harness.Node{tailer, w.Node} {
		n.Kill()
		n.Once(0)
	}
	lines := logged(t, tailer)
	judge(t, "the log's destination", lines, siem.Entries())
	if zipped, _ := filepath.Glob(tailer.Path("audit-*.gz")); len(backups(tailer)) < 8 || (len(zipped) > 0) != compress {
		t.Errorf("%d backups, of which %d are compressed", len(backups(tailer)), len(zipped))
	}

	posted := w.received()
	arrived, unsent := stagesOf(maps.Keys(posted)), 0
	for _, line := range lines {
		switch s := stageOf(line); {
		case posted[line]:
		case arrived[s]:
			t.Fatalf("the webhook's event differs from the log's: %.500s", line)
		case slices.Contains(interrupted, s.AuditID):
			if unsent++; mode == "blocking" {
				t.Errorf("the request was answered, and this event is lost: %.500s", line)
			}
		}
	}
	if losses := oracle.Losses(w.siem.Entries()); len(losses) > 0 {
		t.Errorf("the webhook's destination got false notices: %+v", losses)
	}
	t.Logf("%d events in %d files; the kill of the API server cost the webhook %d events of answered requests",
		len(lines), len(backups(tailer))+1, unsent)
}
