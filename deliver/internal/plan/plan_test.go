package plan

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool/entry"
)

var ordinary = event{size: 2000}

func defaults(*Settings) {}

// counts returns how many entries each attempt of a kind had.
func (w *world) counts(kind Kind) (counts []int) {
	for _, a := range w.sent {
		if a.Kind == kind {
			counts = append(counts, len(a.Items))
		}
	}
	return counts
}

func (w *world) drain(t *testing.T, within time.Duration) {
	t.Helper()
	w.run(within, w.isDrained)
	if w.check(); !w.isDrained() {
		t.Fatalf("the cursor is at %d; the last attempts:\n%s", w.plan.Cursor().Seq, w.lastAttempts())
	}
}

func TestOnlyFailuresThatCostTrafficAndAskForNoWaitShrinkABatch(t *testing.T) {
	whole := []int{500, 500, 500, 500, 500, 500, 500, 500, 500, 500, 500}
	for name, c := range map[string]struct {
		link link
		want []int
	}{
		"503":         {link{status: unavailable}, []int{500, 500, 250, 125, 62, 31, 15, 7, 3, 1, 1}},
		"Retry-After": {link{status: busy}, whole},
		"no route":    {link{away: true}, whole},
	} {
		w := newWorld(t.Fatalf, 1, defaults)
		w.link = c.link
		w.append(1000, ordinary)
		w.run(time.Hour, func() bool { return len(w.sent) == len(c.want) })
		if got := w.counts(Entries); !slices.Equal(got, c.want) || w.sent[1].Reconnect || !w.sent[2].Reconnect {
			t.Errorf("%s: the attempts had %v entries, and the third a new connection: %t", name, got, w.sent[2].Reconnect)
		}
	}
}

func TestBatchesSettleBelowTheSizeThatFailsAndGrowBackOnceItPasses(t *testing.T) {
	w := newWorld(t.Fatalf, 1, defaults)
	w.link.limit = 100 * ordinary.size
	w.append(20_000, ordinary)
	w.drain(t, time.Hour)
	if failed := w.plan.Health().Errors; failed > 12 || len(w.sent) > 20_000/50+20 {
		t.Errorf("%d of %d attempts failed", failed, len(w.sent))
	}
	w.link, w.sent = workingLink, nil
	w.append(100_000, ordinary)
	w.drain(t, time.Hour)
	if !slices.Contains(w.counts(Entries), 500) {
		t.Errorf("the largest batch had %d entries", slices.Max(w.counts(Entries)))
	}
}

func TestADayOfFailuresCostsLittleAndItsEndIsSeenWithinFiveMinutes(t *testing.T) {
	for name, c := range map[string]struct {
		status *link
		first  event
		most   int64
	}{
		"401":                    {&link{status: unavailable}, ordinary, 2_000_000},
		"400":                    {&link{status: refused}, ordinary, 4_000_000},
		"401 with a 2 MB entry":  {&link{status: unavailable}, event{size: 2_000_000}, 5_000_000},
		"429 with a Retry-After": {&link{status: busy}, ordinary, 12_000_000},
	} {
		w := newWorld(t.Fatalf, 1, defaults)
		w.link = *c.status
		w.append(1, c.first)
		w.append(5000, ordinary)
		w.run(progress.Day-time.Minute, never)
		if got := w.bytes[startOfWorld]; got > c.most {
			t.Errorf("%s: %d bytes in %d attempts", name, got, len(w.sent))
		}
		w.link = workingLink
		w.drain(t, 6*time.Minute)
		if c := w.plan.Cursor(); c.Rejected > 0 {
			t.Errorf("%s: %d are rejected", name, c.Rejected)
		}
	}
}

func TestAnEntryThatIsLargerThanAnyRequestThatGetsThroughIsNamedAndThenRejected(t *testing.T) {
	for name, c := range map[string]struct {
		later     int
		ownEvents bool
	}{"later entries": {10, false}, "only heartbeats": {0, true}} {
		w := newWorld(t.Fatalf, 1, func(s *Settings) { s.OwnEvents = c.ownEvents })
		w.link.limit = 100_000
		w.append(10, ordinary)
		w.append(1, event{size: 300_000})
		w.append(c.later, ordinary)
		w.run(time.Minute, func() bool { return w.plan.state.Obstacle.Seq != 0 })
		if got := w.plan.state.Obstacle; got.Seq != 11 || got.Bytes != 300_000 {
			t.Errorf("%s: the obstacle is %+v", name, got)
		}
		w.drain(t, 3*time.Minute)
		if got := w.plan.Cursor(); !w.events[11].rejected || got.Rejected != 1 || got.Delivered != uint64(10+c.later) {
			t.Errorf("%s: %d are rejected, and %d delivered", name, got.Rejected, got.Delivered)
		}
	}
}

