package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// withHeartbeats is a receiver as a destination that takes own entries. Further keys may follow.
func withHeartbeats(r *harness.Receiver, name string) string {
	return strings.Replace(r.Destination(name), "own_events = false", "heartbeat_interval = '1s'", 1)
}

func awaitEvent(t *testing.T, r *harness.Receiver, number int) {
	t.Helper()
	harness.Await(t, fmt.Sprint("event ", number), func() bool {
		return slices.ContainsFunc(r.Entries(), func(e oracle.Entry) bool { return e.Number() == number })
	})
}

func TestAnIdleDestinationThatStartsToHangGoesDownAndStopsNoOther(t *testing.T) {
	t.Parallel()
	hung, healthy := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	n := harness.NewNode(t, defaultCap, harness.K8sLog, withHeartbeats(hung, "hung"), "report_interval = '1s'", "timeout = '2s'", healthy.Destination("healthy"))
	n.Start()
	hung.AwaitEntries(2) // START, and a heartbeat
	hung.Answer(harness.Hang)
	harness.Await(t, "it to be down while idle", func() bool { return n.Destination("hung").State == auditfwd.StateDown })
	n.Write(3000)
	awaitEvent(t, healthy, 2500)
	hung.Answer(http.StatusOK)
	awaitEvent(t, hung, 3000)
	n.Stop()
	n.WantOnce(healthy.Entries())
	if v := n.Judge(hung.Entries()); v.Lost == 0 {
		t.Errorf("%+v", v)
	}
}

func TestADestinationWhoseHeartbeatFailedIsUpAgainWithoutWaitingForTheNext(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	var failed, next time.Time
	r.Decide(func(p *harness.Post) int {
		switch {
		case failed.IsZero() && typesOf(p.Entries) == "HEARTBEAT":
			failed = p.At
			return http.StatusServiceUnavailable
		case !failed.IsZero() && next.IsZero():
			next = p.At
		}
		return http.StatusOK
	})
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, strings.Replace(withHeartbeats(r, "siem"), "'1s'", "'8s'", 1))
	n.Start()
	r.AwaitEntries(2)
	r.Answer(http.StatusOK)
	if next.Sub(failed) >= 8*time.Second {
		t.Errorf("it was left for %s", next.Sub(failed))
	}
}

func TestAHeartbeatRidesWithABatchAndIsResentWithIt(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.AnswerBusy(http.StatusBadGateway)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, strings.Replace(withHeartbeats(r, "siem"), "'1s'", "'5s'", 1), "report_interval = '1h'")
	n.Write(3)
	n.Start()
	r.AwaitPosts(1)
	n.Kill()
	r.Answer(http.StatusOK)
	n.Once(0)
	posts := r.Posts()
	first, resent := posts[0], posts[slices.IndexFunc(posts, func(p *harness.Post) bool { return p.Status == http.StatusOK })]
	if got := typesOf(first.Entries); !strings.HasPrefix(got, "START") || !strings.HasSuffix(got, " HEARTBEAT") {
		t.Errorf("the first batch was %s", got)
	}
	if !bytes.Equal(first.Wire, resent.Wire) || first.Header.Get("Idempotency-Key") != resent.Header.Get("Idempotency-Key") {
		t.Errorf("%s was resent as %s", first.Text, resent.Text)
	}
	n.WantOnce(r.Entries())
	if d := n.Destination("siem"); d.Delivered != d.Cursor {
		t.Errorf("the heartbeat was counted: %+v", d)
	}
}

func TestADestinationThatRefusesHeartbeatsStillGetsEveryEvent(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Decide(func(p *harness.Post) int {
		if strings.Contains(typesOf(p.Entries), "HEARTBEAT") {
			return http.StatusBadRequest
		}
		return http.StatusOK
	})
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, withHeartbeats(r, "siem"), "report_interval = '2s'")
	n.Write(3)
	n.Start()
	awaitEvent(t, r, 3)
	n.Stop()
	n.WantOnce(r.Entries())
}

func TestASlowDestinationAlonePaysWhenTheLogRotatesAway(t *testing.T) {
	t.Parallel()
	slow, healthy := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	slow.Decide(func(*harness.Post) int {
		time.Sleep(time.Second)
		return http.StatusOK
	})
	n := harness.NewNode(t, defaultCap, harness.K8sLog, slow.Destination("slow"), "batch_size = 10", "report_interval = '1m'", healthy.Destination("healthy"), "report_interval = '1m'").Fast()
	n.Start().AwaitLog("spool opened")
	const perFile, backups, lead = 500, 2, 10
	for file := range 30 {
		n.Write(perFile)
		// The log stays within reach of the healthy destination, so that a busy machine loses nothing.
		if time.Sleep(300 * time.Millisecond); file >= lead {
			awaitEvent(t, healthy, (file-lead+1)*perFile)
		}
		for i := backups; i > 1; i-- {
			_ = os.Rename(n.Path(fmt.Sprint("audit.log.", i-1)), n.Path(fmt.Sprint("audit.log.", i)))
		}
		harness.Must(t, os.Rename(n.Path("audit.log"), n.Path("audit.log.1")))
	}
	n.Write(1)
	slow.Answer(http.StatusOK)
	n.AwaitSpooled()
	n.Stop()
	n.Once(0)
	n.WantAll(healthy.Entries())
	if v := n.Judge(slow.Entries()); v.Lost == 0 || len(oracle.Losses(healthy.Entries())) > 0 {
		t.Errorf("slow: %+v; healthy: %+v", v, oracle.Losses(healthy.Entries()))
	}
}

// hangAbove makes a receiver never answer a batch of more entries than *limit.
func hangAbove(r *harness.Receiver, limit *atomic.Int64) {
	r.Decide(func(p *harness.Post) int {
		if int64(len(p.Entries)) > limit.Load() {
			return harness.Hang
		}
		return http.StatusOK
	})
}

func TestABatchInFlightIsRebuiltWithinLoweredLimits(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"max_batch_bytes = '64KiB'", "batch_size = 20"} {
		r := harness.NewReceiver(t, nil)
		var most atomic.Int64
		most.Store(20)
		hangAbove(r, &most)
		parts := []string{harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"), "timeout = '1h'"}
		n := harness.NewNode(t, parts...)
		n.Format = events.Padded(4000)
		n.Write(100)
		n.Start()
		r.AwaitPosts(1)
		n.Kill()
		n.Configure(append(parts, limit)...)
		n.Start().AwaitCursor("siem")
		n.WantAll(r.Entries())
	}
}

func TestTimeoutsShrinkBatchesAndSuccessGrowsThemBack(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	var most atomic.Int64
	most.Store(30)
	hangAbove(r, &most)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"), "timeout = '1s'", "batch_size = 100")
	n.Write(100)
	n.Start().AwaitCursor("siem")
	most.Store(100)
	n.Write(2000)
	n.AwaitCursor("siem")
	n.WantAll(r.Entries())
	if !slices.ContainsFunc(r.Posts(), func(p *harness.Post) bool { return p.Status == http.StatusOK && len(p.Entries) == 100 }) {
		t.Error("no batch was full again")
	}
}
