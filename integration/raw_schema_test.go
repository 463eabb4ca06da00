package integration

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestTheRawSchemaIsTheSourcesTextUnlessThatWouldBreakTheFraming(t *testing.T) {
	t.Parallel()
	event := string(events.Short(nil, 1))
	asFull := []string{event[:len(event)-30], `{"source":"auditfwd","event_type":"LOST_AUDIT"}`, "an escape \x1b[2J", "not \xff text"}
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog,
		"[[destination]]\nname = 'out'\ntype = 'file'\npath = 'out'\nschema = 'raw'\nown_events = true")
	n.Append("audit.log", []byte(event+"plain text\n"+strings.Join(asFull, "\n")+"\n"))
	n.Once(0)
	lines := slices.Collect(strings.Lines(n.Read("out")))
	if len(lines) != 8 || lines[1] != event || lines[2] != "plain text\n" {
		t.Fatalf("the file has %q", lines)
	}
	for _, line := range slices.Delete(lines, 1, 3) {
		if harness.Parse(t, line)[0].ID == "" {
			t.Errorf("%q is not in the full schema", line)
		}
	}
}

func TestARawKernelEventTakesTheFormThatEachFramingCanHold(t *testing.T) {
	t.Parallel()
	const records = "type=SYSCALL msg=audit(1772366400.250:7): arch=c000003e syscall=59 success=yes pid=41 uid=0\ntype=CWD msg=audit(1772366400.250:7): cwd=\"/root\""
	for keys, textOf := range map[string]func(body []byte) string{
		"type = 'http'":                     func(body []byte) string { return strings.TrimSuffix(string(body), "\n") },
		"type = 'http'\nencoding = 'array'": func(body []byte) string { return harness.Parse(t, string(body))[0].Raw },
		"type = 'splunk'\ntoken_file = 'token'": func(body []byte) string {
			var envelope struct{ Event string }
			harness.Must(t, json.Unmarshal(body, &envelope))
			return envelope.Event
		},
	} {
		bodies := make(chan []byte, 100)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			bodies <- body
			_, _ = io.WriteString(w, `{"text":"Success","code":0}`)
		}))
		t.Cleanup(server.Close)
		n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.AuditdLog,
			"[[destination]]\nname = 'out'\nschema = 'raw'\ncompression = 'none'\nurl = '"+server.URL+"'", keys)
		n.Put("token", "token")
		n.Append("audit.log", []byte(records+"\n"))
		n.Once(0)
		if got := textOf(<-bodies); got != records {
			t.Errorf("with %q, it arrived as %q", keys, got)
		}
	}
}