func TestTheEvidenceAgainstALargeEntryOutlastsCrashes(t *testing.T) {
	for _, size := range []int{20_000, 300_000} {
		w := newWorld(t.Fatalf, 1, defaults)
		w.link.limit = ordinarySize
		w.append(1, event{size: size})
		w.append(10, ordinary)
		for runs := 0; !w.events[1].rejected; runs++ {
			if runs == 40 {
				t.Fatalf("an entry of %d bytes is still in the way; the last attempts:\n%s", size, w.lastAttempts())
			}
			w.run(3*time.Second, never)
			w.now = w.now.Add(time.Minute)
			w.start()
		}
		w.drain(t, time.Minute)
	}
}

func TestALargeEntryThatUsesUpTheBudgetIsRejectedByTheThirdDayButNotForAnOutage(t *testing.T) {
	const budget = 1_000_000
	for _, share := range []float64{0.1, 0.2, 0.3, 0.45, 0.9} {
		for name, c := range map[string]struct {
			fault    link
			rejected bool
		}{"too large": {link{limit: 100_000, tooLarge: unavailable}, true}, "an outage": {link{status: unavailable}, false}} {
			w := newWorld(t.Fatalf, 1, func(s *Settings) { s.Budget = budget })
			w.link = c.fault
			w.append(10, ordinary)
			w.append(1, event{size: int(share * budget * compression)})
			w.append(100, ordinary)
			w.run(2*progress.Day+time.Hour, never)
			if !c.rejected {
				w.link = workingLink
				w.run(2*progress.Day, never)
			}
			if w.check(); !w.isDrained() || w.events[11].rejected != c.rejected {
				t.Errorf("%s, with %g of the budget: the cursor is at %d, and it is rejected: %t", name, share, w.plan.Cursor().Seq, w.events[11].rejected)
			}
		}
	}
}

func TestALargeEntryThatGetsRetryAfterIsRejectedTooAndTheWaitsAreKept(t *testing.T) {
	w := newWorld(t.Fatalf, 1, defaults)
	w.link = link{limit: 100_000, tooLarge: busy}
	w.append(1, event{size: 300_000})
	w.append(10, ordinary)
	var failed uint64
	var notBefore time.Time
	for sent := 0; !w.isDrained(); sent = len(w.sent) {
		if w.now.Sub(startOfWorld) > time.Hour {
			t.Fatalf("it is still in the way; the last attempts:\n%s", w.lastAttempts())
		}
		w.step(w.now.Add(time.Hour))
		if len(w.sent) > sent && w.now.Before(notBefore) {
			t.Fatalf("attempt %d went %s early", sent, notBefore.Sub(w.now))
		}
		if errors := w.plan.Health().Errors; errors > failed {
			failed, notBefore = errors, w.now.Add(busy.RetryAfter)
		}
	}
}

func TestAnEntryIsNotRejectedUnlessASmallerRequestGotThroughAfterItsLastFailure(t *testing.T) {
	for proofs := 1; proofs < sizeProofs; proofs++ {
		w := newWorld(t.Fatalf, 1, defaults)
		w.link.limit = 100_000
		w.append(1, event{size: 300_000})
		w.append(10, ordinary)
		w.run(time.Hour, func() bool { return w.plan.state.Obstacle.Proofs == proofs })
		w.stop()
		w.start()
		w.link = link{status: unavailable}
		w.run(time.Hour, never)
		w.link = workingLink
		if w.drain(t, time.Hour); w.events[1].rejected {
			t.Errorf("an outage after %d proofs had it rejected", proofs)
		}
	}
}

func TestASizeThatGotThroughIsRememberedAfterARestart(t *testing.T) {
	w := newWorld(t.Fatalf, 1, defaults)
	w.append(1, event{size: 600_000})
	w.drain(t, time.Minute)
	w.stop()
	w.start()
	w.link.limit = 100_000
	w.append(1, event{size: 150_000})
	w.append(10, ordinary)
	if w.run(longFailure-time.Minute, never); w.events[2].rejected {
		t.Error("an entry that is smaller than one that got through was soon rejected")
	}
}

