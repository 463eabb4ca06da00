package destinations

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// fieldCount counts as the server does for its limit of 1,000: objects too.
func (x index) fieldCount() int {
	mapping := x.call("GET", "/INDEX/_mapping", "")
	return strings.Count(mapping, `"type":"`) + strings.Count(mapping, `"properties":`)
}

func realLogsFitTheTemplate(t *testing.T, x index) {
	n := harness.NewNode(t, harness.Roomy, "[labels]\n'app' = 'a'\n'app.kubernetes.io/name' = '2026-03-01'",
		fmt.Sprintf("[[source]]\ntype = 'k8s-log'\npath = %q", harness.Shared(t, "openshift-apiserver.log")),
		fmt.Sprintf("[[source]]\ntype = 'auditd-log'\npath = %q", harness.Shared(t, "debian12-auditd.log")),
		x.Destination("peer", x.name), "report_interval = '1m'\n[[destination]]\nname = 'file'\ntype = 'file'\npath = 'copy.jsonl'")
	n.Once(0)
	stored, want := x.all(), harness.Parse(t, n.Read("copy.jsonl"))
	same := func(a, b oracle.Entry) bool {
		return a.ID == b.ID && a.NodeID == b.NodeID && a.Source == b.Source && a.Object == b.Object && a.Outcome == b.Outcome && a.Raw == b.Raw
	}
	if !slices.EqualFunc(stored, want, same) || len(oracle.Events(stored)) != 201 || len(stored) != 203 {
		t.Errorf("the index has %d entries, which are not the file's %d", len(stored), len(want))
	}
	if found := x.Search(t, x.name, `labels.app_kubernetes_io\/name:"2026-03-01" AND event.dataset:kubernetes.audit_logs`); len(found) != 100 {
		t.Errorf("a label finds %d events", len(found))
	}
	if fields := x.fieldCount(); fields >= 700 {
		t.Errorf("the index has %d fields", fields)
	}
}

func mixedShapesFitTheTemplate(t *testing.T, x index) {
	address, full := harness.FreeAddress(t), index{x.Server, t, "logs-full-shapes"}
	n := harness.NewNode(t, harness.Quick, harness.Roomy, fmt.Sprintf("[[source]]\ntype = 'app'\nlisten = %q", address),
		x.Destination("ecs", x.name), "own_events = false", x.Destination("full", full.name), "own_events = false\nschema = 'full'").Start()
	post := func(entries ...string) {
		harness.Await(t, "the post taken", func() bool {
			answer, err := http.Post("http://"+address, "application/json", strings.NewReader(strings.Join(entries, "\n")))
			return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
		})
		n.Written += len(entries)
		n.AwaitCursor("ecs")
		n.AwaitCursor("full")
	}
	post(`{"action":"a","subject":{"uid":1000},"object":"orders/7","detail":"why"}`)
	before := x.fieldCount() + full.fieldCount()
	post(`{"action":"b","subject":{"uid":"ana"},"object":{"id":7},"detail":{"n":1}}`,
		`{"action":"c","subject":{"uid":{"tenant":1},"username":["x"],"pid":"none"},"object":{"id":"seven"},"detail":{"n":{"":[1,"a"]}}}`,
		`{"action":"d","subject":"ben","object":{"a":1,"a.b":2},"timestamp":"9999-12-31T00:00:00Z"}`,
		`{"action":"e","subject":{"pid":1e40},"object":"`+strings.Repeat("é", 20_000)+`"}`)
	for query, want := range map[string]int{"*": 5, "user.id:(1000 OR ana)": 2, `auditfwd.object:*seven*`: 1} {
		if found := x.Search(t, x.name, query); len(found) != want {
			t.Errorf("%s finds %d entries, want %d", query, len(found), want)
		}
	}
	if all, found := full.Search(t, full.name, "action:*"), full.Search(t, full.name, "raw:seven"); len(all) != 5 || len(found) != 1 {
		t.Errorf("with the full schema, %d entries are stored and %d found", len(all), len(found))
	}
	if after := x.fieldCount() + full.fieldCount(); after != before {
		t.Errorf("%d fields became %d", before, after)
	}
	full.call("GET", "/_data_stream/INDEX", "")
}

// rule is a query of the kind that Elastic's detection rules have, with an event that it must find,
// and a harmless one much like it.
type rule struct{ query, event, twin string }

// changing returns the rule whose twin is its event with some text replaced.
func changing(query, event string, replacements ...string) rule {
	return rule{query, event, strings.NewReplacer(replacements...).Replace(event)}
}

