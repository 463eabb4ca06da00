package soak

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// Each kill falls among reading, rotating, committing, evicting, sending and refusing. One
// destination works, and one is away for long stretches and refuses some entries.
func TestKillsLeaveEveryEventAccountedFor(t *testing.T) {
	t.Parallel()
	random, kills := seeded(t), harness.Rounds(60, 1000)
	steady, flaky := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Tiny, harness.K8sLog, steady.Destination("steady"), "report_interval = '10s'\nbatch_size = 40",
		flaky.Destination("flaky"), "report_interval = '1s'\nbatch_size = 40").Fast()
	n.Format = events.Padded(1500)
	n.Once(0) // From now on, what is rotated away is to be read.
	refuseSome := func(p *harness.Post) int {
		for _, e := range p.Entries {
			if e.Number()%997 == 1 {
				return http.StatusBadRequest
			}
		}
		return []int{http.StatusOK, http.StatusOK, http.StatusOK, http.StatusBadGateway}[rand.N(4)]
	}
	for kill := range kills {
		if flaky.Decide(refuseSome); kill%30 >= 15 {
			flaky.Answer(http.StatusServiceUnavailable)
		}
		n.Write(random.IntN(200))
		if random.IntN(10) == 0 {
			harness.Must(t, os.Rename(n.Path("audit.log"), n.Path(fmt.Sprintf("audit.log-20260301.%04d", kill))))
			n.Write(1)
		}
		n.Start()
		switch kill % 30 {
		case 0, 7:
			// A refused entry is set aside only once a later one has been accepted.
			n.Write(2)
			harness.Await(t, "the flaky one catching up", func() bool { return int(n.Destination("flaky").Cursor) >= n.Written-1 })
		case 28:
			n.AwaitSpooled() // which takes long enough for the absent one to be down, and be evicted from
			n.Write(300)
		}
		time.Sleep(time.Duration(random.IntN(120)) * time.Millisecond)
		n.Kill()
	}
	flaky.Answer(http.StatusOK)
	n.Start().AwaitCursor("flaky")
	n.AwaitCursor("steady")

	n.WantAll(steady.Entries())
	a, b := n.Judge(steady.Entries()), n.Judge(flaky.Entries())
	t.Logf("%d kills, %d events: steady %+v; flaky %+v in %d notices", kills, n.Written, a, b, len(oracle.Losses(flaky.Entries())))
	if a.Resent > 40*kills || b.Reread > 0 || b.Lost == 0 || b.Delivered+b.Lost != n.Written {
		t.Error("too much was repeated, or nothing was evicted")
	}
	harness.Must(t, audit{binary: n.Binary, text: steady.Text(), verdict: a, removals: 3}.agrees())
	harness.Must(t, audit{binary: n.Binary, text: flaky.Text(), verdict: b, removals: 3}.agrees())
}
