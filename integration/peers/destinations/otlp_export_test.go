package destinations

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/collector/pdata/plog"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// attributesOf gives a record's attributes and its resource's as text, with sep in place of each dot.
func attributesOf(r record, sep string) map[string]string {
	all := map[string]string{}
	for _, attributes := range []map[string]any{r.resource, r.Attributes().AsRaw()} {
		for name, value := range attributes {
			all[strings.ReplaceAll(name, ".", sep)] = fmt.Sprint(value)
		}
	}
	return all
}

// The collector's own code writes the first export. The others follow the stores' documentation.
func TestAnOTLPStoreIsReconciledFromItsExport(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t)
	sink := startOTLP(t, address, map[string]any{})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "seal = true", harness.K8sLog, harness.FileDestination("archive"),
		destination("otlp", "url = 'http://%s'\nown_events = true\nbatch_size = 4", address).section)
	n.Write(12)
	n.Once(0)
	n.SaveKey()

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
		flat, labels := attributesOf(r, "."), attributesOf(r, "_")
		flat["_msg"], flat["_time"] = r.Body().Str(), r.Timestamp().AsTime().Format(time.RFC3339Nano)
		add("victorialogs", flat)
		labels["observed_timestamp"] = fmt.Sprint(uint64(r.ObservedTimestamp()))
		stream := map[string]any{"stream": labels, "values": [][]string{{fmt.Sprint(uint64(r.Timestamp())), r.Body().Str()}}}
		add("loki", map[string]any{"status": "success", "data": map[string]any{"resultType": "streams", "result": []any{stream}}})
	}
	for store, lines := range exports {
		n.Run(0, "reconcile", n.Put(store, strings.Join(lines, "")))
		n.Run(0, "reconcile", store, "archive.jsonl")
		n.WantProof("uncovered shortened", store)
		if out, _ := n.Run(1, "reconcile", n.Put(store, lines[0]+strings.Join(lines[2:], ""))); !strings.HasPrefix(out, "missing") {
			t.Errorf("%s without a line: %s", store, out)
		}
	}
}
