package chart

import (
	"regexp"
	"strings"
	"testing"
)

func TestValuesThatThePodCouldNotActOnAreRefused(t *testing.T) {
	t.Parallel()
	s := newShell(t, "")
	// An empty cause means that the values are good.
	for values, cause := range map[string]string{
		"{secrets: [a], destinations: [{name: d, type: http, token_file: /run/secrets/b/token}]}": "add b to secrets",
		"destinations: [{name: d, type: http, header_files: {X-Key: /run/secrets/b/key}}]":        "add b to secrets",
		"destinations: [{name: d, type: file, path: /var/log/archive.jsonl}]":                     "cannot write",
		"destinations: [{name: d, type: file, path: /var/lib/auditfwd/archive.jsonl}]":            "",
		"{hostPaths: [/sr], apiServer: {logPath: /host/srv/audit.log}}":                           "add /srv to hostPaths",
		"{hostPaths: [/srv/], apiServer: {logPath: /host/srv/audit.log}}":                         "",
		"{hostPaths: [/], apiServer: {logPath: /host/srv/audit.log}}":                             "",
		"{monitor: {port: 9815}, apiServer: {backend: webhook}}":                                  "monitor.port",
		"{hub: {enabled: true}, spool: {seal: true}}":                                             "cannot be sealed",
		"hub: {enabled: true, port: 9814}":                                                        "monitor.port",
		"hub: null":                                                                               "",
		"kernel: null":                                                                            "missing property",
		// This is what remains of a key whose members are commented out.
		"{nodeSelector: null, secrets: null, hostPaths: null, destinations: null, apiServer: {backend: webhook}}": "",
	} {
		out, err := s.try("echo '" + values + "' | helm template a " + chart + " -f -")
		if (err == nil) != (cause == "") {
			t.Errorf("%s: got %v:\n%.500s", values, err, out)
		}
		want(t, out, cause)
	}
}

func TestTheNodesEtcIsMountedOnlyForUserNames(t *testing.T) {
	t.Parallel()
	s := newShell(t, "")
	for flags, isMounted := range map[string]bool{"": true, "--set kernel.userNames=false": false, "--set kernel.enabled=false": false} {
		if out := s.run("helm template a " + chart + " " + flags); strings.Contains(out, `path: "/etc"`) != isMounted {
			t.Errorf("with %q, want /etc mounted: %v", flags, isMounted)
		}
	}
}

func TestNamesAndLabelsStayTextInTheManifests(t *testing.T) {
	t.Parallel()
	const values = `{labels: {odd: "a\x7Fb\x85c\x9Fd\uFFFE\\u007f"}, monitor: {podMonitor: true, alerts: true}}`
	out := newShell(t, "").run("helm template 123 " + chart + " --namespace 456 -f - <<'VALUES'\n" + values + "\nVALUES")
	want(t, out, `name: "123"`, `namespace: "456"`, `"odd" = "a\u007fb\u0085c\u009fd\ufffe\\u007f"`)
	if bare := regexp.MustCompile(`: (123|456)\b`).FindString(out); bare != "" {
		t.Errorf("a name is a number: %s", bare)
	}
}
