package integration

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func checkpoints(entries []oracle.Entry) int {
	return len(slices.DeleteFunc(entries, func(e oracle.Entry) bool { return e.EventType != "CHECKPOINT" }))
}

// awaitClosed waits until the spool has at least so many entries, and its last is a checkpoint.
func awaitClosed(t *testing.T, n *harness.Node, least int) {
	t.Helper()
	harness.Await(t, "a closed epoch", func() bool {
		if int(n.Status().LastSeq) < least {
			return false
		}
		entries := n.Dump()
		return len(entries) > 0 && entries[len(entries)-1].EventType == "CHECKPOINT"
	})
}

func TestASealedSpoolIsProvedAtEachKindOfDestination(t *testing.T) {
	t.Parallel()
	address := harness.FreeAddress(t)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.Sealed, "keep_delivered = '1h'", "[labels]\n'a.b' = 'é'", harness.K8sLog,
		"[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'", fmt.Sprintf("[[source]]\ntype = 'app'\nlisten = %q", address),
		harness.FileDestination("full"), "seal = true", harness.FileDestination("ecs"), "schema = 'ecs'",
		harness.FileDestination("quiet"), "own_events = false", harness.FileDestination("plexd"), "schema = 'plexd'",
		harness.FileDestination("cut"), "policy_file = 'policy.yaml'")
	n.Put("policy.yaml", "apiVersion: audit.k8s.io/v1\nkind: Policy\nrules:\n- level: Metadata\n")
	n.Format = events.Kubernetes
	n.Write(300)
	n.Append("audit.log", []byte("not \xff an \x1b event\n"))
	n.Append("kernel.log", events.Auditd.Range(1, 50))
	n.Start()
	harness.Await(t, "the post taken", func() bool {
		answer, err := http.Post("http://"+address, "application/json",
			strings.NewReader(`{"action":"a","subject":{"z":1.50, "a":["\u202e<"]},"object":"o","detail":{"n":1e40,"b":null}}`))
		return err == nil && answer.Body.Close() == nil && answer.StatusCode == http.StatusOK
	})
	awaitClosed(t, n, 353)
	n.Stop()
	n.SaveKey()

	for _, name := range []string{"full.jsonl", "ecs.jsonl", "quiet.jsonl"} {
		if p := n.WantProof("complete", name); p.Proved() != int(n.Status().LastSeq) {
			t.Errorf("%s has %d proved entries of %d", name, p.Proved(), n.Status().LastSeq)
		}
	}
	n.WantProof("uncovered incomplete shortened", "cut.jsonl")
	n.WantProof("uncovered shortened", "cut.jsonl", "ecs.jsonl")
	if strings.Contains(n.Read("plexd.jsonl"), "CHECKPOINT") {
		t.Error("a destination that can do nothing with checkpoints got them")
	}
	n.Spool("verify", "--key", harness.KeyFile)
	n.Run(0, "verify", "--key", "spool/seal.pub", "full.jsonl")

	n.Put("edited.jsonl", strings.Replace(n.Read("ecs.jsonl"), `"user":{"name":"system:`, `"user":{"name":"other:`, 1))
	if p := n.Prove("edited.jsonl"); p.Verdict != "altered" || !strings.Contains(p.Text, "the field user.name") {
		t.Errorf("an edit of user.name alone gives\n%s", p.Text)
	}
	if out, _ := n.Run(1, "reconcile", "--key", "spool/seal.pub", "full.jsonl"); !strings.HasPrefix(out, "unproved: The record of the node is not proved: the key is another's") || strings.Contains(out, "altered") {
		t.Errorf("the archive's key gives\n%s", out)
	}
}

func TestAnIdleSealedSpoolWritesNothing(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.Sealed, harness.K8sLog)
	n.Write(3)
	n.Start()
	awaitClosed(t, n, 5)
	files := func() (all string) {
		paths, _ := filepath.Glob(n.Path("spool/*"))
		for _, path := range paths {
			if info, err := os.Stat(path); err == nil {
				all += fmt.Sprintln(info.Name(), info.ModTime())
			}
		}
		return all
	}
	// The key changes a moment after its checkpoint, so the first look may come too soon.
	harness.Await(t, "three intervals with no write", func() bool {
		before := files()
		time.Sleep(3 * time.Second)
		return files() == before
	})
	if got := checkpoints(n.Dump()); got > 2 {
		t.Errorf("START and one write made %d checkpoints", got)
	}
}

