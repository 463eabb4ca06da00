package destinations

import (
	"fmt"
	"strings"
	"testing"

	s3 "github.com/minio/minio-go/v7"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

func TestALockedBucketGetsAnArchiveThatVerifiesThroughARestartOfTheStore(t *testing.T) {
	t.Parallel()
	store := minio.Start(t)
	store.MakeLockedBucket("archive")
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, store.Destination("peer", "archive"),
		"seal = true\nown_events = false\nbatch_size = 50\nreport_interval = '1s'")
	if report, _ := n.Run(0, "doctor", "auditfwd.toml"); !strings.Contains(report, "TLS 1.3") {
		t.Errorf("doctor:\n%s", report)
	}
	n.Write(2000)
	n.Start()
	harness.Await(t, "an object", func() bool { return len(store.Keys("archive")) > 0 })
	store.Kill()
	n.Write(500)
	n.AwaitError("peer", "")
	store.Restart()
	n.AwaitCursor("peer")
	n.Stop()

	n.WantOnce(store.Entries("archive"))
	store.Download("archive", n.Path("copy"))
	if out, _ := n.Run(0, "verify", "--key", "spool/seal.pub", "copy"); !strings.Contains(out, fmt.Sprint("seq 1-", n.Written)) {
		t.Errorf("verify:\n%s", out)
	}
	object, err := store.Client.StatObject(t.Context(), "archive", store.Keys("archive")[0], s3.StatObjectOptions{})
	harness.Must(t, err)
	err = store.Client.RemoveObject(t.Context(), "archive", object.Key, s3.RemoveObjectOptions{VersionID: object.VersionID})
	if err == nil || !strings.Contains(err.Error(), "WORM") {
		t.Errorf("deleting a locked object: %v", err)
	}
}

func TestObjectsInZstdVerify(t *testing.T) {
	t.Parallel()
	store := minio.Start(t)
	store.MakeBucket("archive")
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, store.Destination("peer", "archive"), "seal = true\nown_events = false\ncompression = 'zstd'")
	n.Write(100)
	n.Once(0)
	keys := store.Keys("archive")
	if len(keys) != 1 || !strings.HasSuffix(keys[0], "100.jsonl.zst") || !strings.HasPrefix(string(store.Get("archive", keys[0])), "\x28\xb5\x2f\xfd") {
		t.Errorf("the keys are %v", keys)
	}
	store.Download("archive", n.Path("copy"))
	n.Run(0, "verify", "--key", "spool/seal.pub", "--expect-last-seq", "100", "copy")
}
