package soak

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// One run makes a spool, fills and unlinks segments, carries the position from each to the next and
// moves a cursor. It is killed before each write, sync, rename and unlink in turn.
func TestACrashAtEachBoundaryRepeatsOnlyWhatWasInFlight(t *testing.T) {
	t.Parallel()
	const batch = 4
	calls := map[string]int{}
	for nth, ended := 1, false; !ended && !t.Failed(); nth++ {
		t.Run(fmt.Sprint(nth), func(t *testing.T) {
			r := harness.NewReceiver(t, nil)
			n := harness.NewNode(t, harness.Tiny, harness.K8sLog, r.Destination("siem"), fmt.Sprint("batch_size = ", batch)).Fast()
			n.Format = events.Padded(24_000)
			n.Write(24)
			call := killAtBoundary(t, n.Command("run", "--once", "--config", "auditfwd.toml"), nth)
			calls[call]++
			ended = call == ""
			n.Write(1)
			n.Once(0)
			if n.WantAll(r.Entries()); len(r.Entries()) > n.Written+batch {
				t.Errorf("a crash before a %s repeated %d entries", call, len(r.Entries())-n.Written)
			}
			n.Spool("verify")
		})
	}
	if t.Log(calls); calls["rename"] < 4 || calls["unlink"] < 4 {
		t.Error("the run did not cross the edges of segments")
	}
}

// The same, in a run that recovers a full spool and evicts from it.
func TestACrashAtEachBoundaryOfAnEvictionIsCountedExactly(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	full := harness.NewNode(t, harness.Quick, harness.Tiny, harness.K8sLog, "name = 'log'", r.Destination("siem")).Fast()
	full.Format = events.Padded(24_000)
	full.Write(60)
	full.Once(3)
	full.Write(8)
	crashes := 0
	for nth, ended := 1, false; !ended && !t.Failed(); nth++ {
		t.Run(fmt.Sprint(nth), func(t *testing.T) {
			r := harness.NewReceiver(t, nil)
			// With no destination at all, eviction needs no wait for one to be down.
			n := harness.NewNode(t, harness.Tiny, harness.K8sLog, "name = 'log'").Fast()
			copyNode(t, n, full)
			ended = killAtBoundary(t, n.Command("run", "--once", "--config", "auditfwd.toml"), nth) == ""
			n.Configure(harness.Tiny, harness.K8sLog, "name = 'log'", r.Destination("siem"))
			n.Once(0)
			if v := n.Judge(r.Entries()); v.Lost == 0 || v.Delivered+v.Lost != n.Written || v.Resent+v.Reread > 0 {
				t.Errorf("%+v", v)
			}
			crashes++
		})
	}
	t.Logf("%d crashes", crashes)
}
