package chart

import "testing"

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
		"kernel: null": "missing property",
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
