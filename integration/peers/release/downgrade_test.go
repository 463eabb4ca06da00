package release

import (
	"net/http"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// A package can be downgraded. The release must then not misread, or mend, what it does not know.
func TestTheReleaseRefusesTodaysSpoolAndLeavesItUntouched(t *testing.T) {
	t.Parallel()
	for name, upgraded := range map[string]bool{"upgraded": true, "new": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := harness.NewReceiver(t, nil)
			n := newNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
			if upgraded {
				n.Write(10)
				n.Once(0)
			}
			today := harness.Binary(t)
			n.Binary = today
			r.Answer(http.StatusServiceUnavailable)
			n.Write(10)
			n.Start()
			n.awaitSpooled()
			n.Kill()

			files := n.spoolFiles()
			n.Binary = n.release
			for _, command := range []string{"run --once", "spool inspect", "spool dump", "spool verify", "spool replay --destination siem --from-seq 1"} {
				if _, complaint := n.Run(1, append(strings.Fields(command), "--config", "auditfwd.toml")...); !strings.Contains(complaint, "format") {
					t.Errorf("%s does not name the cause: %s", command, complaint)
				}
				n.wantSpoolFiles(files)
			}
			n.Binary = today
			n.drainTo(r)
		})
	}
}