func TestALargeEntryThatFailsWithNothingBehindItCostsLittleAndHoldsUpNothingThatComesLater(t *testing.T) {
	for name, fault := range map[string]link{"it is refused": workingLink, "everything gets 401": {status: unavailable}} {
		for _, ownEvents := range []bool{false, true} {
			w := newWorld(t.Fatalf, 1, func(s *Settings) { s.OwnEvents = ownEvents })
			w.link = fault
			w.append(1, event{size: 3_000_000, poison: true})
			if w.run(progress.Day-time.Minute, never); len(w.counts(Entries)) > 15 {
				t.Errorf("%s: it was sent %d times in a day", name, len(w.counts(Entries)))
			}
			w.link = workingLink
			w.append(1, ordinary)
			w.drain(t, 6*time.Minute)
		}
	}
}

func TestAReceiverThatFailsInARhythmGetsEveryLargeEntry(t *testing.T) {
	for rhythm := 2; rhythm <= 5; rhythm++ {
		w := newWorld(t.Fatalf, 1, defaults)
		w.link.rhythm = rhythm
		for size := 70_000; size < 80_000; size += 1000 {
			w.append(1, event{size: size})
			w.append(6, ordinary)
		}
		if w.drain(t, progress.Day); w.plan.Cursor().Rejected > 0 {
			t.Errorf("with one request in %d getting through, %d are rejected", rhythm, w.plan.Cursor().Rejected)
		}
	}
}

func TestAWindowCostsLittleMoreThanOneBatchOnASlowLinkThatIsCut(t *testing.T) {
	var bytes []int64
	for _, window := range []int{1, 8} {
		w := newWorld(t.Fatalf, 1, func(s *Settings) { s.MaxInFlight, s.Concurrent = window, true })
		w.link.cutAfter = 10 * time.Second
		w.append(50_000, ordinary)
		w.drain(t, time.Hour)
		bytes = append(bytes, w.bytes[startOfWorld])
	}
	if bytes[1] > bytes[0]*115/100 {
		t.Errorf("one batch and eight in flight took %v bytes", bytes)
	}
}

func TestCrashesWhileOfflineUseNoneOfTheBudget(t *testing.T) {
	w := newWorld(t.Fatalf, 1, func(s *Settings) { s.Budget = 200_000 })
	w.link = link{away: true}
	w.append(1000, ordinary)
	for range 5 {
		w.run(time.Millisecond, never)
		w.start()
	}
	if got := w.plan.state.Traffic.Bytes; got != 0 || len(w.sent) != 5 {
		t.Errorf("%d attempts are charged %d bytes", len(w.sent), got)
	}
}

func TestOrdinaryEntriesArriveInOrderOverAFlakyLink(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(t.Fatalf, seed, defaults)
		w.link.flaky = 0.7
		w.append(300, event{size: ordinarySize})
		w.drain(t, progress.Day)
		if probes := len(w.counts(Probe)); probes > 0 || w.plan.Cursor().Rejected > 0 {
			t.Fatalf("%d entries went out of order, and %d are rejected", probes, w.plan.Cursor().Rejected)
		}
	}
}

func TestAWindowFallsBackToOneBatchAndResendsOnlyWhatFailed(t *testing.T) {
	w := newWorld(t.Fatalf, 1, func(s *Settings) { s.MaxInFlight, s.Concurrent = 8, true })
	w.append(10_000, ordinary)
	w.run(time.Minute, func() bool { return len(w.flights) == 8 })
	for i := range w.flights {
		if f := &w.flights[i]; f.From == 1 {
			f.outcome.Err, f.ends = errCut, w.now.Add(time.Minute)
		}
	}
	slices.SortFunc(w.flights, func(a, b flight) int { return a.ends.Compare(b.ends) })
	w.run(2*time.Minute, func() bool { return len(w.sent) > 8 })
	w.run(time.Millisecond, never)
	if c := w.plan.Cursor(); c.Seq != 0 || len(w.flights) != 1 || w.flights[0].From != 1 {
		t.Fatalf("the cursor is at %d, with %d batches under way", c.Seq, len(w.flights))
	}
	w.run(time.Minute, func() bool { return len(w.flights) > 1 })
	if c := w.plan.Cursor(); c.Seq != 4000 || len(w.flights) < 2 {
		t.Errorf("after a success the cursor is at %d, with %d batches under way", c.Seq, len(w.flights))
	}
	if w.drain(t, time.Hour); len(w.sent) != 21 {
		t.Errorf("%d attempts for 20 batches", len(w.sent))
	}
}

