package release

import (
	"bytes"
	"net/http"
	"slices"
	"testing"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// wantOneBodyForEachKey matters to a receiver that drops, or refuses, a key that it has seen.
func wantOneBodyForEachKey(t *testing.T, posts []*harness.Post) {
	t.Helper()
	bodies := map[string][]byte{}
	for _, p := range posts {
		key := p.Header.Get("Idempotency-Key")
		if first, seen := bodies[key]; seen && !bytes.Equal(first, p.Text) {
			t.Errorf("%s names two bodies:\n%.1500s\n%.1500s", key, first, p.Text)
		}
		bodies[key] = p.Text
	}
}

// wantResent matters to a receiver that took the first request, and drops a key that it has seen.
func wantResent(t *testing.T, first, again *harness.Post) {
	t.Helper()
	key := first.Header.Get("Idempotency-Key")
	if got := again.Header.Get("Idempotency-Key"); key == "" || got != key {
		t.Errorf("the batch %q was resent as %q", key, got)
	}
	if !bytes.Equal(first.Text, again.Text) {
		t.Errorf("the batch %q was resent with another body:\n%.1500s\n%.1500s", key, first.Text, again.Text)
	}
}

func TestABacklogDrainsAndOnlyTheBatchInFlightIsRepeated(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		for name, log := range map[string]struct {
			source string
			format events.Format
		}{"Kubernetes": {harness.K8sLog, events.Kubernetes}, "kernel": {harness.AuditdLog, events.Auditd}} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				r := harness.NewReceiver(t, nil)
				r.Decide(func(p *harness.Post) int {
					if p.Entries[0].Seq > 40 {
						return harness.TakeAndHang
					}
					return http.StatusOK
				})
				n := newNode(t, release, harness.Quick, harness.Roomy, log.source, r.Destination("siem"), "batch_size = 20\ntimeout = '10m'")
				n.Format = log.format
				n.Write(500)
				n.Start()
				n.awaitSpooled()
				r.AwaitEntries(41)
				n.Write(3) // a small commit, in a block of its own
				n.awaitSpooled()
				held := n.Spool("dump", "--pending-for", "siem")
				n.upgrade()

				before := r.Posts()
				inFlight := before[len(before)-1].Entries
				r.Answer(http.StatusOK)
				n.drain()
				if v := n.Judge(r.Entries()); v != (oracle.Verdict{Delivered: n.Written, Resent: len(inFlight)}) {
					t.Errorf("of %d events, with %d in flight: %+v", n.Written, len(inFlight), v)
				}
				wantNoNotice(t, r.Entries())
				wantOneBodyForEachKey(t, r.Posts())
				wantResent(t, before[len(before)-1], r.Posts()[len(before)])
				var sent []byte
				for _, p := range r.Posts()[len(before):] {
					sent = append(sent, p.Text...)
				}
				harness.Must(t, oracle.ValuesKept([]byte(held), sent))
			})
		}
	})
}

func TestEvictionsThatWereNotYetReportedAreCountedExactly(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		r := harness.NewReceiver(t, nil)
		r.Answer(http.StatusServiceUnavailable)
		n := newNode(t, release, harness.Quick, harness.Roomy, "max_entries = 50", harness.K8sLog, r.Destination("siem"))
		n.Write(200)
		n.Start()
		n.awaitSpooled()
		harness.Await(t, "a notice in flight", func() bool {
			return slices.ContainsFunc(r.Posts(), func(p *harness.Post) bool { return len(oracle.Losses(p.Entries)) > 0 })
		})
		n.Write(30) // These evictions come after that notice was made.
		n.awaitSpooled()
		n.upgrade()

		r.Answer(http.StatusOK)
		n.Once(0)
		n.drain()
		if v := n.Judge(r.Entries()); v != (oracle.Verdict{Delivered: 50 + 15, Lost: 180}) {
			t.Errorf("%+v, with the notices %+v", v, oracle.Losses(r.Entries()))
		}
		wantOneBodyForEachKey(t, r.Posts())
	})
}

func TestANoticeInFlightIsResentAndItsLossIsCountedOnce(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		r := harness.NewReceiver(t, nil)
		r.Answer(http.StatusServiceUnavailable)
		n := newNode(t, release, harness.Quick, harness.Roomy, "max_entries = 50", harness.K8sLog, r.Destination("siem"), "timeout = '10m'")
		n.Write(200)
		n.Start()
		n.awaitSpooled()
		r.AwaitMorePosts(2) // The first may have been made before the last eviction.
		r.Answer(harness.TakeAndHang)
		if taken := r.AwaitEntries(1); len(oracle.Losses(taken)) == 0 {
			t.Fatalf("no notice is in flight: %+v", taken)
		}
		n.upgrade()

		before := r.Posts()
		r.Answer(http.StatusOK)
		n.Once(0)
		n.drain()
		wantResent(t, before[len(before)-1], r.Posts()[len(before)])
		if v := n.Judge(r.Entries()); v != (oracle.Verdict{Delivered: 50 + 15, Lost: 150, Resent: v.Resent}) {
			t.Errorf("%+v, with the notices %+v", v, oracle.Losses(r.Entries()))
		}
	})
}

func TestRejectedEntriesAreKeptAndCanBeResent(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		r := harness.NewReceiver(t, nil)
		r.Decide(func(p *harness.Post) int {
			if slices.ContainsFunc(p.Entries, func(e oracle.Entry) bool { return e.Seq == 7 || e.Seq == 19 }) {
				return http.StatusUnprocessableEntity
			}
			return http.StatusOK
		})
		n := newNode(t, release, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"), "report_interval = '1m'")
		n.Write(30)
		n.Once(3)
		rejected := n.Spool("dump", "--rejected")
		n.upgrade()

		n.drain()
		harness.Must(t, oracle.ValuesKept([]byte(rejected), []byte(n.Spool("dump", "--rejected"))))
		if v := n.Judge(r.Entries()); v.Lost != 2 || v.Delivered != n.Written-2 || n.Destination("siem").Rejected != 2 {
			t.Fatalf("%+v, and %+v", v, n.Destination("siem"))
		}
		accepted := len(r.Entries())
		r.Answer(http.StatusOK)
		n.Spool("replay", "--destination", "siem", "--rejected")
		n.Once(0)
		if resent := r.Entries()[accepted:]; len(resent) != 2 || resent[0].Number() != 7 || resent[1].Number() != 19 {
			t.Errorf("the replay sent %+v", resent)
		}
	})
}

func TestAnOrphanResumesAtItsCursor(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release string) {
		siem, old := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
		alone := []string{harness.Quick, harness.Roomy, harness.K8sLog, siem.Destination("siem")}
		both := append(slices.Clone(alone), old.Destination("old"))
		n := newNode(t, release, both...)
		n.Write(10)
		n.Once(0)
		siem.Answer(http.StatusServiceUnavailable)
		n.Configure(alone...)
		n.Write(20)
		n.Start()
		n.awaitSpooled()
		n.awaitDestination("old", "orphaned", func(d auditfwd.DestinationStatus) bool { return d.State == auditfwd.StateOrphaned })
		n.upgrade()

		n.drainTo(siem)
		if d := n.Destination("old"); d.State != auditfwd.StateOrphaned || d.Cursor != 10 {
			t.Errorf("the orphan is %+v", d)
		}
		n.Configure(both...)
		n.drainTo(old)
	})
}
