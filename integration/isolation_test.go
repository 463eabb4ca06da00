package integration

import (
	"fmt"
	"net/http"
	"syscall"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func TestAHungDestinationHoldsUpNeitherIntakeNorTheOtherNorShutdown(t *testing.T) {
	t.Parallel()
	hung, healthy := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	hung.Answer(harness.Hang)
	// The timeout is far longer than the test waits for anything.
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, hung.Destination("hung"), "timeout = '1h'", healthy.Destination("healthy"))
	n.Format = events.Padded(10_000)
	n.Write(500)
	n.Start().AwaitCursor("healthy")
	harness.Await(t, "the hung post", func() bool { return len(hung.Posts()) > 0 })
	n.Write(1000) // the spool more than doubles, and starts new segments
	n.AwaitCursor("healthy")
	n.Stop()
	n.WantOnce(healthy.Entries())
	if d := n.Destination("hung"); d.Pending != 1500 {
		t.Errorf("%+v", d)
	}
}

func TestASecondSignalCutsTheLastFlushShort(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(harness.Hang)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
	n.Write(5)
	n.Start()
	r.AwaitPosts(1)
	harness.Must(t, n.Process().Signal(syscall.SIGINT))
	n.AwaitLog("signal=interrupt")
	n.Stop()
	wantText(t, n.Log(), "signal=terminated")
	r.Answer(http.StatusOK)
	n.Once(0)
	n.WantOnce(r.Entries())
}

func TestShutdownFlushesAPartialBatch(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, r.Destination("siem"), "report_interval = '1h'")
	n.Write(503)
	n.Start().AwaitSpooled()
	if got := len(r.AwaitEntries(500)); got != 500 {
		t.Errorf("%d entries came before the partial batch was due", got)
	}
	n.Stop()
	n.WantOnce(r.Entries())
}

func TestAStalledDestinationTimesOutShowsItsAgeAndGetsANewConnection(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(harness.Hang)
	monitor := harness.FreeAddress(t)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"), "timeout = '1s'", fmt.Sprintf("[monitor]\nlisten = %q", monitor))
	n.Start().Write(1)
	n.AwaitError("siem", "")
	const age = `auditfwd_destination_oldest_pending_age_seconds{destination="siem"}`
	before := scrape(t, monitor)[age]
	r.AwaitMorePosts(1)
	if after := scrape(t, monitor)[age]; before < 1 || after <= before {
		t.Errorf("the age went from %v to %v", before, after)
	}
	if posts := r.Posts(); posts[0].RemoteAddr == posts[1].RemoteAddr {
		t.Error("the stalled connection was used again")
	}
	r.Answer(http.StatusOK)
	n.AwaitCursor("siem")
	n.Write(1) // a lone event needs no other to push it out
	n.AwaitCursor("siem")
	n.WantAll(r.Entries())
}

func TestASecondProcessOnTheSpoolIsRefusedByName(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog)
	n.Start().AwaitLog("spool opened")
	_, stderr := n.Run(1, "run", "--config", "auditfwd.toml")
	wantText(t, stderr, n.Path("spool"), fmt.Sprintf("in use by another auditfwd (pid %d)", n.Process().Pid))
}