func TestASpentBudgetLeavesRoomForUrgentEntriesAndHeartbeatsUntilTheNextDay(t *testing.T) {
	const budget = 1_000_000
	w := newWorld(t.Fatalf, 1, func(s *Settings) { s.Budget, s.HasUrgent, s.OwnEvents = budget, true, true })
	w.append(7000, ordinary)
	w.run(time.Hour, func() bool { return w.plan.state.Traffic.Spent })
	w.run(time.Second, never)
	settled := w.plan.Cursor().Seq
	if got := w.bytes[startOfWorld]; got > budget || got < budget*98/100 {
		t.Errorf("the backlog took %d bytes", got)
	}
	w.start()
	w.run(12*time.Hour, never)
	w.append(1, event{size: 900_000, urgent: true}) // which does not fit
	w.append(1, event{size: 2000, urgent: true})
	w.run(2*time.Second, never)
	if w.check(); w.events[7002].ahead != 1 || len(w.counts(Heartbeat)) < 50 || w.plan.Cursor().Seq != settled {
		t.Errorf("%d urgent entries and %d heartbeats went, and the cursor to %d", w.events[7002].ahead, len(w.counts(Heartbeat)), w.plan.Cursor().Seq)
	}
	if w.drain(t, 13*time.Hour); w.events[7002].inTurn != 1 {
		t.Error("the urgent entry did not go in its turn")
	}
}

func TestAnUrgentEntryPassesABacklogThatIsWaitingForARetry(t *testing.T) {
	w := newWorld(t.Fatalf, 1, func(s *Settings) { s.HasUrgent = true })
	w.link = link{status: unavailable}
	w.append(1000, ordinary)
	w.run(time.Hour, never)
	w.run(time.Minute, func() bool { return !w.plan.Busy() })
	w.link = workingLink
	w.append(1, event{size: 2000, urgent: true})
	if w.run(time.Millisecond, never); w.events[1001].ahead != 1 {
		t.Error("it waited")
	}
}

func TestAutoCompressesHardUnlessThatHoldsDeliveryBack(t *testing.T) {
	for name, c := range map[string]struct {
		level                config.CompressionLevel
		compressing, sending time.Duration
		want                 []bool
	}{
		"a slow link":       {"", 5 * time.Millisecond, 50 * time.Millisecond, []bool{true, true, true}},
		"a fast link":       {"auto", 5 * time.Millisecond, 5 * time.Millisecond, []bool{true, false, true}},
		"a small processor": {"auto", time.Second, 2 * time.Second, []bool{true, true, true}},
		"a processor that is slower than the link": {"auto", time.Second, time.Second / 2, []bool{true, false, true}},
		"fast": {"fast", time.Millisecond, time.Second, []bool{false, false, false}},
		"best": {"best", time.Second, time.Millisecond, []bool{true, true, true}},
	} {
		w := newWorld(t.Fatalf, 1, func(s *Settings) { s.Level = c.level })
		w.plan.Encoded(&Attempt{Size: 1_000_000, Batch: progress.Batch{Best: true}}, c.compressing)
		first := w.plan.best(true)
		w.plan.level.sent(1_000_000, c.sending)
		if got := []bool{first, w.plan.best(true), w.plan.best(false)}; !slices.Equal(got, c.want) {
			t.Errorf("%s: two full batches and a partial one were compressed hard: %v", name, got)
		}
	}
}

func TestAResendKeepsItsLevelAndItsStampUntilThatIsOld(t *testing.T) {
	for age, kept := range map[time.Duration]bool{time.Minute: true, 72 * time.Hour: false, -72 * time.Hour: false} {
		w := newWorld(t.Fatalf, 1, func(s *Settings) { s.Stamped, s.Level = true, "best" })
		w.append(500, ordinary)
		w.run(time.Millisecond, never)
		w.now, w.settings.Level = w.now.Add(age), "fast"
		w.start()
		w.run(time.Millisecond, never)
		if first, again := w.sent[0], w.sent[1]; first.Stamp.IsZero() || again.Stamp.Equal(first.Stamp) != kept || !again.Best {
			t.Errorf("after %s the stamp went from %s to %s, and hard compression is %t", age, first.Stamp, again.Stamp, again.Best)
		}
	}
}

