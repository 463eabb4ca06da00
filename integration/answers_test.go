package integration

import (
	"bytes"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// refusing answers with status any batch that holds one of the numbered events.
func refusing(status int, poison ...int) func(*harness.Post) int {
	return func(p *harness.Post) int {
		if slices.ContainsFunc(p.Entries, func(e oracle.Entry) bool { return slices.Contains(poison, e.Number()) }) {
			p.ReplyBody = "no \x1b[31mthanks"
			return status
		}
		return http.StatusOK
	}
}

func deliveringNode(t *testing.T, keys ...string) (*harness.Node, *harness.Receiver) {
	r := harness.NewReceiver(t, nil)
	return harness.NewNode(t, append([]string{harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem")}, keys...)...), r
}

func TestAnEntryThatIsTooLargeIsSetAsideAloneAndCanBeReplayedAfterARestart(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	r.Decide(func(p *harness.Post) int {
		if len(p.Text) > 1_000_000 {
			return http.StatusRequestEntityTooLarge
		}
		return http.StatusOK
	})
	n.Write(250)
	n.Append("audit.log", events.Padded(2_000_000)(nil, 251))
	n.Written++
	n.Write(249)
	n.Start().AwaitCursor("siem")
	n.Kill()
	losses := oracle.Losses(r.Entries())
	if v := n.Judge(r.Entries()); v != (oracle.Verdict{Delivered: 499, Lost: 1}) || losses[0].Reason != "rejected" {
		t.Fatalf("%+v, with the notices %+v", v, losses)
	}
	wantText(t, n.Spool("dump", "--rejected"), "web-251")
	wantText(t, n.Spool("dump", "--rejected")[2_000_000:], `"rejected":{"destination":"siem"`, "413")

	r.Answer(http.StatusOK)
	n.Start().AwaitLog("spool opened")
	harness.Await(t, "the daemon", func() bool { return len(n.Status().Sources) > 0 && n.Status().Sources[0].Running })
	wantText(t, n.Spool("replay", "--destination", "siem", "--rejected"), "sending 1 rejected")
	harness.Await(t, "the replay", func() bool { return n.Destination("siem").Rejected == 0 })
	if got := r.Entries(); got[len(got)-1].Seq != 251 || len(n.Dump("--rejected")) != 0 {
		t.Errorf("the last entry is %d", got[len(got)-1].Seq)
	}
}

func TestTheSizeThatWasTooLargeIsRemembered(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	refusals := 0
	r.Decide(func(p *harness.Post) int {
		if len(p.Entries) > 150 {
			refusals++
			return http.StatusRequestEntityTooLarge
		}
		return http.StatusOK
	})
	n.Write(5000)
	n.Once(0)
	n.WantOnce(r.Entries())
	if r.Answer(http.StatusOK); refusals > 3 {
		t.Errorf("%d batches were too large", refusals)
	}
}

func TestBisectingFindsEachRefusedEntryWhereverItIs(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusBadRequest, http.StatusUnprocessableEntity} {
		n, r := deliveringNode(t)
		poison := []int{1, 250, 251, 252, 500, 501, 1199}
		r.Decide(refusing(status, poison...))
		n.Write(1200)
		n.Start().AwaitCursor("siem")
		if v := n.Judge(r.Entries()); v.Lost != len(poison) || v.Resent != 0 || !slices.Equal(numbers(n.Dump("--rejected")), poison) {
			t.Errorf("%+v; rejected: %v", v, numbers(n.Dump("--rejected")))
		}
		wantNoText(t, n.Log()+n.Spool("inspect")+n.Spool("dump", "--rejected"), "\x1b")
	}
}

func TestAnEntrySentAheadIsUnconfirmedOnlyIfItWasNotAnsweredFor(t *testing.T) {
	t.Parallel()
	for answer, unconfirmed := range map[int]int{harness.TakeAndHang: 2, http.StatusServiceUnavailable: 0} {
		r := harness.NewReceiver(t, nil)
		n := harness.NewNode(t, harness.Quick, harness.Roomy, "max_entries = 4", harness.K8sLog, r.Destination("siem"), "batch_size = 1")
		r.Decide(func(p *harness.Post) int {
			if p.Entries[0].Seq == 2 {
				p.Reply.Set("Retry-After", "60")
				return answer
			}
			return http.StatusBadRequest
		})
		n.Write(2)
		n.Start()
		if answer == harness.TakeAndHang {
			harness.Await(t, "the second entry", func() bool { return len(r.Entries()) > 0 })
			n.Kill()
		} else {
			n.AwaitError("siem", "503")
			n.Stop()
		}
		// With no destination, the next entries evict those two at once.
		configured := n.Read("auditfwd.toml")
		n.Configure(harness.Quick, harness.Roomy, "max_entries = 4", harness.K8sLog)
		n.Write(6)
		n.Start().AwaitSpooled()
		n.Stop()
		n.Put("auditfwd.toml", configured)
		r.Answer(http.StatusOK)
		n.Start().AwaitCursor("siem")
		if losses := oracle.Losses(r.Entries()); len(losses) != 1 || losses[0].Unconfirmed != unconfirmed {
			t.Errorf("answered with %d: %+v", answer, losses)
		}
	}
}

func TestARefusedNoticeBegetsNoOther(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	r.Decide(refusing(http.StatusBadRequest, 2, 0)) // a notice has the number 0
	n.Write(10)
	n.Start().AwaitCursor("siem")
	if got := n.Dump("--rejected"); len(got) != 2 || len(r.Entries()) != 9 {
		t.Errorf("%d delivered, and rejected: %+v", len(r.Entries()), got)
	}
}

func TestADestinationThatRefusesEverythingLosesNothing(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	elsewhere := harness.NewReceiver(t, nil)
	n.Write(600)
	for i, status := range []int{401, 403, 404, 302, 307, 500, 400} {
		r.Decide(func(p *harness.Post) int {
			p.Reply.Set("Location", elsewhere.URL)
			return status
		})
		if i == 0 {
			n.Start()
		}
		n.AwaitError("siem", strconv.Itoa(status))
	}
	r.AwaitMorePosts(25)
	if d := n.Destination("siem"); d.State != auditfwd.StateDown || d.Pending != 600 || d.Rejected != 0 {
		t.Errorf("%+v", d)
	}
	r.Answer(http.StatusOK)
	n.AwaitCursor("siem")
	if v := n.Judge(r.Entries()); v.Delivered != 600 || v.Resent != 0 || len(n.Dump("--rejected"))+len(elsewhere.Posts()) != 0 {
		t.Errorf("%+v", v)
	}
}

func TestRetryAfterIsWaitedOut(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	r.Decide(func(p *harness.Post) int {
		p.Reply.Set("Retry-After", "3")
		return http.StatusTooManyRequests
	})
	n.Write(1)
	n.Start()
	r.AwaitPosts(2)
	if posts := r.Posts(); posts[1].At.Sub(posts[0].At) < 3*time.Second {
		t.Errorf("it came back after %s", posts[1].At.Sub(posts[0].At))
	}
}

func TestMaxRateIsNotExceeded(t *testing.T) {
	t.Parallel()
	const rate = 100_000
	n, r := deliveringNode(t, "max_rate = '100kB'\ncompression = 'none'\nbatch_size = 50")
	n.Write(400)
	began := time.Now()
	n.Start().AwaitCursor("siem")
	sent := 0
	for _, p := range r.Posts() {
		if allowed := int(p.At.Sub(began).Seconds() * rate); sent > allowed {
			t.Fatalf("%d bytes were sent when %d were allowed", sent, allowed)
		}
		sent += len(p.Wire)
	}
	n.WantOnce(r.Entries())
}

func TestAResentBatchHasTheSameBytesAndKeyAfterAKillAndMoreEvents(t *testing.T) {
	t.Parallel()
	n, r := deliveringNode(t)
	r.Answer(harness.TakeAndHang)
	n.Write(7)
	n.Start()
	r.AwaitPosts(1)
	n.Write(100)
	n.AwaitSpooled()
	n.Kill()
	r.Answer(http.StatusOK)
	n.Once(0)
	posts := r.Posts()
	key := func(i int) string { return posts[i].Header.Get("Idempotency-Key") }
	if len(posts) != 3 || !bytes.Equal(posts[0].Wire, posts[1].Wire) || key(0) != key(1) || key(1) == key(2) {
		t.Fatalf("%d posts, with the keys %q, %q", len(posts), key(0), key(1))
	}
	n.WantAll(r.Entries())
}
