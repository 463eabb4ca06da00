package filter

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

type named struct {
	name string
	entry.Entry
}

func kubernetes(text string) (mapped entry.Entry) {
	kube.NewMapper("", nil, false).Map([]byte(text), time.Now(), func(e *entry.Entry) { mapped = *e })
	return mapped
}

func samples() []named {
	return []named{
		{"unlink", entry.Entry{
			Labels:  entry.Labels{Source: "auditd", EventType: "SYSCALL", Category: "delete", Outcome: entry.Success},
			Subject: []byte(`{"uid":0,"gid":7,"pid":8}`),
			Detail:  []byte(`{"auid":1000,"auid_name":"ana","comm":"bo","gid_name":"bo","keys":["etc","a\"b"]}`),
		}},
		{"login", entry.Entry{
			Labels:  entry.Labels{Source: "auditd", EventType: "USER_LOGIN", Outcome: entry.Denied},
			Subject: []byte(`{"uid":-1}`),
		}},
		{"get", kubernetes(`{"verb":"get","user":{"username":"\u0061na"},"responseStatus":{"code":403}}`)},
		{"create", kubernetes(`{"verb":"create","user":{"username":"bo"},"impersonatedUser":{"username":"cy"}}`)},
		{"app", entry.Entry{
			Labels:  entry.Labels{Source: "proxy", EventType: "get", Outcome: entry.Success},
			Subject: []byte(`{"username":"cy","USERNAME":"ana"}`),
			Detail:  []byte(`{"topic_name":"ana","keys":["etc"]}`),
		}},
		{"lost", entry.Self{}.Lost(entry.Loss{Reason: entry.Evicted}, time.Now())},
	}
}

func TestListsChooseEntriesAndNeverALossNotice(t *testing.T) {
	type list = []string
	check := func(include, exclude config.Match, want string) {
		t.Helper()
		f, err := New(config.Delivery{Include: include, Exclude: exclude})
		if err != nil {
			t.Fatal(err)
		}
		var kept []string
		for _, s := range samples() {
			if f.Keep(&s.Entry) {
				kept = append(kept, s.name)
			}
		}
		if got := strings.Join(kept, " "); got != want {
			t.Errorf("kept %q, want %q", got, want)
		}
	}
	var none config.Match
	check(none, none, "unlink login get create app lost")
	check(config.Match{Sources: list{"auditd", "proxy"}}, none, "unlink login app lost")
	check(config.Match{Sources: list{"k8s-audit"}, EventTypes: list{"get"}}, none, "get lost")
	check(config.Match{Categories: list{"delete"}}, none, "unlink lost")
	check(config.Match{Outcomes: list{"denied"}}, none, "login get lost")
	check(config.Match{Users: list{"ana"}}, none, "unlink get lost")
	check(config.Match{Users: list{"bo", "7", "8"}}, none, "create lost")
	check(config.Match{Users: list{"cy"}}, none, "create app lost")
	check(config.Match{Users: list{"0"}}, none, "unlink lost")
	check(config.Match{Users: list{"1000"}}, none, "unlink lost")
	check(config.Match{Keys: list{"etc"}}, none, "unlink lost")
	check(config.Match{Keys: list{`a"b`}}, none, "unlink lost")
	check(none, config.Match{Sources: list{"auditfwd", "proxy"}, Outcomes: list{"denied", "failure"}}, "unlink create lost")
	check(config.Match{Sources: list{"auditd"}}, config.Match{Keys: list{"etc"}}, "login lost")
}

func TestPolicyTouchesOnlyKubernetesEvents(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.yaml")
	if _, err := New(config.Delivery{PolicyFile: path}); err == nil || !strings.Contains(err.Error(), path) {
		t.Fatalf("a missing policy: %v", err)
	}
	policy := "apiVersion: audit.k8s.io/v1\nkind: Policy\nrules: [{level: Metadata, verbs: [create]}]"
	if err := os.WriteFile(path, []byte(policy), 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := New(config.Delivery{PolicyFile: path})
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range samples() {
		if got, want := f.Keep(&s.Entry), s.name != "get"; got != want {
			t.Errorf("%s: kept %v", s.name, got)
		}
	}
	const whole = `{"level":"Request","verb":"create","user":{},"requestObject":{}}`
	e := kubernetes(whole)
	spooled := e.Raw
	if !f.Keep(&e) || string(e.Raw) != `{"level":"Metadata","verb":"create","user":{}}` || string(spooled) != whole {
		t.Errorf("lowered to %s, leaving %s for other destinations", e.Raw, spooled)
	}
}

func TestATagMakesAnEntryUrgent(t *testing.T) {
	f, err := New(config.Delivery{Urgent: &config.Match{Tags: []string{"impersonation", "login-*"}}})
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range samples() {
		if got, want := f.IsUrgent(&s.Entry), s.name == "login" || s.name == "create"; got != want {
			t.Errorf("%s: urgent is %v", s.name, got)
		}
	}
}
