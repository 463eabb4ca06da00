package kube

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/spool/entry"
)

var readAt = time.Date(2026, 5, 6, 7, 8, 9, 0, time.UTC)

const typicalEvent = `{"kind":"Event","apiVersion":"audit.k8s.io/v1","level":"Metadata","auditID":"5d1f0c52-7a34-4be0-9c1d-2f6e8a90b7c3","stage":"ResponseComplete","requestURI":"/apis/apps/v1/namespaces/prod/deployments/web/scale?fieldManager=kubectl\u0026timeout=10s","verb":"update","user":{"username":"system:serviceaccount:ci:deployer","uid":"0b7e4a19-63c8-4d25-a1f7-94c2d8e05b36","groups":["system:serviceaccounts","system:serviceaccounts:ci","system:authenticated"],"extra":{"authentication.kubernetes.io/credential-id":["JTI=7c9d2e41-58b6-4f03-8a2c-e1d47b6f9035"],"authentication.kubernetes.io/node-name":["worker-3"],"authentication.kubernetes.io/pod-name":["deployer-6c8f7d9b54-x2k7q"],"authentication.kubernetes.io/pod-uid":["e3a85f17-2c49-4b6d-b0e8-57f1c9a4d263"]}},"impersonatedUser":{"username":"ana"},"sourceIPs":["10.0.0.9","10.0.0.1"],"userAgent":"kubectl/v1.34.1 (linux/amd64) kubernetes/93248f9","objectRef":{"resource":"deployments","namespace":"prod","name":"web","apiGroup":"apps","apiVersion":"v1","subresource":"scale"},"responseStatus":{"metadata":{},"code":200},"requestReceivedTimestamp":"2026-01-02T03:04:05.000001Z","stageTimestamp":"2026-01-02T03:04:05.123456Z","annotations":{"authorization.k8s.io/decision":"allow","authorization.k8s.io/reason":"RBAC: allowed by RoleBinding \"deployer/prod\" of ClusterRole \"edit\""}}`

const legacyLine = `2026-01-02T03:04:05.123456789Z AUDIT: id="7c1e" stage="ResponseComplete" ip="10.0.0.9" method="create" user="ana \"a\" é" groups="\"dev,x\",\"o\\\"ps\"" as="root" asgroups="<lookup>" user-agent="kubectl" namespace="prod" uri="/api/v1/namespaces/prod/pods/web-1/exec?command=sh" response="101"`

func mapAll(m *Mapper, text string) (entries []entry.Entry, filtered int) {
	filtered = m.Map([]byte(text), readAt, func(e *entry.Entry) {
		kept := *e
		kept.Subject, kept.Object, kept.Raw = bytes.Clone(e.Subject), bytes.Clone(e.Object), bytes.Clone(e.Raw)
		entries = append(entries, kept)
	})
	return entries, filtered
}

func mapOne(t *testing.T, m *Mapper, text string) entry.Entry {
	t.Helper()
	entries, _ := mapAll(m, text)
	if len(entries) != 1 {
		t.Fatalf("%d entries from %s", len(entries), text)
	}
	return entries[0]
}

func plain() *Mapper { return NewMapper("node-1", nil, false) }

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func TestEventMapsToEveryField(t *testing.T) {
	e := mapOne(t, plain(), typicalEvent)
	expect(t, "labels", e.Labels, entry.Labels{
		Source: "k8s-audit", EventType: "update", Action: "update", Result: "success", Outcome: entry.Success, Hostname: "node-1",
	})
	expect(t, "timestamp", e.Timestamp.Format(time.RFC3339Nano), "2026-01-02T03:04:05.123456Z")
	expect(t, "subject", string(e.Subject), `{"username":"system:serviceaccount:ci:deployer","groups":["system:serviceaccounts","system:serviceaccounts:ci","system:authenticated"]}`)
	expect(t, "object", string(e.Object), `"prod/deployments/web"`)
	expect(t, "raw", string(e.Raw), typicalEvent)
	expect(t, "detail in raw", e.DetailInRaw, true)
	expect(t, "detail", string(AppendDetail([]byte("x"), e.Raw)), `x{"audit_id":"5d1f0c52-7a34-4be0-9c1d-2f6e8a90b7c3","stage":"ResponseComplete","level":"Metadata","code":200,"subresource":"scale","api_group":"apps","request_uri":"/apis/apps/v1/namespaces/prod/deployments/web/scale?fieldManager=kubectl&timeout=10s","source_ips":["10.0.0.9","10.0.0.1"],"user_agent":"kubectl/v1.34.1 (linux/amd64) kubernetes/93248f9","impersonated_user":"ana","decision":"allow","tags":["impersonation"]}`)
}

