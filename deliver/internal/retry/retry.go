// Package retry decides how long a destination's worker waits after a failure.
package retry

import (
	"math/rand/v2"
	"time"

	"github.com/cenkalti/backoff/v4"
)

const (
	firstWait = 200 * time.Millisecond
	// jitter spreads each wait evenly from half to one and a half times its mean.
	jitter = 0.5
)

// Schedule is the waits of one destination. It never gives up.
type Schedule struct {
	backoff *backoff.ExponentialBackOff
}

// New returns a schedule whose waits double, and with their jitter never exceed longest.
func New(longest time.Duration) *Schedule {
	mean := time.Duration(float64(longest) / (1 + jitter))
	return &Schedule{backoff.NewExponentialBackOff(
		backoff.WithInitialInterval(min(firstWait, mean)), backoff.WithMaxInterval(mean),
		backoff.WithMultiplier(2), backoff.WithRandomizationFactor(jitter), backoff.WithMaxElapsedTime(0),
	)}
}

// Next returns the wait after a failure. retryAfter is what the destination asked for, or 0. A
// server tells every node the same, so a random part is added, lest they all return together.
func (s *Schedule) Next(retryAfter time.Duration) time.Duration {
	wait := s.backoff.NextBackOff()
	if retryAfter > 0 {
		return retryAfter + rand.N(max(wait, retryAfter/4)+1)
	}
	return wait
}

// Reset starts the schedule again after a success.
func (s *Schedule) Reset() { s.backoff.Reset() }
