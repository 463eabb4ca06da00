package retry

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

const reportInterval = 15 * time.Second

func TestWaitsGrowAndNeverExceedTheLongest(t *testing.T) {
	s := New(reportInterval)
	var waits []time.Duration
	for range 1000 {
		waits = append(waits, s.Next(0))
	}
	if s.Reset(); waits[0] > time.Second || s.Next(0) > time.Second || slices.Min(waits[10:]) < reportInterval/4 || slices.Max(waits) > reportInterval {
		t.Errorf("the waits are %v, up to %v", waits[:12], slices.Max(waits))
	}
}

// storm is how a fleet's return looks to its control plane.
type storm struct {
	requests int
	// peak is the most requests in one second, after the first, in which all nodes return.
	peak    int
	drained time.Duration
}

func (s storm) String() string {
	return fmt.Sprintf("%d requests, at most %d a second; drained in %v", s.requests, s.peak, s.drained.Round(time.Second))
}

// The fleet's nodes each have a backlog, and the server takes so many batches a second.
const nodes, backlog, capacity = 10_000, 20, 500

// returnAtOnce plays the fleet on a virtual clock, whose tick is one round trip. newWait gives each
// node its wait after a refusal, and what it does after a success.
func returnAtOnce(newWait func() (next func() time.Duration, reset func())) (s storm) {
	const tick, ticksPerSecond = 50 * time.Millisecond, 20
	type node struct {
		left  int
		next  func() time.Duration
		reset func()
	}
	due := map[int][]*node{}
	for range nodes {
		next, reset := newWait()
		due[0] = append(due[0], &node{backlog, next, reset})
	}
	for now, inSecond, tokens := 0, 0, 0; len(due) > 0 && s.drained < 24*time.Hour; now++ {
		if now%ticksPerSecond == 0 {
			inSecond = 0
		}
		tokens = min(tokens+capacity/ticksPerSecond, capacity)
		for _, n := range due[now] {
			wait := tick
			if tokens == 0 {
				wait += n.next()
			} else {
				tokens, n.left = tokens-1, n.left-1
				n.reset()
			}
			if at := now + int(wait/tick); n.left > 0 {
				due[at] = append(due[at], n)
			}
		}
		s.requests, s.drained, inSecond = s.requests+len(due[now]), time.Duration(now)*tick, inSecond+len(due[now])
		if delete(due, now); now >= ticksPerSecond {
			s.peak = max(s.peak, inSecond)
		}
	}
	return s
}

func TestTenThousandNodesThatReturnAtOnceAreSpreadAndAllDrain(t *testing.T) {
	const retryAfter, least = 30 * time.Second, nodes * backlog / capacity * time.Second
	inStep := returnAtOnce(func() (func() time.Duration, func()) { return func() time.Duration { return retryAfter }, func() {} })
	t.Logf("Retry-After obeyed to the letter: %v", inStep)
	for _, asked := range []time.Duration{0, retryAfter} {
		s := returnAtOnce(func() (func() time.Duration, func()) {
			schedule := New(reportInterval)
			for range 100 { // the outage
				schedule.Next(0)
			}
			return func() time.Duration { return schedule.Next(asked) }, schedule.Reset
		})
		t.Logf("Retry-After %v: %v; the least possible is %v", asked, s, least)
		if s.peak > inStep.peak/2 || s.drained > inStep.drained/4 {
			t.Error("they came in step")
		}
	}
}
