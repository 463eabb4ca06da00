package kubernetes

import (
	"net/http"
	"slices"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/cluster"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

// This is the job that the forwarder is for. The API server records everything, its own requests too.
func TestEveryEventReachesPlexdAndABucketThroughAnOutageAndKills(t *testing.T) {
	store := minio.Start(t)
	store.MakeLockedBucket("audit")
	n, controlPlane, local := harness.NewPlexdNode(t, store.Destination("bucket", "audit"), "seal = true\nreport_interval = '1s'")
	destinations := []string{"control-plane", "local-endpoint", "bucket"}
	awaitProgress := func() {
		t.Helper()
		spooled := n.Status().LastSeq
		for _, name := range destinations {
			harness.Await(t, name+" catching up", func() bool { return n.Destination(name).Cursor > spooled })
		}
	}
	n.Once(0) // From now on, what is rotated away is to be read.
	n.Start()
	c := cluster.Start(t, append(logFlags(n), "--audit-log-compress", "--audit-policy-file="+n.Put("policy.yaml", policy(everything)))...)
	l := startLoad(t, c)
	awaitProgress()

	// Each destination fails in its own way. The local endpoint keeps a batch that it never answers for.
	controlPlane.Answer(http.StatusServiceUnavailable)
	local.Answer(harness.TakeAndHang)
	store.Kill()
	local.AwaitMorePosts(1)
	n.AwaitError("control-plane", "503")
	n.AwaitError("bucket", "")
	n.Kill()
	rotations := len(backups(n))
	harness.Await(t, "rotations with no reader", func() bool { return len(backups(n)) >= rotations+3 })
	n.Start()
	c.Kill()
	c.Restart()
	l.await(200)

	// They come back, and the forwarder is killed as it drains the backlog.
	store.Restart()
	local.Decide(harness.WithToken(harness.LocalToken))
	controlPlane.Decide(harness.WithToken(harness.NodeKey))
	controlPlane.AwaitMorePosts(2)
	n.Kill()
	n.Start()
	awaitProgress()
	l.stop()
	c.Kill()
	n.Stop()
	n.Once(0)

	lines := logged(t, n)
	stages := stagesOf(slices.Values(lines))
	for _, id := range l.ids() {
		if !stages[stage{id, "ResponseComplete"}] {
			t.Fatalf("request %s succeeded, and is not in the log that the rest is judged by", id)
		}
	}
	for i, received := range [][]oracle.Entry{controlPlane.Entries(), local.Entries(), store.Entries("audit")} {
		resent := judge(t, destinations[i], lines, received)
		t.Logf("%s: %d events of %d files, %d resent", destinations[i], len(lines), len(backups(n))+1, resent)
	}
	store.Download("audit", n.Path("copy"))
	n.Run(0, "verify", "--key", "spool/seal.pub", "copy")
}
