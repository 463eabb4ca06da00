package soak

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// The cap keeps commits small, so one run begins, fills, folds and unlinks journals.
func TestACrashAtEachBoundaryOfTheJournalRepeatsOnlyWhatWasInFlight(t *testing.T) {
	t.Parallel()
	const written, batch = 18, 4
	kills := crashAtEachBoundary(t, func(t *testing.T, crash func(*harness.Node)) {
		r := harness.NewReceiver(t, nil)
		n := harness.NewNode(t, harness.Tiny, "max_entries = 4", harness.K8sLog, r.Destination("siem"), fmt.Sprint("batch_size = ", batch)).Fast()
		n.Format = events.Padded(14_000)
		n.Write(written)
		crash(n)
		n.Write(1)
		n.Once(0)
		if n.WantAll(r.Entries()); len(r.Entries()) > n.Written+batch {
			t.Errorf("%d entries were repeated", len(r.Entries())-n.Written)
		}
		n.Spool("verify")
	})
	if kills[boundary{"sync", "N.journal"}] < 4 || kills[boundary{"unlink", "N.journal"}] == 0 {
		t.Error("the run folded no journal")
	}
}

func TestACrashAtEachBoundaryOfTheUpgradeKeepsIdsPositionsAndCursors(t *testing.T) {
	t.Parallel()
	kills := crashAtEachBoundary(t, func(t *testing.T, crash func(*harness.Node)) {
		r := harness.NewReceiver(t, nil)
		n := harness.KeptNode(t, "../../testdata/format-1", r).Fast()
		crash(n)
		n.Once(0)
		pending := n.Read("pending.jsonl")
		harness.Must(t, oracle.ValuesKept([]byte(pending), r.Text()))
		for _, e := range r.Entries() {
			if !strings.Contains(pending, `"id":"`+e.ID+`"`) && e.EventType != "START" && e.EventType != "STOP" {
				t.Errorf("%s (%s) was not pending", e.ID, e.EventType)
			}
		}
	})
	if kills[boundary{"rename", "formatN"}] != 1 {
		t.Error("the run did not upgrade")
	}
}
