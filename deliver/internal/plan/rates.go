package plan

import (
	"time"

	"github.com/auditfwd/auditfwd/config"
)

const (
	// Smaller batches say more about fixed costs than about rates.
	smallestSample = 32 << 10
	// linkLead is how many times longer than compressing a batch sending it must take, for the link to be what holds delivery back.
	linkLead = 4
	// A link that takes fewer bytes of text a second than slowLink is probably metered, so it need only be the slower of the two.
	slowLink = 10e6
	// forecastMemory is how far back the rate of draining is taken from, at most.
	forecastMemory = 10 * time.Minute
)

// level chooses the level of compression for "auto". Its rates are in seconds for each byte, or 0 until known.
type level struct{ compressing, sending float64 }

// best reports whether a new batch is compressed hard. One that is not full has no backlog behind it.
func (p *Plan) best(isFull bool) bool {
	switch l := p.level; p.Level {
	case config.CompressionLevelBest:
		return true
	case config.CompressionLevelFast:
		return false
	default:
		lead := float64(linkLead)
		if l.sending > 1.0/slowLink {
			lead = 1
		}
		return !isFull || l.sending == 0 || l.sending > lead*l.compressing
	}
}

// Encoded takes how long encoding took. The shortest time counts, since others include waits for a processor.
func (p *Plan) Encoded(a *Attempt, took time.Duration) {
	isSample := a.Best && a.Size >= smallestSample && took > 0
	if rate := took.Seconds() / float64(a.Size); isSample && (p.level.compressing == 0 || rate < p.level.compressing) {
		p.level.compressing = rate
	}
}

func (l *level) sent(size int, took time.Duration) {
	const weight = 0.125
	switch rate := took.Seconds() / float64(size); {
	case size < smallestSample:
	case l.sending == 0:
		l.sending = rate
	default:
		l.sending += weight * (rate - l.sending)
	}
}

// forecast follows how fast the backlog shrinks, net of new entries, since it was last at its largest.
type forecast struct {
	since   time.Time
	pending uint64
}

// update returns when nothing will be pending, or the zero time if that cannot be told.
func (f *forecast) update(now time.Time, pending uint64) (drained time.Time) {
	const longest = 100 * 365 * 24 * time.Hour
	if pending > 0 && pending < f.pending {
		left := float64(now.Sub(f.since)) * float64(pending) / float64(f.pending-pending)
		drained = now.Add(time.Duration(min(left, float64(longest)))).UTC()
	}
	if pending >= f.pending || now.Sub(f.since) > forecastMemory {
		f.since, f.pending = now, pending
	}
	return drained
}
