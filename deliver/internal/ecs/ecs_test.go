package ecs

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// document returns e's document, once it has been checked against the mappings.
func document(t *testing.T, e *entry.Entry) gjson.Result {
	t.Helper()
	text := Append(nil, e, Identity{SpoolID: "sp00l", NodeID: "edge-01", OwnID: "sp00l:own"})
	if !json.Valid(text) || bytes.Contains(text, []byte("\n")) {
		t.Fatalf("not a line of JSON: %s", text)
	}
	wantFit(t, "", gjson.ParseBytes(AppendMappings(nil, config.SchemaECS, "{}")), gjson.ParseBytes(text))
	return gjson.ParseBytes(text)
}

func wantFit(t *testing.T, path string, mapped, value gjson.Result) {
	fits := true
	switch kind := mapped.Get("type").Str; {
	case value.IsArray():
		for _, item := range value.Array() {
			wantFit(t, path, mapped, item)
		}
	case value.IsObject() && mapped.Get("properties").Exists():
		seen := map[string]bool{}
		value.ForEach(func(key, member gjson.Result) bool {
			fits, seen[key.Str] = fits && !seen[key.Str], true
			wantFit(t, path+"."+key.Str, mapped.Get("properties").Map()[key.Str], member)
			return true
		})
	case kind == "object":
		fits = value.IsObject()
	case kind == "long":
		fits = value.Type == gjson.Number
	case kind == "boolean":
		fits = value.IsBool()
	default:
		fits = kind != "" && value.Type == gjson.String
	}
	if !fits {
		t.Errorf("%s is %s, and mapped as %.100s", path, value.Raw, mapped.Raw)
	}
}

func wantFields(t *testing.T, doc gjson.Result, want map[string]string) {
	t.Helper()
	for path, json := range want {
		if got := doc.Get(path).Raw; got != json {
			t.Errorf("%s is %s, want %s", path, got, json)
		}
	}
}

func mapped(text string, use func(*entry.Entry)) {
	kube.NewMapper("host", nil, false).Map([]byte(text), time.Unix(0, 0), use)
}

const (
	eventHead = `{"kind":"Event","verb":"create","user":{"username":"ana"},"sourceIPs":["fe80::1%eth0"],"objectRef":{"resource":"pods"},`
	oddBody   = eventHead + `"requestObject":{"":1,"kind":{"a":1},"metadata":"x","spec":{"hostPID":false,"hostPID":true,"hostIPC":"yes",` +
		`"containers":[[1],{"args":["a",2,""],"securityContext":{"runAsUser":1e99}}]}},"annotations":{"authorization.k8s.io/decision":"allow","x":"y"}}`
	legacy = `2017-03-21T03:57:09.106841886-04:00 AUDIT: id="c9" ip="127.0.0.1" method="GET" user="admin" groups="\"g\"" as="<self>" ` +
		`asgroups="<lookup>" namespace="default" uri="/api/v1/namespaces/default/pods"`
)

func TestAKubernetesEventKeepsOnlyValuesOfTheMappedType(t *testing.T) {
	for text, want := range map[string]map[string]string{
		oddBody: {
			"kubernetes.audit.requestObject": `{"spec":{"hostPID":true,"containers":[{"args":["a",""]}]}}`,
			"kubernetes.audit.annotations":   `{"authorization_k8s_io/decision":"allow"}`, "source.ip": `"fe80::1"`,
		},
		eventHead + `"requestObject":[{"op":"add","path":"/a","value":{}}]}`: {"kubernetes.audit.requestObject": `[{"op":"add","path":"/a"}]`},
		eventHead + `"userAgent":"kubec`:                                     {"user.name": `"ana"`, "kubernetes.audit.userAgent": ``, "user_agent": ``},
		legacy:                                                               {"user.name": `"admin"`, "kubernetes.audit.auditID": `"c9"`, "source.ip": `"127.0.0.1"`},
		"junk \xff":                                                          {"event.kind": `"pipeline_error"`, "auditfwd.raw_base64": `"anVuayD/"`},
	} {
		var doc gjson.Result
		mapped(text, func(e *entry.Entry) { doc = document(t, e) })
		wantFields(t, doc, want)
	}
}

func TestATokensPodKeepsTheDotsThatRulesNameItWith(t *testing.T) {
	const extra = `{"authentication.kubernetes.io/pod-name":["web-1"]}`
	var doc gjson.Result
	mapped(`{"kind":"Event","verb":"get","user":{"username":"sa","extra":`+extra+`}}`, func(e *entry.Entry) { doc = document(t, e) })
	wantFields(t, doc, map[string]string{"kubernetes.audit.user.extra": extra})
}

