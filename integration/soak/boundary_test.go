package soak

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

var (
	segmentMade     = boundary{"rename", "N.seg.tmp"}
	segmentUnlinked = boundary{"unlink", "N.seg"}
	cursorMoved     = boundary{"sync", "cursors.db"}
)

// crashAtEachBoundary repeats a scenario, which calls crash once to run its node. Each time the run is
// killed at another boundary, until none is left. It returns the number of kills at each kind.
//
// Each kind is counted by itself. Committing and delivering interleave differently in every run, so
// one count over all kinds would kill twice at some boundaries and never at others.
func crashAtEachBoundary(t *testing.T, scenario func(t *testing.T, crash func(*harness.Node))) map[boundary]int {
	kills, total := map[boundary]int{}, 0
	kinds := []boundary{segmentMade} // The runs show the others.
	for i := 0; i < len(kinds); i++ {
		for nth, killed := 1, true; killed; nth++ {
			killed = false
			if !t.Run(fmt.Sprint(kinds[i], " ", nth), func(t *testing.T) {
				scenario(t, func(n *harness.Node) {
					var met []boundary
					met, killed = killAtBoundary(t, n.Command("run", "--once", "--config", "auditfwd.toml"), kinds[i], nth)
					for _, b := range met {
						if !slices.Contains(kinds, b) {
							kinds = append(kinds, b)
						}
					}
				})
			}) {
				t.FailNow()
			}
			if killed {
				kills[kinds[i]]++
				total++
			}
		}
	}
	t.Logf("%d kills: %v", total, kills)
	return kills
}

// One run makes a spool, fills and unlinks segments, carries the position from each to the next and
// moves a cursor.
func TestACrashAtEachBoundaryRepeatsOnlyWhatWasInFlight(t *testing.T) {
	t.Parallel()
	const written, batch = 24, 4
	kills := crashAtEachBoundary(t, func(t *testing.T, crash func(*harness.Node)) {
		r := harness.NewReceiver(t, nil)
		n := harness.NewNode(t, harness.Tiny, harness.K8sLog, r.Destination("siem"), fmt.Sprint("batch_size = ", batch)).Fast()
		n.Format = events.Padded(24_000)
		n.Write(written)
		crash(n)
		n.Write(1)
		n.Once(0)
		if n.WantAll(r.Entries()); len(r.Entries()) > n.Written+batch {
			t.Errorf("%d entries were repeated", len(r.Entries())-n.Written)
		}
		if n.Spool("verify"); strings.Contains(n.Log(), "copied_from") {
			t.Error("the spool took itself for a copy")
		}
	})
	// The size of the log forces these, however the threads take turns.
	if kills[segmentMade] < 3 || kills[segmentUnlinked] < 2 || kills[cursorMoved] < written/batch {
		t.Error("the run did not cross the edges of segments and batches")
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
	kills := crashAtEachBoundary(t, func(t *testing.T, crash func(*harness.Node)) {
		r := harness.NewReceiver(t, nil)
		// With no destination at all, eviction needs no wait for one to be down.
		n := harness.NewNode(t, harness.Tiny, harness.K8sLog, "name = 'log'").Fast()
		copyNode(t, n, full)
		crash(n)
		n.Configure(harness.Tiny, harness.K8sLog, "name = 'log'", r.Destination("siem"))
		n.Once(0)
		if v := n.Judge(r.Entries()); v.Lost == 0 || v.Delivered+v.Lost != n.Written || v.Resent+v.Reread > 0 {
			t.Errorf("%+v", v)
		}
	})
	if kills[segmentMade] == 0 || kills[segmentUnlinked] == 0 {
		t.Error("the run evicted no segment")
	}
}
