package release

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

// wantSealed requires that an archive verifies as one stream, up to a seq.
func (n *node) wantSealed(path string, last uint64) {
	n.t.Helper()
	out, _ := n.Run(0, "verify", "--key", "spool/seal.pub", path)
	if !strings.Contains(out, fmt.Sprintf("seq 1-%d,", last)) {
		n.t.Errorf("%s is not one stream up to %d:\n%s", path, last, out)
	}
}

func TestSealedArchivesVerifyAsTheyAreAndAfterTheyAreContinued(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		const sealed = "seal = true\nbatch_size = 20\nreport_interval = '1s'\n"
		store := minio.Start(t)
		store.MakeLockedBucket("audit")
		n := newNode(t, release, harness.Quick, harness.Roomy, harness.K8sLog, store.Destination("bucket", "audit"), sealed,
			"[[destination]]\nname = 'file'\ntype = 'file'\npath = 'archive.jsonl'", sealed)
		n.Write(50)
		n.Once(0)
		inBucket := n.Status().LastSeq
		store.Download("audit", n.Path("old-objects"))
		oldKeys := store.Keys("audit")

		// The file goes on, and the bucket is left with a backlog and a batch in flight.
		store.Kill()
		n.Write(50)
		inFile := inBucket + 1 + 50 // with START
		n.Start()
		n.awaitDestination("file", "up to date", func(d auditfwd.DestinationStatus) bool { return d.Cursor == inFile })
		n.awaitDestination("bucket", "failing", func(d auditfwd.DestinationStatus) bool { return d.LastError != "" })
		n.upgrade()
		n.wantSealed("archive.jsonl", inFile)
		n.wantSealed("old-objects", inBucket)

		store.Restart()
		n.drain()
		last := n.Status().LastSeq
		store.Download("audit", n.Path("objects"))
		n.wantSealed("archive.jsonl", last)
		n.wantSealed("objects", last)
		n.WantAll(harness.Parse(t, n.Read("archive.jsonl")))
		n.WantAll(store.Entries("audit"))
		n.Run(0, "reconcile", "archive.jsonl")
		n.Run(0, "reconcile", "objects")
		for _, key := range oldKeys {
			if n.Read("objects/"+key) != n.Read("old-objects/"+key) {
				t.Errorf("%s was overwritten", key)
			}
		}

		// The release's seals still show a change.
		n.Put("archive.jsonl", strings.Replace(n.Read("archive.jsonl"), "web-7", "web-8", 1))
		n.Run(1, "verify", "--key", "spool/seal.pub", "archive.jsonl")
		harness.Must(t, os.Remove(n.Path("objects/"+oldKeys[1])))
		n.Run(1, "verify", "--key", "spool/seal.pub", "objects")
		n.Run(1, "reconcile", "objects")
	})
}