func TestASpoolThatWaitsAtItsCapStillClosesItsEpoch(t *testing.T) {
	t.Parallel()
	for name, limit := range map[string]string{"entries": "max_entries = 21", "size": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := harness.NewNode(t, harness.Quick, harness.Tiny, harness.Sealed, "when_full = 'wait'", limit, harness.K8sLog, "name = 'log'")
			n.Format = events.Padded(8000)
			n.Write(200)
			n.Start()
			harness.Await(t, "a full spool", func() bool { return n.Status().Full })
			awaitClosed(t, n, 2)
			if s := n.Status(); s.BytesOnDisk > 1<<20 || limit != "" && s.Entries > 21 {
				t.Errorf("the spool has %d entries in %d bytes", s.Entries, s.BytesOnDisk)
			}
			n.Kill()
			n.SaveKey()
			n.Configure(harness.Roomy, "seal = true", harness.K8sLog, "name = 'log'", harness.FileDestination("out"))
			n.Once(0)
			n.WantProof("complete", "out.jsonl")
		})
	}
}

func TestACopyOfASealedSpoolGoesOnUnderTheSameKey(t *testing.T) {
	t.Parallel()
	config := []string{harness.Quick, harness.Roomy, "seal = true\ncheckpoint_interval = '1h'", harness.K8sLog, "name = 'log'"}
	n := offlineNode(t, 1)
	n.Configure(config...)
	n.Write(5)
	n.Start()
	harness.Await(t, "an open epoch", func() bool { return n.Status().LastSeq == perEpoch+6 })
	n.Spool("export", "backlog.tar")
	n.Kill()
	if export := n.Read("backlog.tar"); strings.Contains(export, ".key") {
		t.Error("the export has a key")
	}
	n.Configure(append(config, harness.FileDestination("sent"))...)
	n.Spool("send", "backlog.tar")
	n.WantProof("complete open", "sent.jsonl")

	harness.Must(t, os.Rename(n.Path("spool"), n.Path("backup")))
	harness.Must(t, os.Remove(n.Path("backup/control.sock")))
	harness.Must(t, os.CopyFS(n.Path("spool"), os.DirFS(n.Path("backup"))))
	n.Configure(append(config, harness.FileDestination("restored"))...)
	n.Write(5)
	n.Once(0)
	if p := n.WantProof("complete", "restored.jsonl"); len(p.Nodes) != 2 {
		t.Errorf("the copy has no id of its own\n%s", p.Text)
	}

	// The original goes on too, and closes the same epoch in its own way.
	harness.Must(t, os.RemoveAll(n.Path("spool")))
	harness.Must(t, os.Rename(n.Path("backup"), n.Path("spool")))
	n.Configure(append(config, harness.FileDestination("original"))...)
	n.Once(0)
	n.WantProof("uncovered signed_twice", "restored.jsonl", "original.jsonl", "sent.jsonl")
}

func TestSealingBeginsLaterAndOutlivesItsKeyFiles(t *testing.T) {
	t.Parallel()
	out := harness.FileDestination("out")
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, out)
	n.Write(5)
	n.Once(0)
	if _, errs := n.Run(1, "spool", "key", "--spool", "spool"); !strings.Contains(errs, "set seal = true") {
		t.Errorf("with no key: %s", errs)
	}
	n.Configure(harness.Roomy, "seal = true", harness.K8sLog, out)
	sealedAt := time.Now().Format(time.RFC3339Nano)
	n.Once(0)
	n.SaveKey()
	harness.Must(t, os.Remove(n.Path("spool/epoch-a.key")))
	n.Once(0)
	harness.Must(t, os.Truncate(n.Path("spool/epoch-b.key"), 100))
	n.Once(0)
	n.WantProof("uncovered before_sealing", "out.jsonl")

	harness.Must(t, os.Remove(n.Path("spool/epoch-a.key")))
	harness.Must(t, os.Remove(n.Path("spool/epoch-b.key")))
	n.Once(0)
	if !strings.Contains(n.Log(), "the spool's key is gone") || n.Prove("out.jsonl").Verdict != "unproved" {
		t.Error("a new key went unnoticed")
	}
	n.Append(harness.KeyFile, []byte(n.Spool("key")))
	n.WantProof("uncovered before_sealing", "out.jsonl")
	n.WantProof("complete", "--since", sealedAt, "out.jsonl")
}