func TestASlowUploadIsNotDownUntilItStopsOrAnAttemptFails(t *testing.T) {
	w := newWorld(t.Fatalf, 1, defaults)
	w.link = link{status: unavailable}
	w.append(500, ordinary)
	w.run(time.Millisecond, never)
	w.plan.Moved(startOfWorld.Add(time.Second))
	want := startOfWorld.Add(time.Second + w.settings.ReportInterval)
	w.run(10*time.Second, never)
	if w.plan.Moved(w.now); !w.plan.Health().DownAt.Equal(want) {
		t.Errorf("it is down from %s, want %s", w.plan.Health().DownAt, want)
	}
}

func TestASinglePassGoesOnWhileCutBatchesCanShrinkAndElseEndsWhenTheDestinationIsDown(t *testing.T) {
	for name, c := range map[string]struct {
		link    link
		drained bool
	}{"a link that cuts large batches": {link{limit: 10_000}, true}, "503": {link{status: unavailable}, false}, "always cut": {link{flaky: 1, limit: math.MaxInt}, false}} {
		w := newWorld(t.Fatalf, 1, func(s *Settings) { s.Once, s.ReportInterval = true, time.Second })
		w.link = c.link
		w.append(500, ordinary)
		w.plan.Finish()
		for !w.step(w.now.Add(time.Hour)) {
			if w.now.Sub(startOfWorld) > 10*time.Minute {
				t.Fatalf("%s: it does not end", name)
			}
		}
		if w.isDrained() != c.drained {
			t.Errorf("%s: it ended with the cursor at %d", name, w.plan.Cursor().Seq)
		}
	}
}

func TestTheForecastIsNetOfNewEntries(t *testing.T) {
	var f forecast
	f.update(startOfWorld, 1000)
	if got := f.update(startOfWorld.Add(time.Minute), 900); !got.Equal(startOfWorld.Add(10 * time.Minute)) {
		t.Errorf("a backlog that shrinks by a tenth in a minute is gone at %s", got)
	}
	if got := f.update(startOfWorld.Add(2*time.Minute), 1100); !got.IsZero() {
		t.Errorf("one that grows is gone at %s", got)
	}
}

func TestACursorWithoutAWindowGoesOnWithItsBatchAndSkipsWhatWentAhead(t *testing.T) {
	rejection := &cursor.Notice{Losses: []entry.Loss{{Reason: entry.Rejected, FirstSeq: 3, LastSeq: 3}}}
	for name, c := range map[string]struct {
		flight cursor.Flight
		tally  uint64
		want   []int
	}{"a batch": {cursor.Flight{Last: 4}, 2, []int{2, 1, 4}}, "a notice": {cursor.Flight{Last: 3, Notice: rejection}, 3, []int{2, 4}}} {
		w := newWorld(t.Fatalf, 1, defaults)
		w.append(10, ordinary)
		w.events[1].inTurn, w.events[2].inTurn = 1, 1
		w.events[6].inTurn = 1
		account := &cursor.Account{Tallies: []cursor.Tally{{SpoolID: "sp00l", First: 1, Last: c.tally}}}
		w.save(cursor.Cursor{Seq: 2, Covered: 2, Flight: &c.flight, Ahead: 6, Account: account})
		w.start()
		w.drain(t, time.Minute)
		tallies := w.plan.Cursor().Account.Tallies
		if got := w.counts(Entries); !slices.Equal(got, c.want) || len(tallies) != 1 || tallies[0].Last != 10 {
			t.Errorf("%s: the batches had %v entries, and the tallies are %+v", name, got, tallies)
		}
	}
}

func TestALongReplayCarriesHeartbeats(t *testing.T) {
	w := newWorld(t.Fatalf, 1, func(s *Settings) { s.OwnEvents = true })
	w.append(50_000, ordinary)
	w.drain(t, time.Hour)
	w.plan.Rewind(0)
	w.sent = nil
	start := w.now
	w.drain(t, time.Hour)
	with := slices.DeleteFunc(w.sent, func(a *Attempt) bool { return a.Heartbeat == nil })
	if took := w.now.Sub(start); len(with) < int(took/w.settings.HeartbeatInterval)-1 || len(with) == 0 {
		t.Errorf("%d heartbeats in %s", len(with), took)
	}
}

