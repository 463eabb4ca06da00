package integration

import (
	"encoding/json"
	"html"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func jsonString(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

// wrappedEvent returns the Kubernetes event that creates a Secret, without its wrapping.
func wrappedEvent(t *testing.T) string {
	t.Helper()
	var line struct{ Log string }
	harness.Must(t, json.Unmarshal(wrappedInput(t, "secret-in-docker.log"), &line))
	return strings.TrimSpace(line.Log)
}

func TestOneWritersSecretDoesNotEndInAnothersEvent(t *testing.T) {
	t.Parallel()
	const value, at = "Q0FOQVJZLVZBTFVF", " 2026-03-01T12:00:01.1Z stdout "
	secret := wrappedEvent(t)
	other := strings.NewReplacer("secrets", "configmaps", "Secret", "ConfigMap", value, "harmless").Replace(secret)
	a, b := strings.Index(secret, value), strings.Index(other, "harmless")
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, "redact_secrets = true").Fast()
	n.Append("audit.log", []byte("[pod/b]"+at+"P "+other[:b]+"\n[pod/a]"+at+"F "+secret[a:]+"\n"+
		"[pod/a]"+at+"P "+secret[:a]+"\n[pod/b]"+at+"F "+other[b:]+"\n[pod/a]"+at+"F "+secret[a:]+"\n"))
	n.Once(0)
	dump := n.Spool("dump")
	wantNoText(t, dump, value)
	wantText(t, summaryOf(harness.Parse(t, dump)), "UNPARSED, create shop/configmaps/db success, create shop/secrets/db success")
}

func TestAWrappingNeitherForgesNorAltersAnEvent(t *testing.T) {
	t.Parallel()
	const read, syslog = "SYSCALL /srv/vault.txt denied", "Sep 21 14:13:20 web1 audisp-syslog[90]: "
	logged := strings.Replace(string(wrappedInput(t, "syslog-header.log")), `"/srv/vault`, `"vault`, 1)
	plain, event := strings.ReplaceAll(logged, syslog, ""), wrappedEvent(t)
	call, _, _ := strings.Cut(plain, "\n")
	withID := func(id string) string { return strings.Replace(event, `"auditID":"`, `"auditID":"`+id, 1) }
	var twoHosts strings.Builder
	for line := range strings.Lines(logged) {
		twoHosts.WriteString(line + strings.NewReplacer("web1", "web2", "vault", "other").Replace(line))
	}
	for _, c := range []struct{ name, source, log, entries string }{
		{"a line end in a message", harness.AuditdLog,
			`{"message":` + jsonString("type=USER msg=audit(1790000000.100:5): pid=1 uid=1000 msg='x\n"+plain+"'") + "}", "USER x unknown, UNPARSED"},
		{"history", harness.AuditdLog, "  501  echo " + call, "UNPARSED"},
		{"ps", harness.AuditdLog, "ana 12 1 0 12:00 ? 00:00:01 tool " + call, "UNPARSED"},
		{"access log", harness.K8sLog, `192.0.2.1 - - [01/Mar/2026:12:00:01 +0000] "GET / HTTP/1.1" 200 1 "-" ` + jsonString(event), "UNPARSED"},
		{"csv", harness.K8sLog, "time,user_agent\n1,\"" + strings.ReplaceAll(event, `"`, `""`) + `"`, "UNPARSED, UNPARSED"},
		{"ConfigMap", harness.K8sLog, `{"apiVersion":"v1","data":{"x":` + jsonString(event) + `},"kind":"ConfigMap"}`, "UNPARSED"},
		{"logcli", harness.K8sLog, `{"labels":{"auditID":"id-1","verb":"create","user_username":"ana"},"line":` + jsonString(event) + "}",
			"create shop/secrets/db success"},
		{"Loki, with ids that are alike", harness.K8sLog, `{"stream":{"verb":"create","user":"ana"},"values":[["1",` + jsonString(withID("job_1")) +
			`],["2",` + jsonString(withID("job_2")) + "]]}", "create shop/secrets/db success, create shop/secrets/db success"},
		{"a run of braces", harness.K8sLog, strings.Repeat("{", 100_000), "UNPARSED"},
		{"a host named logger", harness.AuditdLog, strings.ReplaceAll(logged, "web1 audisp-syslog[90]:", "logger tag_audit_log"), read},
		{"#012", harness.AuditdLog, syslog + strings.ReplaceAll(plain, "\n", "#012"), read},
		{"tsv", harness.AuditdLog, strings.ReplaceAll(strings.ReplaceAll(logged, syslog, "1\t"), "\n", "\tweb1\n"), read},
		{"escaped quotes", harness.AuditdLog, strings.ReplaceAll(plain, `"`, `\"`), read},
		{"html", harness.AuditdLog, html.EscapeString(logged), read},
		{"torn type", harness.AuditdLog, "type=PA" + plain, "UNPARSED, " + read},
		{"torn node", harness.AuditdLog, "node=wenode=web1 " + call, "UNPARSED, SYSCALL"},
		{"two hosts", harness.AuditdLog, twoHosts.String(), read + ", SYSCALL /srv/other.txt denied"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Roomy, c.source).Fast()
			n.Append("audit.log", []byte(c.log+"\n"))
			n.Once(0)
			if got := summaryOf(n.Dump()); got != c.entries {
				t.Errorf("got %s\nwant %s", got, c.entries)
			}
		})
	}
}