func TestLegacyLineMapsToEveryField(t *testing.T) {
	e := mapOne(t, plain(), legacyLine)
	expect(t, "labels", e.Labels, entry.Labels{
		Source: "k8s-audit", EventType: "create", Action: "create", Result: "failure", Outcome: entry.Success, Hostname: "node-1",
	})
	expect(t, "timestamp", e.Timestamp.Format(time.RFC3339Nano), "2026-01-02T03:04:05.123456789Z")
	expect(t, "subject", string(e.Subject), `{"username":"ana \"a\" é","groups":["dev,x","o\"ps"]}`)
	expect(t, "object", string(e.Object), `"prod/pods/web-1"`)
	expect(t, "raw", string(e.Raw), legacyLine)
	expect(t, "detail", string(AppendDetail(nil, e.Raw)), `{"audit_id":"7c1e","stage":"ResponseComplete","code":101,"subresource":"exec","request_uri":"/api/v1/namespaces/prod/pods/web-1/exec?command=sh","source_ips":["10.0.0.9"],"user_agent":"kubectl","impersonated_user":"root","argv":["sh"],"tags":["pod-exec","impersonation"]}`)

	e = mapOne(t, plain(), `2026-01-02T03:04:05Z AUDIT: id="1" stage="RequestReceived" ip="<unknown>" method="get" user="<none>" groups="<none>" as="<self>" asgroups="<lookup>" user-agent="" namespace="<none>" uri="/api" response="<deferred>"`)
	expect(t, "placeholders", string(AppendDetail(append(e.Subject, e.Object...), e.Raw)), `{"username":""}""{"audit_id":"1","stage":"RequestReceived","request_uri":"/api"}`)
	expect(t, "outcome", e.Outcome, entry.Unknown)
}

func TestTwoLegacyEventsOnOneLineAreNotMixedIntoOne(t *testing.T) {
	for _, first := range []string{legacyLine + "\r", legacyLine, legacyLine[:strings.LastIndex(legacyLine, `"`)]} {
		expect(t, first, mapOne(t, plain(), first+legacyLine).Action, entry.TypeUnparsed)
	}
}

func TestObjectJoinsThePartsThatArePresent(t *testing.T) {
	for ref, want := range map[string]string{
		`{"resource":"nodes"}`:                                   `"nodes"`,
		`{"resource":"nodes","name":"a","namespace":""}`:         `"nodes/a"`,
		`{"resource":"pods","namespace":"prod"}`:                 `"prod/pods"`,
		`{"resource":"pods","name":"\u001b[2J\"` + "\xff" + `"}`: `"pods/\u001b[2J\"` + "\uFFFD" + `"`,
		`null`: `""`,
	} {
		expect(t, ref, string(mapOne(t, plain(), `{"verb":"get","user":{},"objectRef":`+ref+`}`).Object), want)
	}
}

func TestResultFollowsTheStatusAndOutcomeRefinesIt(t *testing.T) {
	for status, want := range map[string]string{
		`null`: "failure unknown", `{"code":101}`: "failure success", `{"code":200}`: "success success",
		`{"code":299}`: "success success", `{"code":300}`: "failure failure", `{"code":304}`: "failure success", `{"code":401}`: "failure denied",
		`{"code":403}`: "failure denied", `{"code":404}`: "failure failure", `{"code":500}`: "failure failure",
	} {
		e := mapOne(t, plain(), `{"verb":"get","user":{},"responseStatus":`+status+`}`)
		expect(t, status, e.Result+" "+string(e.Outcome), want)
	}
}