func TestAKernelEventNamesItsParentAndContainer(t *testing.T) {
	wantFields(t, document(t, &entry.Entry{
		Labels:     entry.Labels{Source: entry.SourceAuditd, EventType: "SYSCALL", Action: "connect", Outcome: entry.Denied},
		Provenance: entry.Provenance{RunID: "run", OperatorLabels: `{"a":"1","a.b":"2","a_b":"3"}`},
		Seq:        7, Subject: []byte(`{"uid":0,"gid":-1,"pid":9}`), Object: []byte(`"[::1]:443"`),
		Detail: []byte(`{"ppid":8,"errno":"EPERM","address":"[::1]:443","argv":["sh","","-c"],"op":"x","fields":{"op":"y","name":"z"},` +
			`"parent":{"pid":8,"comm":"runc","exe":"/runc"},"unit":"a.service",` +
			`"container":{"id":"c1","runtime":"containerd","name":"app","pod":"web","pod_uid":"u1","namespace":"shop","inherited":true}}`),
	}), map[string]string{
		"event.id": `"sp00l:7"`, "event.sequence": "7", "event.action": `"connected-to"`, "event.outcome": `"failure"`, "auditfwd.outcome": `"denied"`,
		"user": `{"id":"0"}`, "destination": `{"port":443,"ip":"::1"}`, "process.args": `["sh","","-c"]`, "systemd.unit": `"a.service"`,
		"process.parent": `{"pid":8,"name":"runc","executable":"/runc"}`, "container": `{"id":"c1","name":"app","runtime":"containerd"}`,
		"orchestrator":    `{"type":"kubernetes","namespace":"shop","resource":{"type":"pod","name":"web","id":"u1"}}`,
		"kubernetes":      `{"namespace":"shop","pod":{"name":"web","uid":"u1"}}`,
		"auditfwd.detail": `{"errno":"EPERM","container_inherited":true}`, "auditd.data": `{"syscall":"connect","op":"x","name":"z"}`,
		"network.direction": `"egress"`, "labels": `{"a":"1","a_b":"2","a_b_":"3"}`,
	})
}

func TestANoticeCanBeReadBack(t *testing.T) {
	e := entry.Self{PID: 1, RunID: "run"}.Lost(entry.Loss{Reason: entry.Evicted, Count: new(uint64(2)), FirstSeq: 3, LastSeq: 4}, time.Unix(0, 0))
	doc := document(t, &e)
	wantFields(t, doc, map[string]string{
		"event.id": `"sp00l:own"`, "event.sequence": ``, "auditfwd.node_id": `"edge-01"`, "auditfwd.run_id": `"run"`,
		"auditfwd.source": `"auditfwd"`, "auditfwd.event_type": `"LOST_AUDIT"`, "auditfwd.loss.count": `2`,
	})
	if got := doc.Get("event.original").Str; got != string(e.Raw) {
		t.Errorf("event.original is %s", got)
	}
}

func TestNoProjectedObjectHasTooManyMembers(t *testing.T) {
	var check func(f *field)
	check = func(f *field) {
		if len(f.members) > maxMembers {
			t.Errorf("%s has %d", f.name, len(f.members))
		}
		for i := range f.members {
			check(&f.members[i])
		}
	}
	check(auditField(mapping.Latest))
}

func FuzzEveryKubernetesDocumentFitsTheMappings(f *testing.F) {
	for _, text := range []string{oddBody, legacy, oddBody[:200], eventHead + `"requestObject":` + strings.Repeat("[", 500)} {
		f.Add(text)
	}
	samples, err := os.ReadFile("../../../testdata/mapping-2/kubernetes.log")
	if err != nil {
		f.Fatal(err)
	}
	for line := range strings.Lines(string(samples)) {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, text string) { mapped(text, func(e *entry.Entry) { document(t, e) }) })
}

func TestAnEventWithNoKindGetsOneFromTheSecondMappingOn(t *testing.T) {
	mapped(`{"auditID":"a","stage":"ResponseComplete","verb":"get","user":{"username":"ana"}}`, func(e *entry.Entry) {
		wantFields(t, document(t, e), map[string]string{"kubernetes.audit.kind": `"Event"`})
		e.Mapping = mapping.V1
		wantFields(t, document(t, e), map[string]string{"kubernetes.audit.kind": ``, "user.name": `"ana"`})
	})
}

func TestAChildNamesItsParentsEntityAndNoOtherSessionsOrRuns(t *testing.T) {
	ids := func(run, pid, detail string) (own, parent string) {
		doc := document(t, &entry.Entry{
			Labels: entry.Labels{Source: entry.SourceAuditd, EventType: "SYSCALL", Action: "execve"}, Provenance: entry.Provenance{RunID: run},
			Mapping: mapping.V2, Subject: []byte(`{"pid":` + pid + `}`), Detail: []byte(detail),
		})
		return doc.Get("process.entity_id").Str, doc.Get("process.parent.entity_id").Str
	}
	shell, _ := ids("run", "7", `{"ppid":1,"ses":3}`)
	if child, parent := ids("run", "8", `{"ppid":7,"ses":3}`); parent != shell || child == shell {
		t.Errorf("the shell is %q, and its child is %q with the parent %q", shell, child, parent)
	}
	for _, other := range [][2]string{{"later", `{"ses":3}`}, {"run", `{"ses":4}`}, {"run", `{"ses":3,"node":"b"}`}} {
		if id, _ := ids(other[0], "7", other[1]); id == shell {
			t.Errorf("%v has the shell's id", other)
		}
	}
	if own, parent := ids("run", "-1", `{}`); own+parent != "" {
		t.Errorf("unknown processes are %q and %q", own, parent)
	}
}
