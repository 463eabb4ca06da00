package plan

import "time"

// How many successes must follow before a size that failed is tried again.
const (
	bisecting   = 2 // after a refusal, which is about an entry and not the size
	afterFailed = 4
	afterTooBig = 256
	maxPatience = 1024
)

// size is the one rule for how much a request carries. A failure halves it. Successes double it, but
// only after a wait, which grows each time that the larger size fails again. So it settles below the
// size that fails. A success at that size shows that the size was not the cause, and ends the wait.
type size struct {
	limit, failed  int // in bytes; 0 is none
	wait, patience int
	grown          bool
}

// within returns the limit, or configured if that is lower.
func (s *size) within(configured int) int {
	if s.limit == 0 {
		return configured
	}
	return min(s.limit, configured)
}

func (s *size) shrink(failed, patience int) {
	if s.grown {
		patience = min(max(patience, 4*s.patience), maxPatience)
	}
	*s = size{limit: max(s.within(failed/2), 1), failed: failed, wait: patience, patience: patience}
}

func (s *size) grow(sent int) {
	const unlimited = 1 << 30
	if sent >= s.failed {
		s.wait, s.patience = 0, 0
	}
	s.wait--
	s.grown = s.wait <= 0
	if s.grown && s.limit > 0 {
		s.limit = min(2*max(s.limit, sent), unlimited)
	}
}

// firstGrown is where batches that grow begin.
const firstGrown = 4 << 20

// grownAfter returns the size that keeps the link busy for several round trips, judged by one batch. It
// is 0 for a link that is so fast, or so narrow, that a larger batch would gain nothing.
func grownAfter(size int, took time.Duration) int {
	if took < 250*time.Millisecond || took > 5*time.Second {
		return 0
	}
	return int(float64(size) * min(8, 10/took.Seconds()))
}

// lane is a sequence of attempts whose failures are counted together.
type lane struct {
	size size
	// failures counts those since the last success, and costly the ones that cost traffic and asked for no wait.
	failures, costly int
}

func (p *Plan) laneOf(a *Attempt) *lane {
	if a.Kind == Urgent {
		return &p.urgent.lane
	}
	return &p.inOrder
}
