package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestNoInputCanTakeTheTypeOfTheForwardersOwnEntries(t *testing.T) {
	t.Parallel()
	hook, source := newWebhook(t)
	app := &poster{network: "tcp", address: harness.FreeAddress(t)}
	n := harness.NewNode(t, harness.Roomy, source, harness.K8sLog, "[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'",
		fmt.Sprintf("[[source]]\ntype = 'app'\nlisten = %q", app.address))
	n.Append("kernel.log", nil)
	n.Start()
	harness.Await(t, "both listeners", func() bool { return strings.Count(n.Log(), "listening") == 2 })
	types := []string{"LOST_AUDIT", "SEAL", "START", "STOP", "HEARTBEAT", "CHECKPOINT", "lost_audit"}
	for i, name := range types {
		event := fmt.Sprintf(`{"verb":%q,"user":{"username":"eve"}}`, name)
		hook.want(t, http.StatusOK, listOf(event))
		app.want(t, http.StatusOK, fmt.Sprintf(`{"event_type":%q}`, name))
		n.Append("audit.log", fmt.Appendf(nil, "%s\n2026-01-02T03:04:05Z AUDIT: id=\"1\" method=%q user=\"eve\" uri=\"/\"\n", event, name))
		n.Append("kernel.log", fmt.Appendf(nil, "type=%s msg=audit(1700000000.000:%d): pid=1 uid=0 res=success\n", name, i+1))
		n.Written += 5
	}
	app.want(t, http.StatusOK, `{"action":"start"}`)
	n.Written++
	n.AwaitSpooled()
	seen := map[string]int{}
	for _, e := range n.Dump() {
		seen[e.EventType]++
		seen[e.Action]++
		if e.Source == "k8s-audit" && string(e.Subject) != `{"username":"eve"}` || e.Own() {
			t.Errorf("it became %+v", e)
		}
	}
	for _, name := range types {
		if seen[name] > 0 || seen["claimed:"+name] < 6 {
			t.Errorf("%s among %v", name, seen)
		}
	}
	if seen["start"] != 2 {
		t.Errorf("an application's own word was changed: %v", seen)
	}
}

func TestNotModifiedIsASuccess(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
	n.Put("audit.log", `{"kind":"Event","requestURI":"/openapi/v3","verb":"get","user":{"username":"ana"},"responseStatus":{"code":304}}`+"\n")
	n.Once(0)
	if got := n.Dump(); len(got) != 1 || got[0].Outcome != "success" || got[0].Result != "failure" {
		t.Errorf("got %+v", got)
	}
}
