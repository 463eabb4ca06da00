package app

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/collect/internal/listen"
	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
	"github.com/auditfwd/auditfwd/spool/entry"
)

var (
	overTCP  = origin{listen.Sender{Address: "::1"}, "node-1", time.Date(2026, 5, 6, 7, 8, 9, 0, time.UTC)}
	overUnix = origin{listen.Sender{Address: "unix", Process: &unix.Ucred{Uid: 7, Gid: 8}}, "node-1", overTCP.now}
)

func entriesOf(from origin, body string) (entries []entry.Entry, err error) {
	err = readBatch(split.NewReader(strings.NewReader(body), 1<<20), func(item split.Item) error {
		entries = append(entries, from.entry(bytes.Clone(item.Text)))
		return nil
	})
	return entries, err
}

func TestClaimMapsToEveryField(t *testing.T) {
	check := func(from origin, text, want string) {
		t.Helper()
		e := from.entry([]byte(text))
		got := fmt.Sprintf("%s %s %s %s %s %s %s %s %s", e.Timestamp.Format(time.RFC3339), e.Source, e.EventType, e.Action, e.Result, e.Outcome, e.Subject, e.Object, e.Detail)
		if got != want || string(e.Raw) != text || e.Hostname != "node-1" {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
	check(overTCP, `{"action":"READ"}`, `2026-05-06T07:08:09Z app READ READ failure unknown {} "" {"sender":"::1"}`)
	check(overTCP, `{"timestamp":"2026-01-01T02:00:00+02:00","source":"proxy","event_type":"Authorize","action":"READ","subject":"ana",
		"object":{"topic":"a\u009b","n":[1.0,true,null]},"outcome":"denied","basis":"decided","detail":{"sender":"x"},"hostname":"other"}`,
		`2026-01-01T00:00:00Z proxy Authorize READ failure denied {"username":"ana"} {"n":[1.0,true,null],"topic":"a\u009b"} {"basis":"decided","context":{"sender":"x"},"sender":"::1"}`)
	check(overUnix, `{"event_type":"login","result":"success","subject":{"username":"ana","uid":0,"UID":0,"pid":1}}`,
		`2026-05-06T07:08:09Z app login login success success {"gid":8,"pid":-1,"uid":7,"username":"ana"} "" {"sender":"unix"}`)
}

func TestBadClaimIsUnparsedWithItsCause(t *testing.T) {
	for members, want := range map[string]string{
		`"source":"auditd"`: "forwarder's to assign", `"SOURCE":"K8S-Audit"`: "forwarder's to assign", `"source":"a","source":"auditfwd"`: "forwarder's to assign",
		`"source":"auditd "`: "source must be", `"source":"аuditd"`: "source must be", `"event_type":"LOST_AUDIT"`: "own event types",
		`"action":""`: "action is required", `"action":7`: "action must be a string", `"action":"a\nb"`: "control character",
		`"outcome":"ok"`: "outcome must be", `"basis":"heard"`: "basis must be", `"timestamp":1700000000`: "RFC 3339",
		`"subject":[]`: "subject must be", `"a":`: "invalid JSON",
		`"detail":{"a":` + strings.Repeat("[", 16) + strings.Repeat("]", 16) + "}": "detail is nested",
		`"object":"` + strings.Repeat("a", maxMemberBytes) + `"`:                   "object is above",
	} {
		text := `{"action":"READ",` + members + `}`
		e := overUnix.entry([]byte(text))
		if e.Source != "app" || e.EventType != entry.TypeUnparsed || string(e.Raw) != text ||
			!strings.Contains(string(e.Detail), want) || !strings.Contains(string(e.Subject), `"uid":7`) {
			t.Errorf("%.80s: %+v %s %s", members, e.Labels, e.Subject, e.Detail)
		}
	}
}

func TestBodyIsAnArrayLinesOrOneIndentedObject(t *testing.T) {
	for body, want := range map[string]string{
		` [{"action":"a"}, 7, {"action":"b"}]`:                     "a UNPARSED b",
		"{\"action\":\n{\"action\":\"a\"}\r\n\n{\"action\":\"b\"}": "UNPARSED a b",
		"{\n  \"action\": \"a\"\n}\n":                              "a",
		"[]":                                                       "",
		"":                                                         "refused", "hello\n7": "refused", `{"action":`: "refused", `[{"action":"a"}`: "refused", `[] []`: "refused",
	} {
		entries, err := entriesOf(overTCP, body)
		var got []string
		for _, e := range entries {
			got = append(got, e.Action)
		}
		if err != nil {
			got = []string{"refused"}
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q and %v, want %s", body, got, err, want)
		}
	}
}

func FuzzBody(f *testing.F) {
	f.Add(`[{"action":"a","source":"auditf\u0077d"},{"action":"b","subject":{"uid":0,"\u001b":"` + "\xff\u009b" + `"},"object":{"a":[1e999,{}]}}]`)
	f.Add("{\"event_type\":\"a\",\"timestamp\":\"0000-01-01T00:00:00+01:00\",\"detail\":\"\\ud800\",\"basis\":\"observed\"}\nnull")
	f.Fuzz(func(t *testing.T, body string) {
		entries, _ := entriesOf(overUnix, body)
		for _, e := range entries {
			for _, field := range [][]byte{e.Subject, e.Object, e.Detail} {
				if !json.Valid(field) || !utf8.Valid(field) || bytes.ContainsFunc(field, unicode.IsControl) {
					t.Fatalf("field %q", field)
				}
			}
			var subject struct{ UID int }
			if err := json.Unmarshal(e.Subject, &subject); err != nil || subject.UID != 7 {
				t.Fatalf("subject %s", e.Subject)
			}
			if source := strings.ToLower(e.Source); source == "auditd" || source == "k8s-audit" || source == "auditfwd" {
				t.Fatalf("posed as %s", e.Source)
			}
			if _, err := e.Timestamp.MarshalJSON(); err != nil || !utf8.ValidString(e.Action+e.EventType) || !strings.Contains(body, string(e.Raw)) {
				t.Fatalf("%+v", e)
			}
		}
	})
}
