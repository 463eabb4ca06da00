package plan

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/progress"
)

func drawSettings(t *rapid.T) func(*Settings) {
	return func(s *Settings) {
		s.BatchSize = rapid.SampledFrom([]int{1, 3, 20, 500}).Draw(t, "batch_size")
		s.MaxInFlight = rapid.SampledFrom([]int{1, 1, 2, 8}).Draw(t, "max_in_flight")
		s.Concurrent = s.MaxInFlight > 1 || rapid.Bool().Draw(t, "concurrent")
		s.Budget = rapid.SampledFrom([]int64{0, 0, 300_000, 3_000_000}).Draw(t, "daily_budget")
		s.Grows = rapid.Bool().Draw(t, "grows")
		s.OwnEvents, s.HasUrgent = rapid.Bool().Draw(t, "own_events"), rapid.Bool().Draw(t, "urgent")
		s.HeartbeatInterval = rapid.SampledFrom([]time.Duration{20 * time.Second, time.Hour}).Draw(t, "heartbeat_interval")
	}
}

// drawPassingLink returns a link that can take one ordinary entry.
func drawPassingLink(t *rapid.T) link {
	return link{
		limit:    rapid.SampledFrom([]int{ordinarySize, 100_000, math.MaxInt}).Draw(t, "limit"),
		tooLarge: rapid.SampledFrom([]*wire.Failure{nil, tooLarge, unavailable, busy}).Draw(t, "too large"),
		flaky:    rapid.SampledFrom([]float64{0, 0, 0.2, 0.5}).Draw(t, "flaky"),
		itemises: rapid.Bool().Draw(t, "itemises"), stops: rapid.IntRange(0, 3).Draw(t, "stops") == 0,
		refusesNotices: rapid.IntRange(0, 7).Draw(t, "refuses notices") == 0,
	}
}

func drawEvents(t *rapid.T, w *world) {
	count := rapid.IntRange(1, 60).Draw(t, "count")
	e := event{size: rapid.IntRange(noticeSize/2, ordinarySize).Draw(t, "size")}
	e.relayed = rapid.IntRange(0, 3).Draw(t, "relayed") == 0
	switch rapid.IntRange(0, 7).Draw(t, "kind") {
	case 0:
		e.filtered, e.noted = true, rapid.Bool().Draw(t, "noted")
	case 1:
		e.urgent = true
	case 2:
		e.poison, e.urgent = true, rapid.Bool().Draw(t, "urgent")
	case 3:
		count = rapid.IntRange(1, 2).Draw(t, "huge count")
		e.size, e.urgent = rapid.SampledFrom([]int{20_000, 2_000_000, 9_000_000}).Draw(t, "huge size"), rapid.Bool().Draw(t, "urgent")
	}
	w.append(count, e)
}

// check holds at every moment.
func (w *world) check() {
	c := w.plan.Cursor()
	for seq, e := range w.events {
		switch {
		case seq == 0:
		case uint64(seq) <= c.Seq && e.inTurn+e.declared == 0 && !e.filtered:
			w.fatalf("the cursor is at %d, but entry %d is not accounted for: %+v", c.Seq, seq, e)
		case e.confirmedLost && e.inTurn+e.ahead > 0:
			w.fatalf("entry %d is both delivered and counted as lost", seq)
		case e.rejected && !e.poison && e.size <= ordinarySize && !w.hasRefusedAll:
			w.fatalf("entry %d was rejected, though nothing is wrong with it", seq)
		}
	}
	inOrder := 0
	for _, f := range w.flights {
		if f.Kind != Urgent {
			inOrder++
		}
	}
	if inOrder > w.settings.MaxInFlight || !w.settings.Concurrent && len(w.flights) > 1 {
		w.fatalf("%d attempts are under way", len(w.flights))
	}
	// Each crash may forget a hundredth of the budget.
	budget := w.settings.Budget
	for day, bytes := range w.bytes {
		if budget > 0 && bytes > budget+budget/10+int64(w.runs-1)*budget/100 {
			w.fatalf("%d bytes on %s", bytes, day)
		}
	}
	for _, tally := range c.Account.Tallies {
		w.checkTally(tally.First, tally.Last, tally.Filtered)
	}
}

