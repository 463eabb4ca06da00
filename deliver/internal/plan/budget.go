package plan

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/naming"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// ErrNotNow is Launch's refusal of an attempt that the budget has no room for. Next says what to do instead.
var ErrNotNow = errors.New("the budget has no room for the attempt")

// requestCost is about what a request takes beside its body, with a new connection and the answer.
const requestCost = 6 << 10

// Count takes the bytes that have moved since the last call.
func (p *Plan) Count(now time.Time, bytes int64) {
	t := &p.state.Traffic
	*t = t.On(now)
	t.Total += bytes
	t.Bytes += bytes
	p.unsavedBytes += bytes
	p.dirty = p.dirty || p.owesTraffic()
}

// owesTraffic reports whether a crash would forget more than a hundredth of the budget.
func (p *Plan) owesTraffic() bool { return p.Budget > 0 && p.unsavedBytes > p.Budget/100 }

// Launch puts an encoded attempt under way. With any error but ErrNotNow, the attempt has failed
// without being sent, and that error is its answer.
func (p *Plan) Launch(now time.Time, a *Attempt) error {
	p.lastKind = a.Kind
	if a.Heartbeat != nil && a.Heartbeat.Self == p.Self && a.Heartbeat.Number > p.heartbeats {
		p.heartbeats = a.Heartbeat.Number
		p.nextHeartbeat = now.Add(p.HeartbeatInterval)
		p.saidLast = p.finishing && a.Kind == Heartbeat
	}
	err := p.admit(a)
	if errors.Is(err, ErrNotNow) {
		return err
	}
	lane := p.laneOf(a)
	a.failuresBefore, a.beside = lane.failures, len(p.flying)
	a.Reconnect = lane.failures >= 2 || p.health.wasUnanswered
	p.draining, p.health.wasUnanswered = false, false
	p.flying = append(p.flying, a)
	if a.Kind == Urgent {
		p.dirty = p.dirty || a.Last > p.urgent.sentUpTo
		p.urgent.sentUpTo = max(p.urgent.sentUpTo, a.Last)
		return err
	}
	if saved := p.batchAt(a.From); a.Kind <= Probe && (saved == nil || *saved != a.Batch) {
		p.place(a.Batch)
	}
	if a.Kind == Entries {
		p.stamp, p.sentUpTo = a.Stamp, max(p.sentUpTo, a.Last)
	}
	p.width.launchedAt = now
	p.beginTrying(now)
	return err
}

// Claim reports whether a launched attempt may go under the plain name of b, once the cursor is saved.
func (p *Plan) Claim(a *Attempt, b *wire.Batch, digest naming.Digest) bool {
	if a.Kind > Probe {
		// A lone heartbeat's name holds its run's id, so only another destination could use it too.
		return a.Kind == Heartbeat && p.state.Names.Place != ""
	}
	owns, changed := naming.Claim(&p.state.Names, b, digest, p.cursor.Seq, len(p.state.Window))
	p.dirty = p.dirty || changed
	return owns
}

// admit checks an attempt against the budget, and prepares for a smaller one or a wait if it does not fit.
func (p *Plan) admit(a *Attempt) error {
	a.Allowance = math.MaxInt64
	if err := p.provenTooLarge(a); err != nil || p.Budget == 0 {
		return err
	}
	limit, reserve := p.Budget, p.Budget/10
	switch {
	case a.Kind == Heartbeat && p.HasUrgent:
		limit += reserve / 2 // so that heartbeats leave room for urgent entries
	case a.Kind == Heartbeat || a.Kind == Urgent:
		limit += reserve
	}
	used := p.state.Traffic.Bytes + p.reserved()
	a.Allowance = p.Budget + reserve - used
	switch cost := p.cost(a); {
	case used+cost <= limit:
		return nil
	case p.Busy():
		p.draining = true // what they really cost is known once they end
	case len(a.Items) > 1:
		p.laneOf(a).size.shrink(a.Size, 0)
	case a.Kind == Urgent && a.Size > ordinarySize:
		p.state.Urgent = a.Last // smaller ones may still fit
	case cost > p.Budget && a.Kind != Heartbeat && a.Kind != Notice:
		return &wire.Failure{Verdict: wire.TooLarge, Err: fmt.Errorf("an entry of %d bytes is above daily_budget (%s); raise that", a.Wire, config.Size(p.Budget))}
	case a.Kind == Urgent:
		p.urgent.spentOn = p.state.Traffic.Day
	default:
		p.dirty = p.dirty || !p.state.Traffic.Spent
		p.state.Traffic.Spent = true
		if a.Kind == Entries && len(a.Items) == 1 && a.Size > ordinarySize {
			p.state.Obstacle.Seq, p.state.Obstacle.Bytes = a.Items[0].Seq, a.Size
		}
	}
	return ErrNotNow
}

// affords reports whether today's budget has room for another attempt like a.
func (p *Plan) affords(a *Attempt) bool {
	return p.Budget == 0 || p.state.Traffic.Bytes+p.cost(a) <= p.Budget
}

// cost is what an attempt is expected to take. TLS adds under a hundredth to a body.
func (p *Plan) cost(a *Attempt) int64 {
	return int64(a.Wire+a.Wire/100) + min(requestCost, p.Budget/50)
}

// reserved is the cost of the attempts under way.
func (p *Plan) reserved() (bytes int64) {
	for _, a := range p.flying {
		bytes += p.cost(a)
	}
	return bytes
}
