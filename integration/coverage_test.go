package integration

import (
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestASourceWithAMistypedPathLeavesItsNodeUncovered(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.Sealed, "[[source]]\nname = 'api'\ntype = 'k8s-log'\npath = 'adit.log'", harness.FileDestination("out"))
	n.Start()
	awaitClosed(t, n, 2)
	n.Stop()
	n.SaveKey()
	const want = `uncovered: The record of the node does not cover what was asked. edge-01: Its source "api" has been failing since`
	counted, _ := n.Run(4, "reconcile", "out.jsonl")
	// A store that drops the heartbeats cannot hide it, since checkpoints sign it.
	shell(t, n, "grep -v HEARTBEAT out.jsonl >quiet.jsonl")
	proved, _ := n.Run(4, "reconcile", "--key", harness.KeyFile, "quiet.jsonl")
	if !strings.HasPrefix(counted, want) || !strings.HasPrefix(proved, want) {
		t.Errorf("%s\n%s", counted, proved)
	}
}

func TestAPeriodAfterAnEvictedFirstEpochIsProved(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.K8sLog).Fast()
	run := func(spoolKeys, destination string) {
		n.Configure(harness.Roomy, spoolKeys, harness.K8sLog, "name = 'log'", destination)
		n.Write(5)
		_ = n.Command("run", "--once", "--config", "auditfwd.toml").Run() // after a loss, its exit code says so
	}
	out := harness.FileDestination("out")
	run("", out)
	for range 3 {
		run("seal = true\nmax_entries = 12", "")
	}
	run("seal = true", out)
	since := time.Now().Format(time.RFC3339Nano)
	run("seal = true", out)
	n.SaveKey()
	n.WantProof("declared_loss absent_epochs before_sealing begins_late incomplete", "out.jsonl")
	out, _ = n.Run(0, "reconcile", "--key", harness.KeyFile, "--since", since, "out.jsonl")
	headline, _, _ := strings.Cut(out, "\n")
	wantText(t, headline, "is proved", "Earlier checkpoints are absent")
}

func TestANodeWithCheckpointsOfVersion2GoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	n := harness.KeptNode(t, "../testdata/checkpoint-2", harness.NewReceiver(t, nil))
	n.WantProof("complete open", "archive.jsonl")
	n.Once(0)
	n.WantProof("complete", "archive.jsonl")
	if links := strings.Count(n.Read("archive.jsonl"), `\"previous\"`); links != 3 {
		t.Errorf("%d checkpoints name the one before", links)
	}
	// A key file as Windows saves it, and as an earlier release printed it.
	key := n.Read(harness.KeyFile)
	out, _ := n.Run(0, "reconcile", "--key", n.Put("saved.pub", "\ufeff"+strings.ReplaceAll(key, "\n", "\r\n")), "archive.jsonl")
	wantText(t, out, "Nodes: edge-01. Sources: kernel. Span: ")
	wantNoText(t, out, "names no node")
	inUTF16 := strings.Join(strings.Split(key, ""), "\x00") + "\x00"
	for _, mark := range []string{"\xff\xfe", ""} {
		n.Run(0, "reconcile", "--key", n.Put("wide.pub", mark+inUTF16), "archive.jsonl")
	}
	_, pem, _ := strings.Cut(key, "-----")
	out, _ = n.Run(0, "reconcile", "--key", n.Put("bare.pub", "-----"+pem), "archive.jsonl")
	wantText(t, out, "names no node")
	n.Run(2, "reconcile", "--key", n.Put("cut.pub", key+key[:70]), "archive.jsonl")
}