func TestTimestampFallsBackAndIsNeverZero(t *testing.T) {
	for members, want := range map[string]string{
		`"stageTimestamp":"2026-01-01T02:00:00+02:00","requestReceivedTimestamp":"2025-01-01T00:00:00Z"`:             "2026-01-01T00:00:00Z",
		`"stageTimestamp":null,"requestReceivedTimestamp":"2025-01-01T00:00:00Z","timestamp":"2024-01-01T00:00:00Z"`: "2025-01-01T00:00:00Z",
		`"stageTimestamp":"soon","timestamp":"2024-01-01T00:00:00Z"`:                                                 "2024-01-01T00:00:00Z",
		`"stageTimestamp":"0001-01-01T00:00:00Z"`:                                                                    "2026-05-06T07:08:09Z",
	} {
		expect(t, members, mapOne(t, plain(), `{"verb":"get","user":{},`+members+`}`).Timestamp.Format(time.RFC3339), want)
	}
}

func TestWhatIsNoEventIsKeptAsUnparsed(t *testing.T) {
	for _, text := range []string{
		"hello", "42", "null", "[]", "{}", `{"verb":5,"user":{}}`, `{"verb":"get","user":"ana"}`, `{"kind":"Pod","verb":"get"}`,
		typicalEvent[:280], typicalEvent[:800] + typicalEvent, typicalEvent + typicalEvent, legacyLine[:100], `{"kind":"EventList","items":7}`,
	} {
		e := mapOne(t, plain(), text)
		expect(t, text, e.EventType+" "+e.Result+" "+string(e.Raw), "UNPARSED failure "+text)
	}
	if entries, _ := mapAll(plain(), " \t\r"); len(entries) > 0 {
		t.Error("a blank line became an entry")
	}
}

func TestListKeepsTheNeighboursOfABadItemAndRepeatedIDs(t *testing.T) {
	items := []string{`{"auditID":"a","stage":"Panic","verb":"get"}`, `7`, `{"auditID":"a", "stage":"Panic","verb":"delete"}`}
	entries, _ := mapAll(plain(), `{"kind":"EventList","items":[ `+strings.Join(items, " , ")+` ]}`)
	if len(entries) != 3 {
		t.Fatalf("%d entries", len(entries))
	}
	for i, want := range []string{"get", "UNPARSED", "delete"} {
		expect(t, "item", entries[i].EventType+string(entries[i].Raw), want+items[i])
	}
}

func TestDeepBodyCannotHideAnEvent(t *testing.T) {
	body := strings.Repeat(`{"a":[`, 100_000) + `{"kind":"Secret","data":{"k":"CANARY"}}` + strings.Repeat("]}", 100_000)
	e := mapOne(t, NewMapper("", nil, true), `{"verb":"create","user":{"username":"eve"},"requestObject":`+body+`}`)
	expect(t, "subject", string(e.Subject), `{"username":"eve"}`)
	expect(t, "secret kept", bytes.Contains(e.Raw, []byte("CANARY")), false)
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	policy := mustParse(t, `[{level: None, userGroups: [x]}, {level: Metadata, resources: [{group: apps}]}]`)
	m, buf := NewMapper("", policy, true), []byte(nil)
	for _, text := range [][]byte{[]byte(typicalEvent), []byte(strings.Replace(typicalEvent, "Metadata", "Request", 1))} {
		expect(t, "allocations", testing.AllocsPerRun(20, func() {
			m.Map(text, readAt, func(*entry.Entry) {})
			buf = AppendDetail(buf[:0], text)
		}), 0)
	}
}

// agreesWithEncodingJSON derives an event's fields a second time, from a generic decoding.
func agreesWithEncodingJSON(t *testing.T, e *entry.Entry) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(e.Raw))
	decoder.UseNumber()
	var ev, subject map[string]any
	var object string
	if err := decoder.Decode(&ev); err != nil || !json.Valid(e.Raw) {
		t.Fatalf("invalid JSON was taken for an event: %q", e.Raw)
	}
	if json.Unmarshal(e.Subject, &subject) != nil || json.Unmarshal(e.Object, &object) != nil {
		t.Fatalf("subject %q, object %q", e.Subject, e.Object)
	}
	user, _ := ev["user"].(map[string]any)
	name, _ := user["username"].(string)
	want := map[string]any{"username": name}
	if groups, _ := user["groups"].([]any); len(groups) > 0 {
		for i := range groups {
			groups[i], _ = groups[i].(string)
		}
		want["groups"] = groups
	}
	if !reflect.DeepEqual(subject, want) {
		t.Errorf("subject %v, want %v", subject, want)
	}
	ref, _ := ev["objectRef"].(map[string]any)
	var parts []string
	for _, key := range []string{"namespace", "resource", "name"} {
		if part, _ := ref[key].(string); part != "" {
			parts = append(parts, part)
		}
	}
	expect(t, "object", object, strings.Join(parts, "/"))
	expect(t, "verb", any(e.EventType), ev["verb"])
	status, _ := ev["responseStatus"].(map[string]any)
	code, _ := status["code"].(json.Number)
	expect(t, "success", e.Result == "success", len(code) == 3 && code[0] == '2')
}

