package destinations

import (
	"regexp"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

const onlyEvents = "own_events = false"

func TestNoObjectIsReplacedByOtherBytes(t *testing.T) {
	t.Parallel()
	store := minio.Start(t)
	newNode := func(t *testing.T, bucket string, destinations ...string) *harness.Node {
		store.MakeBucket(bucket)
		return harness.NewNode(t, append([]string{harness.Quick, harness.Roomy, harness.K8sLog}, destinations...)...)
	}
	writeOnly := func(n *harness.Node) {
		n.Put("auditfwd.toml", strings.ReplaceAll(n.Read("auditfwd.toml"), store.CredentialsFile, n.Put("keys", store.Session("s3:PutObject"))))
	}

	t.Run("two filters on one prefix", func(t *testing.T) {
		n := newNode(t, "shared",
			store.Destination("reads", "shared"), onlyEvents, "prefix = 'prod'\ninclude.event_type = ['get']",
			store.Destination("rest", "shared"), onlyEvents, "prefix = '/prod/'\nexclude.event_type = ['get']")
		writeOnly(n)
		n.Format = events.Kubernetes
		n.Write(100)
		n.Once(0)
		if got := store.Entries("shared"); len(got) != n.Written {
			t.Errorf("%d of %d entries are in %v", len(got), n.Written, store.Keys("shared"))
		}
	})

	t.Run("a machine that was rolled back", func(t *testing.T) {
		n := newNode(t, "rolled-back", store.Destination("peer", "rolled-back"), onlyEvents, "seal = true")
		writeOnly(n)
		n.Write(5)
		n.Once(0)
		rollBack := n.Snapshot()
		n.Write(5)
		n.Once(0)
		rollBack()
		n.Write(5)
		n.Once(0)
		store.Download("rolled-back", n.Path("copy"))
		if out, _ := n.Run(1, "verify", "--key", "spool/seal.pub", "copy"); !strings.Contains(out, "conflict: ") {
			t.Errorf("verify:\n%s", out)
		}
		if got := oracle.Events(store.Entries("rolled-back")); len(got) != n.Written {
			t.Errorf("%d of %d entries are in %v", len(got), n.Written, store.Keys("rolled-back"))
		}
	})

	// The store refuses the name before it has read the body, which the forwarder is still writing.
	t.Run("a large resend", func(t *testing.T) {
		n := newNode(t, "resent")
		n.Format = events.Padded(100_000)
		n.Write(120)
		n.Once(0)
		n.Configure(harness.Quick, harness.Roomy, harness.K8sLog, store.Destination("peer", "resent"), onlyEvents, "compression = 'none'")
		writeOnly(n)
		rollBack := n.Snapshot()
		n.Once(0)
		rollBack()
		n.Once(0)
		if keys := store.Keys("resent"); len(keys) != 1 || !regexp.MustCompile(`/0+1-0+120\.jsonl$`).MatchString(keys[0]) {
			t.Errorf("the keys are %v", keys)
		}
	})
}
