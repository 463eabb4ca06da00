package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func typesOf(entries []oracle.Entry) string {
	var types []string
	for _, e := range entries {
		types = append(types, e.EventType)
	}
	return strings.Join(slices.Compact(types), " ")
}

func TestOwnEventsTellAQuietNodeFromADeadOneAndDoNotPileUp(t *testing.T) {
	t.Parallel()
	r, plain := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "[monitor]\nheartbeat_interval = '100ms'", harness.K8sLog,
		strings.Replace(r.Destination("siem"), "own_events = false", "", 1), strings.Replace(plain.Destination("plain"), "own_events = false", "schema = 'plexd'", 1))
	n.Start()
	harness.Await(t, "a heartbeat after START", func() bool { return strings.Contains(typesOf(r.Entries()), "START HEARTBEAT") })
	r.Answer(http.StatusServiceUnavailable)
	r.AwaitMorePosts(5)
	if last := n.Status().LastSeq; last != 1 {
		t.Errorf("an outage left %d entries", last)
	}
	n.Kill()
	r.Answer(http.StatusOK)
	n.Once(0)
	n.Once(0)

	var spooled []string
	for _, e := range r.Entries() {
		var text struct {
			LastRunClean *bool `json:"last_run_clean"`
			Reason       string
		}
		harness.Must(t, json.Unmarshal([]byte(e.Raw), &text))
		if clean, _ := json.Marshal(text.LastRunClean); e.EventType == "START" {
			spooled = append(spooled, "START "+string(clean))
		} else if e.Seq != 0 {
			spooled = append(spooled, e.EventType+" "+text.Reason)
		}
	}
	if got := strings.Join(spooled, ", "); got != "START null, START false, STOP done, START true, STOP done" || len(plain.Posts()) > 0 {
		t.Errorf("it got %s, and the plexd schema %d posts", got, len(plain.Posts()))
	}
}

func TestEveryKindOfEntryFitsThePrintedSchema(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t)
	parts := []string{harness.Quick, harness.Roomy, "[monitor]\nheartbeat_interval = '100ms'", harness.K8sLog, "max_entry_size = '2KiB'",
		fmt.Sprintf("[[source]]\ntype = 'app'\nlisten = %q", address),
		"[[destination]]\nname = 'archive'\ntype = 'file'\npath = 'archive.jsonl'\nseal = true"}
	for kind, name := range map[string]string{"k8s-log": "k8s/legacy.log", "auditd-log": "auditd/debian12.log"} {
		parts = append(parts, fmt.Sprintf("[[source]]\ntype = %q\npath = '%s/testdata/%s'", kind, harness.Root(), name))
	}
	n := harness.NewNode(t, parts...)
	sample, err := os.ReadFile("../testdata/k8s/audit.log")
	harness.Must(t, err)
	n.Put("audit.log", string(sample)+"not \xff JSON\n"+strings.Repeat("long", 1000)+"\n")
	n.Start()
	harness.Await(t, "the app source", func() bool {
		response, err := http.Post("http://"+address, "", strings.NewReader(
			`{"source":"shop","action":"refund","subject":{"username":"ana"},"object":"order-7","outcome":"denied","detail":{"sum":3}}`+"\n{}"))
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
	harness.Await(t, "a heartbeat and each source", func() bool {
		text := n.Read("archive.jsonl")
		return !slices.ContainsFunc([]string{`"HEARTBEAT"`, `"source":"auditd"`, "LOST_AUDIT", `AUDIT: id=`}, func(s string) bool { return !strings.Contains(text, s) })
	})
	n.Stop()

	printed, _ := n.Run(0, "schema")
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	compiled, err := compiler.Compile(n.Put("schema.json", printed))
	harness.Must(t, err)
	validate := func(line string) error {
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(line))
		harness.Must(t, err)
		return compiled.Validate(value)
	}
	archive := n.Read("archive.jsonl")
	wantText(t, archive, `"START"`, `"STOP"`, `"SEAL"`, `"UNPARSED"`, `"raw_base64"`, `"source":"shop"`, `"operation"`, `"source":"k8s-audit"`)
	for line := range strings.Lines(archive) {
		if err := validate(line); err != nil {
			t.Errorf("%v\n%s", err, line)
		}
		if validate(strings.Replace(line, `"outcome":"`, `"outcome":"un`, 1)) == nil {
			t.Errorf("the schema takes any outcome in %s", line)
		}
	}
}
