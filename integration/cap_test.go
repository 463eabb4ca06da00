package integration

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

const defaultCap = "[spool]\ndir = 'spool'\n"

func TestTheDefaultCapLosesNothingOfALargeFileWhileTheDestinationWorks(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, defaultCap, harness.K8sLog, r.Destination("siem")).Fast()
	n.Write(100_000)
	n.Once(0)
	n.WantOnce(r.Entries())
	wantText(t, n.Log(), "max_entries=1000", `set max_size = \"1GiB\"`)
}

func TestTheDefaultCapKeepsTheNewestAndCountsTheRestInOneNotice(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	n := harness.NewNode(t, harness.Quick, defaultCap, harness.K8sLog, fmt.Sprintf("[control_plane]\nurl = %q", r.URL))
	n.Write(3000)
	n.Start().AwaitSpooled()
	n.Stop()
	if s := n.Status(); s.Entries != 1000 || s.FirstSeq != 2001 || s.Destinations[0].Lost != 2000 || s.Destinations[0].Pending != 1000 {
		t.Errorf("status: %+v", s)
	}
	wantText(t, n.Spool("inspect"), "being evicted")
	wantText(t, n.Log(), `level=WARN msg="buffer overflow, dropping entries" component=auditfwd dropped=`)

	r.Answer(http.StatusOK)
	n.Once(0)
	losses := oracle.Losses(r.Entries())
	if v := n.Judge(r.Entries()); v != (oracle.Verdict{Delivered: 1000, Lost: 2000}) || len(losses) != 1 || losses[0].Reason != "evicted" {
		t.Errorf("%+v, with the notices %+v", v, losses)
	}
}

// watchSize fails the test if the spool's files ever exceed limit, until stop is called.
func watchSize(t *testing.T, n *harness.Node, limit int64) (stop func()) {
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			// Newest first: what a commit adds is then never summed with what it had freed before.
			files, _ := filepath.Glob(n.Path("spool/*"))
			var size int64
			for i := len(files) - 1; i >= 0; i-- {
				if info, err := os.Stat(files[i]); err == nil {
					size += info.Size()
				}
			}
			if size > limit {
				t.Errorf("the spool has %d bytes, above its cap of %d", size, limit)
				return
			}
			select {
			case <-done:
				return
			case <-time.After(5 * time.Millisecond):
			}
		}
	}()
	return func() { close(done); <-stopped }
}

func TestFiveTimesTheSizeCapIsEitherWaitedForOrCountedForTheAbsentDestinationAlone(t *testing.T) {
	t.Parallel()
	for _, whenFull := range []string{"wait", "evict_oldest"} {
		t.Run(whenFull, func(t *testing.T) {
			t.Parallel()
			absent, healthy := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
			absent.Answer(http.StatusServiceUnavailable)
			// With the default report_interval, a healthy destination is not taken for down on a busy machine.
			n := harness.NewNode(t, fmt.Sprintf("[spool]\ndir = 'spool'\nmax_size = '10MB'\nwhen_full = %q", whenFull), harness.K8sLog,
				absent.Destination("absent"), "report_interval = '1s'", healthy.Destination("healthy")).Fast()
			n.Format = events.Padded(10_000)
			n.Write(5000)
			defer watchSize(t, n, 10_000_000)()
			n.Start()
			if whenFull == "wait" {
				harness.Await(t, "intake waiting for a destination that is down", func() bool {
					s := n.Status()
					return s.Full && s.Destinations[0].State == auditfwd.StateDown && s.Destinations[1].Pending == 0
				})
				if s := n.Status(); s.FirstSeq != 1 || s.LastSeq > 1500 {
					t.Errorf("the source did not pause: %+v", s)
				}
			} else {
				n.AwaitCursor("healthy")
			}
			absent.Answer(http.StatusOK)
			n.AwaitCursor("absent")
			n.AwaitCursor("healthy")
			n.WantOnce(healthy.Entries())
			v := n.Judge(absent.Entries())
			if v.Delivered+v.Lost != n.Written || (v.Lost > 0) != (whenFull == "evict_oldest") || v.Lost != int(n.Destination("absent").Lost) {
				t.Errorf("%+v, and in status %+v", v, n.Destination("absent"))
			}
		})
	}
}

func TestANoticeOutlivesItsOwnEviction(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Answer(http.StatusServiceUnavailable)
	n := harness.NewNode(t, harness.Quick, defaultCap, "max_entries = 10", harness.K8sLog, "max_entry_size = '64KiB'", r.Destination("siem"))
	n.Append("audit.log", events.Padded(100_000)(nil, 1))
	n.Write(50)
	n.Once(3)
	r.Answer(http.StatusOK)
	n.Once(0)
	losses := oracle.Losses(r.Entries())
	if len(losses) != 2 || *losses[0].Count != 42 || losses[1].Reason != "truncated" || *losses[1].Count != 1 {
		t.Errorf("notices: %+v", losses)
	}
}
