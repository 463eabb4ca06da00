package release

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// spoolFormat returns the version in the name of the spool's file format-VERSION-ID.
func (n *node) spoolFormat() string {
	n.t.Helper()
	markers, err := filepath.Glob(n.Path("spool/format-*"))
	if err != nil || len(markers) != 1 {
		n.t.Fatalf("the spool's format is marked by %v: %v", markers, err)
	}
	return strings.Split(filepath.Base(markers[0]), "-")[1]
}

func (n *node) wantSpoolRefused() {
	n.t.Helper()
	files := n.spoolFiles()
	for _, command := range []string{"run --once", "spool inspect", "spool dump", "spool verify", "spool replay --destination siem --from-seq 1"} {
		if _, complaint := n.Run(1, append(strings.Fields(command), "--config", "auditfwd.toml")...); !strings.Contains(complaint, "format") {
			n.t.Errorf("%s does not name the cause: %s", command, complaint)
		}
		n.wantSpoolFiles(files)
	}
}

// A package can be downgraded. A release must then deliver all of a spool that has its own format,
// and refuse one of a newer format without changing it.
func TestAReleaseDrainsTodaysSpoolOrLeavesItUntouched(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		for name, upgraded := range map[string]bool{"upgraded": true, "new": false} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				r := harness.NewReceiver(t, nil)
				n := newNode(t, release, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
				if upgraded {
					n.Write(10)
				}
				n.Once(0)
				releaseFormat := n.spoolFormat()
				if !upgraded {
					harness.Must(t, os.RemoveAll(n.Path("spool")))
				}

				today := harness.Binary(t)
				n.Binary = today
				n.Write(10)
				n.Once(0) // so that the cursor is one that today's binary saved
				r.Answer(http.StatusServiceUnavailable)
				n.Write(10)
				n.Start()
				n.awaitSpooled()
				n.Kill()

				n.Binary = release
				if n.spoolFormat() != releaseFormat {
					n.wantSpoolRefused()
					n.Binary = today
				}
				n.drainTo(r)
			})
		}
	})
}
