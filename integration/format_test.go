package integration

import (
	"os"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestANodeOfFormat1GoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	r, n := harness.NewReceiver(t, nil), harness.NewNode(t, harness.K8sLog)
	old := n.Path("old")
	harness.Must(t, os.CopyFS(old, os.DirFS("../testdata/format-1")))
	n.Dir = old
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), "http://127.0.0.1:18099", r.URL, 1))
	pending := []byte(n.Read("pending.jsonl"))

	wantText(t, n.Spool("verify"), "OK: 55 entries")
	exported, _ := n.Run(0, "spool", "send", "export.tar", "--to", "-")
	harness.Must(t, oracle.ValuesKept(pending, []byte(exported)))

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
	harness.Must(t, oracle.ValuesKept(pending, posted))
	verified, _ := n.Run(0, "verify", "--key", "spool/seal.pub", "archive.jsonl")
	wantText(t, verified, "seq 1-68,", "declared loss: truncated", "OK:")
}
