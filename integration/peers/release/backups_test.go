package release

import (
	"fmt"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// A release may sum up so many finished backups in groups, with no position for each.
func TestHundredsOfFinishedBackupsAreNotReadAgain(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		r := harness.NewReceiver(t, nil)
		n := newNode(t, release, harness.Quick, harness.Roomy, harness.K8sLog, "start_at = 'oldest'", r.Destination("siem"))
		for i := range 200 {
			n.Write(1)
			n.rotate(fmt.Sprintf("audit-2026-03-01T12-00-00.%03d.log", i))
		}
		n.Write(1)
		n.Once(0)
		n.upgrade()

		n.drain()
		n.rotate("audit-2026-03-01T13-00-00.000.log.gz")
		n.drainTo(r)
	})
}