func TestRealLogAgreesWithEncodingJSON(t *testing.T) {
	log, err := os.ReadFile("../../../../shared/data/openshift-apiserver.log")
	if err != nil {
		t.Skip(err)
	}
	for line := range strings.Lines(string(log)) {
		e := mapOne(t, plain(), line)
		agreesWithEncodingJSON(t, &e)
	}
}

func FuzzMap(f *testing.F) {
	samples, err := os.ReadFile("../../../testdata/mapping-2/kubernetes.log")
	if err != nil {
		f.Fatal(err)
	}
	for line := range strings.Lines(string(samples)) {
		f.Add(line)
	}
	f.Add(typicalEvent)
	f.Add(legacyLine)
	f.Add(`{"items":[{"v\u0065rb":"g\ud83d\ude00\ud83d","user":{"groups":[null,"\/"]},"user":{"username":"` + "\xff" + `"}},1]}`)
	f.Fuzz(func(t *testing.T, text string) {
		entries, _ := mapAll(plain(), text)
		for _, e := range entries {
			for _, field := range [][]byte{e.Subject, e.Object, AppendDetail(nil, e.Raw)} {
				if !json.Valid(field) || !utf8.Valid(field) || bytes.ContainsAny(field, "\n\x1b\x7f") {
					t.Fatalf("field %q", field)
				}
			}
			if !strings.Contains(text, string(e.Raw)) || e.Timestamp.IsZero() {
				t.Fatalf("raw %q at %v", e.Raw, e.Timestamp)
			}
			if e.DetailInRaw && bytes.TrimSpace(e.Raw)[0] == '{' && !bytes.HasSuffix(AppendDetail(nil, e.Raw), []byte(`"truncated":true}`)) {
				agreesWithEncodingJSON(t, &e)
			}
		}
	})
}

func BenchmarkMap(b *testing.B) {
	for name, line := range map[string]string{"json": typicalEvent, "legacy": legacyLine} {
		b.Run(name, func(b *testing.B) {
			m, text := NewMapper("node-1", nil, true), []byte(line)
			b.SetBytes(int64(len(text)))
			b.ReportAllocs()
			for b.Loop() {
				m.Map(text, readAt, func(*entry.Entry) {})
			}
		})
	}
}

func BenchmarkAppendDetail(b *testing.B) {
	text, buf := []byte(typicalEvent), []byte(nil)
	b.SetBytes(int64(len(text)))
	for b.Loop() {
		buf = AppendDetail(buf[:0], text)
	}
}

func FuzzLegacy(f *testing.F) {
	f.Add(`ana "a" é`, "dev,x", "/api/v1/namespaces/prod/pods?fieldSelector=metadata.name%3Dweb")
	f.Add("\xff\n", `" user="root`, `/apis/%zz/v1/watch/" response="200`)
	f.Fuzz(func(t *testing.T, user, group, uri string) {
		line := fmt.Sprintf(`2026-01-02T03:04:05Z AUDIT: id="1" method="list" user=%q groups=%q uri=%q response="403"`, user, strconv.Quote(group), uri)
		if user == "<none>" {
			user = ""
		}
		e := mapOne(t, plain(), line)
		var subject struct {
			Username string
			Groups   []string
		}
		if err := json.Unmarshal(e.Subject, &subject); err != nil || len(subject.Groups) != 1 || !json.Valid(e.Object) {
			t.Fatalf("subject %s, object %s", e.Subject, e.Object)
		}
		expect(t, "user", subject.Username, string([]rune(user)))
		expect(t, "group", subject.Groups[0], string([]rune(group)))
		expect(t, "outcome", e.Outcome, entry.Denied)
	})
}
