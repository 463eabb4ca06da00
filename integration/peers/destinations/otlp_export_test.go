package destinations

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/collector/consumer/consumertest"
	"go.opentelemetry.io/collector/pdata/plog"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

var notInLokisNames = regexp.MustCompile(`[^A-Za-z0-9]`)

// attributesOf gives a record's attributes and its resource's as text.
func attributesOf(r record) map[string]string {
	all := map[string]string{}
	for name, value := range r.resource {
		all[name] = fmt.Sprint(value)
	}
	for name, value := range r.Attributes().All() {
		all[name] = value.AsString()
	}
	return all
}

// exportsOf returns each store's lines. The collector's own code writes its export, and the others follow the stores' documentation.
func exportsOf(t *testing.T, sink *consumertest.LogsSink) map[string][]string {
	exports := map[string][]string{}
	add := func(store string, value any) {
		text, err := json.Marshal(value)
		harness.Must(t, err)
		exports[store] = append(exports[store], string(text)+"\n")
	}
	for _, logs := range sink.AllLogs() {
		text, err := new(plog.JSONMarshaler).MarshalLogs(logs)
		harness.Must(t, err)
		add("collector", json.RawMessage(text))
	}
	for _, r := range recordsOf(sink.AllLogs()...) {
		flat := attributesOf(r)
		labels := map[string]string{
			"observed_timestamp": fmt.Sprint(uint64(r.ObservedTimestamp())), "scope_name": "auditfwd", "severity_text": r.SeverityText(),
			"severity_number": fmt.Sprint(int(r.SeverityNumber())), "detected_level": strings.ToLower(r.SeverityText()),
		}
		for name, text := range flat {
			labels[notInLokisNames.ReplaceAllString(name, "_")] = text
		}
		flat["_msg"], flat["_time"] = r.Body().Str(), r.Timestamp().AsTime().Format(time.RFC3339Nano)
		flat["_stream"], flat["severity"] = `{service.name="auditfwd"}`, r.SeverityText()
		add("victorialogs", flat)
		stream := map[string]any{"stream": labels, "values": [][]string{{fmt.Sprint(uint64(r.Timestamp())), r.Body().Str()}}}
		add("loki", map[string]any{"status": "success", "data": map[string]any{"resultType": "streams", "result": []any{stream}}})
	}
	return exports
}

func TestAnOTLPStoreIsProvedFromItsExport(t *testing.T) {
	t.Parallel()
	address, shortAddress, lateAddress := harness.FreeAddress(t), harness.FreeAddress(t), harness.FreeAddress(t)
	lateSink := startOTLP(t, lateAddress, map[string]any{})
	sink, shortSink := startOTLP(t, address, map[string]any{}), startOTLP(t, shortAddress, map[string]any{})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "seal = true", "[labels]\n'a-b' = 'é'", harness.K8sLog,
		"[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'", harness.FileDestination("archive"),
		destination("otlp", "url = 'http://%s'\nown_events = true\nbatch_size = 20", address).section,
		fmt.Sprintf("[[destination]]\nname = 'late'\ntype = 'otlp'\nurl = 'http://%s'\nown_events = true\nrestamp_after = '30m'", lateAddress),
		fmt.Sprintf("[[destination]]\nname = 'short'\ntype = 'otlp'\nurl = 'http://%s'\nown_events = true\nmax_message_bytes = '8KB'", shortAddress))
	n.Format = events.Kubernetes
	n.Write(60)
	n.Format = events.Padded(20_000)
	n.Write(1)
	n.Append("audit.log", []byte("not \xff an \x1b event\n"))
	n.Append("kernel.log", events.Auditd.Range(1, 30))
	samples, _ := filepath.Glob(filepath.Join(harness.Root(), "testdata/values/*.log"))
	for _, path := range samples {
		text, err := os.ReadFile(path)
		harness.Must(t, err)
		n.Append(map[bool]string{true: "audit.log", false: "kernel.log"}[text[0] == '{'], text)
	}
	n.Once(0)
	n.SaveKey()

	for store, lines := range exportsOf(t, sink) {
		whole := strings.Join(lines, "")
		n.Run(0, "reconcile", n.Put(store, whole))
		n.WantProof("complete", store)
		n.WantProof("complete", store, "archive.jsonl")
		edited := regexp.MustCompile(`(user.name",?(:|"value":\{"stringValue":)")`).ReplaceAllString(whole, "${1}not-")
		if p := n.Prove(n.Put(store, edited)); p.Verdict != "altered" || !strings.Contains(p.Text, "the field user") {
			t.Errorf("%s with other users: %.2000s", store, p.Text)
		}
		if out, _ := n.Run(1, "reconcile", n.Put(store, lines[0]+strings.Join(lines[2:], ""))); !strings.HasPrefix(out, "missing") {
			t.Errorf("%s without a line: %s", store, out)
		}
	}
	for store, lines := range exportsOf(t, lateSink) {
		n.Run(0, "reconcile", n.Put(store, strings.Join(lines, "")))
		n.WantProof("uncovered added_field", store)
	}
	for store, lines := range exportsOf(t, shortSink) {
		n.Run(0, "reconcile", n.Put(store, strings.Join(lines, "")), "archive.jsonl")
		n.WantProof("uncovered shortened", store, "archive.jsonl")
	}
}