func TestHeartbeatsNameTheSourcesAndTheWindowAndALastOneGoesIfEitherNeedsIt(t *testing.T) {
	for name, c := range map[string]struct {
		state  health.State
		window int
		want   []string
	}{
		"all is well":    {health.OK, 1, nil},
		"a source fails": {health.Failed, 1, []string{`"sources":[{"name":"log","state":"failing","since":"2026-03-01T00:00:00Z"}],"destination"`}},
		"a window":       {health.OK, 8, []string{`"max_in_flight":8,`, `"max_in_flight":8,`}},
	} {
		w := newWorld(t.Fatalf, 1, func(s *Settings) {
			s.OwnEvents, s.MaxInFlight, s.Concurrent = true, c.window, true
			s.Sources = func() []health.Source { return []health.Source{{Name: "log", State: c.state, Since: startOfWorld}} }
		})
		w.append(2000, ordinary)
		w.drain(t, 30*time.Second)
		w.plan.Finish()
		w.run(time.Minute, func() bool { return w.step(w.now.Add(time.Minute)) })
		with := slices.DeleteFunc(w.sent, func(a *Attempt) bool { return a.Heartbeat == nil })
		if !slices.EqualFunc(with, c.want, func(a *Attempt, part string) bool { return strings.Contains(a.Heartbeat.Text, part) }) {
			t.Errorf("%s: %d heartbeats, want %q", name, len(with), c.want)
		}
	}
}

func TestRelayedEntriesAreHolesInTheTallyUnlessTheyAreDeclaredLost(t *testing.T) {
	w := newWorld(t.Fatalf, 1, defaults)
	w.link.itemises = true
	w.append(5, event{size: 2000, relayed: true})
	w.append(1, event{size: 2000, relayed: true, poison: true})
	w.append(2, event{filtered: true})
	w.append(3, ordinary)
	w.drain(t, time.Minute)
	if c := w.plan.Cursor(); c.Delivered != 8 || c.Account.Tallies[0].Filtered != 7 || c.Account.Tallies[0].Relayed != 5 {
		t.Errorf("%d are delivered, and the tallies are %+v", c.Delivered, c.Account.Tallies)
	}
}

func TestAHubsOwnEntryComesWithTheCountOfThoseThatItRelayed(t *testing.T) {
	w := newWorld(t.Fatalf, 1, func(s *Settings) { s.OwnEvents, s.HeartbeatInterval = true, time.Hour })
	for _, e := range []event{ordinary, {size: 2000, relayed: true}, ordinary} {
		w.append(5, e)
		w.drain(t, time.Minute)
	}
	if len(w.sent) != 3 || w.sent[0].Heartbeat != nil || w.sent[1].Heartbeat != nil || w.sent[2].Heartbeat == nil {
		t.Errorf("only the last of three batches should have a heartbeat:\n%s", w.lastAttempts())
	}
}

func TestABatchWithOnlyANoteIsSentUntilItIsTaken(t *testing.T) {
	w := newWorld(t.Fatalf, 1, defaults)
	w.link.status = refused
	w.append(3, event{filtered: true, noted: true})
	if w.run(time.Hour, never); w.isDrained() || len(w.sent) < 2 || len(w.sent) > 100 {
		t.Errorf("%d attempts took the cursor to %d", len(w.sent), w.plan.Cursor().Seq)
	}
	w.link = workingLink
	w.drain(t, 6*time.Minute)
}

func TestBatchesGrowOnlyWhereTheRoundTripCountsAndAResendKeepsItsRange(t *testing.T) {
	for took, want := range map[time.Duration]int{10 * time.Millisecond: 4, time.Second: 32, 5 * time.Second: 8, 20 * time.Second: 4} {
		w := newWorld(t.Fatalf, 1, func(s *Settings) { s.Grows, s.MaxBatchBytes = true, 64<<20 })
		w.append(100, event{size: 1 << 20})
		w.run(time.Millisecond, never)
		w.flights[0].outcome.Took = took
		w.run(time.Minute, func() bool { return len(w.sent) == 2 })
		_, prepares := w.plan.Upcoming(w.now)
		w.start()
		w.run(time.Millisecond, never)
		if got := w.counts(Entries); !slices.Equal(got, []int{4, want, want}) || !prepares {
			t.Errorf("after %s the batches had %v MiB, and the next was prepared: %t", took, got, prepares)
		}
	}
}
