package release

import (
	"os"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestTheReleasesArchivesShowTheirForksAndTheGapsBetweenTheirKeys(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		n := newNode(t, release, harness.Roomy, harness.K8sLog, "[[destination]]\nname = 'file'\ntype = 'file'\npath = 'archive'\nseal = true")
		run := func() string {
			n.Write(5)
			n.Once(0)
			text := n.Read("archive")
			harness.Must(t, os.Remove(n.Path("archive")))
			return text
		}
		first := run()
		rollBack := n.Snapshot()
		undone := run()
		rollBack()
		second := run()
		harness.Must(t, os.Remove(n.Path("spool/seal.key")))
		third := run()
		fork, gap := n.Put("fork", first+undone+second+third), n.Put("gap", first+third)

		n.upgrade()
		n.Run(0, "verify", "--key", "spool/seal.pub", n.Put("whole", first+second+third+run()))
		for path, want := range map[string]string{fork: "conflict: ", gap: "before its key was replaced"} {
			if out, _ := n.Run(1, "verify", "--key", "spool/seal.pub", path); !strings.Contains(out, want) {
				t.Errorf("want %q in:\n%s", want, out)
			}
		}
	})
}