// checkTally allows for filtered or relayed entries that were evicted, and so declared lost.
func (w *world) checkTally(first, last, filtered uint64) {
	var certain, possible uint64
	for _, e := range w.events[first : last+1] {
		if e.filtered || e.relayed && e.inTurn > 0 {
			possible++
		}
		if (e.filtered || e.relayed) && e.declared == 0 {
			certain++
		}
	}
	if filtered < certain || filtered > possible {
		w.fatalf("the tally of %d to %d has %d filtered, want %d to %d", first, last, filtered, certain, possible)
	}
}

func TestEveryEntryIsAccountedForAndDeliveryEndsOnceAnOrdinaryEntryGetsThrough(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t.Fatalf, rapid.Uint64().Draw(t, "seed"), drawSettings(t))
		t.Repeat(map[string]func(*rapid.T){
			"":            func(*rapid.T) { w.check() },
			"append":      func(t *rapid.T) { drawEvents(t, w) },
			"append more": func(t *rapid.T) { drawEvents(t, w) },
			"mend":        func(t *rapid.T) { w.link = drawPassingLink(t) },
			"break": func(t *rapid.T) {
				w.link = rapid.SampledFrom([]link{{away: true}, {status: unavailable}, {status: busy}, {status: refused}, {flaky: 1, limit: math.MaxInt}}).Draw(t, "fault")
				w.hasRefusedAll = w.hasRefusedAll || w.link.status == refused
			},
			"take steps": func(t *rapid.T) {
				for range rapid.IntRange(1, 20).Draw(t, "steps") {
					w.step(w.now.Add(time.Minute))
				}
			},
			"pass time": func(t *rapid.T) {
				w.run(rapid.SampledFrom([]time.Duration{time.Second, time.Minute, 20 * time.Minute}).Draw(t, "time"), never)
			},
			"evict":   func(t *rapid.T) { w.first = rapid.Uint64Range(w.first, uint64(len(w.events))).Draw(t, "first") },
			"crash":   func(*rapid.T) { w.start() },
			"restart": func(*rapid.T) { w.stop(); w.start() },
			"replay": func(t *rapid.T) {
				w.stop()
				w.start()
				if seq := w.plan.Cursor().Seq; seq >= w.first {
					w.plan.Rewind(rapid.Uint64Range(w.first-1, seq-1).Draw(t, "seq"))
					w.checkpoint()
				}
			},
		})
		// Later entries are what shows that a destination works, so a node has to go on collecting a few.
		w.link = drawPassingLink(t)
		last, period := uint64(len(w.events)-1), time.Hour
		if w.settings.Budget > 0 {
			period = progress.Day
		}
		for periods := 0; w.plan.Cursor().Seq < last; periods++ {
			if periods == 1000 {
				t.Fatalf("the cursor is stuck at %d of %d, over %+v; the last attempts:\n%s", w.plan.Cursor().Seq, last, w.link, w.lastAttempts())
			}
			w.append(5, event{size: 1000})
			w.run(period, func() bool { return w.plan.Cursor().Seq >= last })
		}
		w.check()
	})
}

func TestADestinationThatRefusesEverythingHasNothingRejected(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := newWorld(t.Fatalf, rapid.Uint64().Draw(t, "seed"), drawSettings(t))
		w.settings.Budget = 0
		w.start()
		w.link = rapid.SampledFrom([]link{{status: unavailable}, {status: refused}, {flaky: 1, limit: math.MaxInt}}).Draw(t, "fault")
		for range 5 {
			drawEvents(t, w)
			w.run(progress.Day/24, never)
		}
		if c := w.plan.Cursor(); c.Rejected+c.Delivered > 0 {
			t.Fatalf("%d are rejected, and %d delivered", c.Rejected, c.Delivered)
		}
	})
}
