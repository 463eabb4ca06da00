package integration

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// wantFieldsKept requires each entry as it was, allowing for fields that were added since.
func wantFieldsKept(t *testing.T, got, want string) {
	t.Helper()
	byID := map[string]map[string]json.RawMessage{}
	for line := range strings.Lines(got) {
		var fields map[string]json.RawMessage
		harness.Must(t, json.Unmarshal([]byte(line), &fields))
		byID[string(fields["id"])] = fields
	}
	for line := range strings.Lines(want) {
		var fields map[string]json.RawMessage
		harness.Must(t, json.Unmarshal([]byte(line), &fields))
		for name, value := range fields {
			if now := byID[string(fields["id"])][name]; !bytes.Equal(now, value) {
				t.Errorf("%s of %s is %s, and was %s", name, fields["id"], now, value)
			}
		}
	}
}

func TestANodeOfFormat1GoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	r, n := harness.NewReceiver(t, nil), harness.NewNode(t, harness.K8sLog)
	old := n.Path("old")
	harness.Must(t, os.CopyFS(old, os.DirFS("../testdata/format-1")))
	n.Dir = old
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), "http://127.0.0.1:18099", r.URL, 1))
	pending := n.Read("pending.jsonl")

	wantText(t, n.Spool("verify"), "OK: 55 entries")
	exported, _ := n.Run(0, "spool", "send", "export.tar", "--to", "-")
	wantFieldsKept(t, exported, pending)

	n.Write(1)
	n.Append("kubernetes.log", []byte(n.Read("audit.log")))
	n.Spool("replay", "--destination", "siem", "--rejected")
	n.Once(0)
	got := r.Entries()
	if len(got) != 59 || got[0].Object != "shop/secrets/database" || typesOf(got[56:]) != "START get STOP" || got[57].Seq != 67 {
		t.Fatalf("it got %d entries: %s", len(got), typesOf(got))
	}
	var posted []byte
	for _, p := range r.Posts() {
		posted = append(posted, p.Text...)
	}
	wantFieldsKept(t, string(posted), pending)
	verified, _ := n.Run(0, "verify", "--key", "spool/seal.pub", "archive.jsonl")
	wantText(t, verified, "seq 1-68,", "declared loss: truncated", "OK:")
}
