package destinations

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// A file has no network to put a gate in, no credentials and no limit on size, so these tests give
// it the suite's other faults in the forms that they take for a file.

func fileNode(t *testing.T, keys ...string) *harness.Node {
	return destination("file", "path = 'out/archive'").node(t, keys...)
}

func TestAFileOutlastsAMissingDirectoryKillsAndLogrotate(t *testing.T) {
	t.Parallel()
	n := fileNode(t, "seal = true")
	n.Write(100)
	n.Start().AwaitError("peer", "no such file or directory")
	harness.Must(t, os.Mkdir(n.Path("out"), 0o700))
	n.Written++
	n.Append("audit.log", events.Padded(2*largestBody)(nil, n.Written))
	n.AwaitCursor("peer")

	rotation := n.Put("logrotate.conf", n.Path("out/archive")+" {\nrotate 99\ncompress\ndelaycompress\nmissingok\n}\n")
	for round := range 30 {
		n.Write(500)
		n.Kill()
		n.Start()
		time.Sleep(rand.N(80 * time.Millisecond))
		if round%10 == 9 {
			size := len(n.Read("out/archive"))
			n.Write(500)
			harness.Await(t, "this run writing", func() bool { return len(n.Read("out/archive")) > size })
			if out, err := exec.Command("logrotate", "--force", "--state", n.Path("logrotate.state"), rotation).CombinedOutput(); err != nil {
				t.Fatalf("logrotate: %v\n%s", err, out)
			}
		}
	}
	n.Write(1)
	n.AwaitCursor("peer")
	n.Stop()

	files, _ := filepath.Glob(n.Path("out/*"))
	var text strings.Builder
	for _, path := range slices.Backward(files) {
		data, err := os.ReadFile(path)
		harness.Must(t, err)
		if strings.HasSuffix(path, ".gz") {
			data = harness.Gunzip(t, data)
		}
		text.Write(data)
	}
	n.WantAll(harness.Parse(t, text.String())) // which also finds a torn line
	if out, _ := n.Run(0, "verify", "--key", "spool/seal.pub", "out"); len(files) != 4 || !strings.Contains(out, fmt.Sprint("seq 1-", n.Written)) {
		t.Errorf("%v:\n%s", files, out)
	}
}

func TestAPipeThatIsNotReadHoldsUpNeitherShutdownNorTheNextRun(t *testing.T) {
	t.Parallel()
	n := fileNode(t, "timeout = '1s'")
	harness.Must(t, os.Mkdir(n.Path("out"), 0o700))
	harness.Must(t, syscall.Mkfifo(n.Path("out/archive"), 0o600))
	pipe, err := os.OpenFile(n.Path("out/archive"), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	harness.Must(t, err)
	defer pipe.Close()
	n.Write(200)
	n.Start().AwaitError("peer", "")
	n.Stop()
	piped, err := io.ReadAll(pipe)
	harness.Must(t, err)
	harness.Must(t, os.Remove(n.Path("out/archive")))
	n.Start().AwaitCursor("peer")
	n.WantAll(harness.Parse(t, string(piped[:strings.LastIndexByte(string(piped), '\n')+1])+n.Read("out/archive")))
}
