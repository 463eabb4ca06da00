package integration

import (
	"encoding/json"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// withoutSourceText returns a document's JSON without the fields that only quote its source.
func withoutSourceText(t *testing.T, line string) string {
	var document map[string]any
	harness.Must(t, json.Unmarshal([]byte(line), &document))
	delete(document, "raw")
	if event, ok := document["event"].(map[string]any); ok {
		delete(event, "original")
	}
	text, err := json.Marshal(document)
	harness.Must(t, err)
	return string(text)
}

func TestEachSampleHasItsRightValues(t *testing.T) {
	t.Parallel()
	paths, _ := filepath.Glob("../testdata/values/*.json")
	if len(paths) == 0 {
		t.Fatal("there are no samples")
	}
	for _, path := range paths {
		stem := strings.TrimSuffix(path, ".json")
		t.Run(filepath.Base(stem), func(t *testing.T) {
			t.Parallel()
			var sample struct {
				Source, Schema string
				Right          []map[string]any
			}
			harness.Must(t, json.Unmarshal([]byte(readFile(t, path)), &sample))
			source := map[string]string{"k8s-log": harness.K8sLog, "auditd-log": harness.AuditdLog}[sample.Source]
			n := harness.NewNode(t, harness.Roomy, source, harness.FileDestination("out"), "own_events = false", "schema = '"+sample.Schema+"'")
			n.Put("audit.log", readFile(t, stem+".log"))
			n.Once(0)
			lines := strings.Split(strings.TrimSpace(n.Read("out.jsonl")), "\n")
			if len(lines) != len(sample.Right) {
				t.Fatalf("got %d entries, want %d", len(lines), len(sample.Right))
			}
			for i, line := range lines {
				for field, want := range sample.Right[i] {
					if field == "names" {
						wantText(t, withoutSourceText(t, line), want.(string))
					} else if got := gjson.Get(line, field).Value(); !reflect.DeepEqual(got, want) {
						t.Errorf("entry %d: %s is %v, want %v", i+1, field, got, want)
					}
				}
			}
		})
	}
}
