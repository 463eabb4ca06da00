package destinations

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// The ingest pipeline parses each document and writes it again, in another order and spelling.
func aSealedSpoolIsProvedFromTheIndex(t *testing.T, x index) {
	address, full := harness.FreeAddress(t), index{x.Server, t, x.name + "-full"}
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.Sealed, "[labels]\n'a.b' = 'é<'", harness.K8sLog,
		"[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'", fmt.Sprintf("[[source]]\ntype = 'app'\nlisten = %q", address),
		x.Destination("ecs", x.name), x.Destination("full", full.name), "schema = 'full'")
	n.Format = events.Kubernetes
	n.Write(200)
	n.Append("audit.log", []byte("not \xff an \x1b event\n"))
	n.Append("kernel.log", events.Auditd.Range(1, 50))
	n.Start()
	harness.Await(t, "the post taken", func() bool {
		answer, err := http.Post("http://"+address, "application/json",
			strings.NewReader(`{"action":"a","subject":{"z":1.50,"a":["\u202e<😀"]},"object":{"n":1e40,"big":12345678901234567890},"detail":{"b":null}}`))
		return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
	})
	n.Stop()
	n.Once(0)
	n.SaveKey()

	for name, index := range map[string]index{"ecs": x, "full": full} {
		index.call("POST", "/INDEX/_refresh", "")
		if p := n.WantProof("complete", "--from", name, "--config", "auditfwd.toml"); p.Proved() != int(n.Status().LastSeq) || p.Proved() < 252 {
			t.Errorf("%s has %d proved entries of %d", name, p.Proved(), n.Status().LastSeq)
		}
	}
	x.call("POST", "/INDEX/_update_by_query?refresh=true",
		`{"max_docs":1,"query":{"term":{"event.dataset":"kubernetes.audit_logs"}},"script":"ctx._source.user.name = 'ben'"}`)
	if p := n.Prove("--from", "ecs", "--config", "auditfwd.toml"); p.Verdict != "altered" || !strings.Contains(p.Text, "the field user.name") {
		t.Errorf("after an edit in the index: %s", p.Text)
	}
}