func kubernetesRules() []rule {
	const allowed = `data_stream.dataset:kubernetes.audit_logs AND kubernetes.audit.annotations.authorization_k8s_io\/decision:allow AND `
	request := func(user, verb, ref, body string) string {
		return fmt.Sprintf(`{"kind":"Event","apiVersion":"audit.k8s.io/v1","stage":"ResponseComplete","verb":%q,"user":{"username":%q},`+
			`"sourceIPs":["192.0.2.7"],"userAgent":"kubectl/v1.34.3","objectRef":{%s},"requestObject":{%s},"responseStatus":{"code":200},`+
			`"stageTimestamp":"2025-03-01T12:00:00.000000Z","annotations":{"authorization.k8s.io/decision":"allow"}}`, verb, user, ref, body)
	}
	return []rule{
		changing(allowed+`kubernetes.audit.verb:(get OR create) AND kubernetes.audit.objectRef.resource:pods AND kubernetes.audit.objectRef.subresource:exec`,
			request("ana", "get", `"resource":"pods","subresource":"exec"`, ""), `"exec"`, `"log"`),
		changing(allowed+`event.action:(get OR list) AND kubernetes.audit.objectRef.resource:secrets AND user_agent.original:kubectl* AND NOT user.name:system\:*`,
			request("ana", "get", `"resource":"secrets"`, ""), "ana", "system:node:edge-01"),
		changing(allowed+`kubernetes.audit.objectRef.resource:clusterrolebindings AND kubernetes.audit.requestObject.roleRef.name:"cluster-admin"`,
			request("ana", "create", `"resource":"clusterrolebindings"`, `"roleRef":{"name":"cluster-admin"}`), "cluster-admin", "cluster-admin-view"),
		changing(allowed+`kubernetes.audit.verb:create AND kubernetes.audit.requestObject.spec.containers.securityContext.privileged:true`,
			request("ana", "create", `"resource":"pods"`, `"spec":{"containers":[{"name":"a"},{"securityContext":{"privileged":true}}]}`), "true", "false"),
		changing(allowed+`kubernetes.audit.user.username:"system:anonymous" AND source.ip:"192.0.2.0/24"`,
			request("system:anonymous", "list", `"resource":"nodes"`, ""), `"allow"`, `"forbid"`),
	}
}

func kernelRules() []rule {
	const linux = `host.os.type:linux AND event.outcome:success AND `
	call := func(number int, flags, program string, records ...string) string {
		return fmt.Sprintf("type=SYSCALL STAMP arch=c000003e syscall=%d success=yes exit=0 a0=ffffff9c a1=0 a2=%s a3=0 items=1 ppid=400 pid=401 "+
			`auid=1000 uid=0 gid=0 euid=0 tty=pts0 ses=3 comm=%q exe="/usr/bin/%[3]s" key="watched"`+"\n%s", number, flags, program, strings.Join(records, "\n"))
	}
	return []rule{
		changing(linux+`event.category:process AND event.type:start AND event.action:executed AND process.name:(sh OR bash) AND process.args:"-i" AND user.id:0`,
			call(59, "0", "bash", `type=EXECVE STAMP argc=2 a0="bash" a1="-i"`), `"-i"`, `"--version"`),
		changing(linux+`event.category:file AND event.type:(change OR creation) AND file.path:\/etc\/sudoers*`,
			call(257, "401", "tee", `type=PATH STAMP item=0 name="/etc/sudoers" inode=5 dev=08:01 mode=0100440 nametype=NORMAL`), "a2=401", "a2=80000"),
		changing(linux+`event.category:iam AND event.type:(user AND creation) AND event.action:"added-user-account" AND user.target.name:mallory`,
			`type=ADD_USER STAMP pid=500 uid=0 auid=1000 ses=3 msg='op=add-user acct="mallory" exe="/usr/sbin/useradd" res=success'`, "res=success", "res=failed"),
		changing(linux+`event.category:driver AND event.action:"loaded-kernel-module" AND auditd.data.syscall:(init_module OR finit_module) AND auditd.data.name:demo`,
			call(313, "0", "kmod", `type=KERN_MODULE STAMP name="demo"`), "syscall=313", "syscall=176"),
		changing(linux+`event.action:"changed-audit-configuration" AND auditd.data.audit_enabled:0`,
			`type=CONFIG_CHANGE STAMP op=set audit_enabled=0 old=1 auid=1000 ses=3 res=1`, "audit_enabled=0 old=1", "audit_enabled=1 old=0"),
	}
}

func rulesFindTheirEventsAndNotTheirTwins(t *testing.T, x index) {
	n := x.node("[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'")
	var rules []rule
	for log, list := range map[string][]rule{"audit.log": kubernetesRules(), "kernel.log": kernelRules()} {
		for i, r := range list {
			r.event = strings.ReplaceAll(r.event, "STAMP", fmt.Sprintf("msg=audit(1740000000.000:%d):", 2*i+1))
			r.twin = strings.ReplaceAll(r.twin, "STAMP", fmt.Sprintf("msg=audit(1740000000.000:%d):", 2*i+2))
			n.Append(log, []byte(r.event+"\n"+r.twin+"\n"))
			rules = append(rules, r)
		}
	}
	n.Once(0)
	// The events are of long ago, as those of a backlog are.
	const recent = `event.ingested:[now-1h TO now+1m] AND NOT @timestamp:[now-30d TO *]`
	if stored := x.Entries(t, x.name, recent); len(stored) != 2*len(rules) {
		t.Errorf("%d of %d events look newly arrived", len(stored), 2*len(rules))
	}
	for _, r := range rules {
		if found := x.Entries(t, x.name, r.query+" AND "+recent); len(found) != 1 || found[0].Raw != r.event {
			t.Errorf("%s finds %d events: %+v", r.query, len(found), found)
		}
	}
}
