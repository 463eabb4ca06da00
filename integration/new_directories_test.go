package integration

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func TestDirectoriesThatComeAndGoEmptyGiveNoNotice(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Quick, harness.Roomy, logAt("pods/*/*/0.log"))
	writeTo(t, n, "pods/first/api/0.log", 1)
	n.Start().AwaitSpooled()
	for i := range 60 {
		pod := n.Path(fmt.Sprint("pods/job-", i))
		harness.Must(t, os.MkdirAll(pod+"/api", 0o700))
		time.Sleep([]time.Duration{0, 2, 20}[i%3] * time.Millisecond)
		harness.Must(t, os.RemoveAll(pod))
	}
	writeTo(t, n, "pods/last/api/0.log", 1)
	harness.Await(t, "the last event", func() bool { return slices.Contains(numbers(oracle.Events(n.Dump())), n.Written) })
	n.Stop()
	wantNoText(t, n.Spool("dump"), "LOST_AUDIT")
}
