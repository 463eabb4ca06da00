package collect_test

import (
	"context"
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/collect"
)

type reader[E collect.AuditdEntry | collect.K8sAuditEntry] struct {
	events []E
	err    error
}

func (r reader[E]) ReadEvents(context.Context) ([]E, error) { return r.events, r.err }

func auditd(err error, events ...collect.AuditdEntry) collect.AuditSource {
	return collect.NewAuditdSource(reader[collect.AuditdEntry]{events, err}, "host", nil)
}

func k8s(err error, events ...collect.K8sAuditEntry) collect.AuditSource {
	return collect.NewK8sAuditSource(reader[collect.K8sAuditEntry]{events, err}, "host", nil)
}

func TestReadersEventsAreMappedByPlexdsTables(t *testing.T) {
	at := time.Date(2026, 2, 12, 10, 30, 0, 0, time.UTC)
	request := func(status int, ref collect.K8sObjectRef, groups ...string) collect.AuditSource {
		user := collect.K8sUser{Username: `a"na`, Groups: groups}
		return k8s(nil, collect.K8sAuditEntry{Timestamp: at, Verb: "get", User: user, ObjectRef: ref, RequestURI: "/x", ResponseStatus: status, Raw: "text"})
	}
	const kube = `"k8s-audit","event_type":"get","subject":{"username":"a\"na"`
	for want, source := range map[string]collect.AuditSource{
		`"auditd","event_type":"SYSCALL","subject":{"uid":1000,"gid":100,"pid":4321},"object":"/etc/\"passwd","action":"open","result":"success"`: auditd(nil,
			collect.AuditdEntry{Timestamp: at, Type: "SYSCALL", UID: 1000, GID: 100, PID: 4321, Syscall: "open", Object: `/etc/"passwd`, Path: "/x", Success: true, Raw: "text"}),
		`"auditd","event_type":"USER_AUTH","subject":{"uid":0,"gid":0,"pid":0},"object":"","action":"USER_AUTH","result":"failure"`: auditd(nil,
			collect.AuditdEntry{Timestamp: at, Type: "USER_AUTH", Raw: "text"}),

		kube + `,"groups":["a","b"]},"object":"prod/pods/web-1","action":"get","result":"success"`: request(200, collect.K8sObjectRef{Namespace: "prod", Resource: "pods", Name: "web-1"}, "a", "b"),
		kube + `},"object":"nodes","action":"get","result":"success"`:                              request(299, collect.K8sObjectRef{Resource: "nodes"}),
		kube + `},"object":"default/configmaps/cfg","action":"get","result":"failure"`:             request(300, collect.K8sObjectRef{Namespace: "default", Resource: "configmaps", Name: "cfg"}),
		kube + `},"object":"nodes/n1","action":"get","result":"failure"`:                           request(199, collect.K8sObjectRef{Resource: "nodes", Name: "n1"}),
	} {
		entries, err := source.Collect(t.Context())
		got, _ := json.Marshal(entries)
		if want = `[{"timestamp":"2026-02-12T10:30:00Z","source":` + want + `,"hostname":"host","raw":"text"}]`; err != nil || string(got) != want {
			t.Errorf("got  %s, %v\nwant %s", got, err, want)
		}
	}
}

func TestAReadersErrorIsWrappedAndNoEventsAreNil(t *testing.T) {
	cause := errors.New("closed")
	for want, source := range map[string]collect.AuditSource{
		"auditfwd: auditd: closed": auditd(cause, collect.AuditdEntry{}), "auditfwd: k8s-audit: closed": k8s(cause, collect.K8sAuditEntry{}),
	} {
		if entries, err := source.Collect(t.Context()); entries != nil || !errors.Is(err, cause) || err.Error() != want {
			t.Errorf("got %v, %v; want %s", entries, err, want)
		}
	}
	for _, source := range []collect.AuditSource{auditd(nil), k8s(nil)} {
		if entries, err := source.Collect(t.Context()); entries != nil || err != nil {
			t.Errorf("got %v, %v", entries, err)
		}
	}
}
