package filter

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestListsChooseByNamespacePodContainerAndUnit(t *testing.T) {
	type list = []string
	const id = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"
	inPod := []byte(`{"unit":"c.scope","container":{"id":"` + id + `","name":"app","pod":"web-1","namespace":"shop"}}`)
	entries := []named{
		{"pod", entry.Entry{Labels: entry.Labels{Source: "auditd"}, Detail: inPod}},
		{"host", entry.Entry{Labels: entry.Labels{Source: "auditd"}, Detail: []byte(`{"unit":"cron.service","fields":{"namespace":"shop"}}`)}},
		{"app", entry.Entry{Labels: entry.Labels{Source: "proxy"}, Detail: inPod}},
		{"get", kubernetes(`{"verb":"get","user":{},"objectRef":{"namespace":"sh\u006fp","resource":"pods","name":"web-1"}}`)},
		{"cluster", kubernetes(`{"verb":"get","user":{},"objectRef":{"resource":"shop"}}`)},
	}
	for _, c := range []struct {
		match config.Match
		want  string
	}{
		{config.Match{Namespaces: list{"shop"}}, "pod get"},
		{config.Match{Namespaces: list{"*"}}, "pod get"},
		{config.Match{Namespaces: list{"bank"}}, ""},
		{config.Match{Pods: list{"web-*"}}, "pod"},
		{config.Match{Containers: list{"app"}}, "pod"},
		{config.Match{Containers: list{id}}, "pod"},
		{config.Match{Containers: list{id[:12]}}, "pod"},
		{config.Match{Containers: list{"0123"}}, ""},
		{config.Match{Units: list{"*.service"}}, "host"},
	} {
		include, _ := New(config.Delivery{Include: c.match})
		exclude, _ := New(config.Delivery{Exclude: c.match})
		var got []string
		for _, e := range entries {
			if kept := include.Keep(&e.Entry); kept == exclude.Keep(&e.Entry) {
				t.Errorf("%+v: include and exclude agree on %s", c.match, e.name)
			} else if kept {
				got = append(got, e.name)
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%+v: got %v, want %s", c.match, got, c.want)
		}
	}
}
