package plan

import (
	"math"
	"time"
)

// urgentLane sends copies of the entries that match the urgent filter. They move no cursor, so one
// that cannot go ahead is simply left to go in its turn.
type urgentLane struct {
	lane
	// waiting means that the next entry matches, and cannot be sent yet.
	waiting bool
	// spentOn is the day on which the budget had no room left for them.
	spentOn time.Time
	// sentUpTo is the last entry that may be on its way.
	sentUpTo uint64
}

// nextUrgent looks through new entries as they come, so that a match is ready when it can be sent.
func (p *Plan) nextUrgent(now time.Time) Step {
	from := max(p.firstOpen(p.cursor.Seq+1), p.state.Urgent+1, p.spool.First)
	switch {
	case !p.HasUrgent || from >= p.spool.Next:
		return Step{}
	case p.urgent.waiting && !p.canSendUrgent(now) && now.Before(p.health.notBefore):
		return Step{Until: p.health.notBefore}
	case p.urgent.waiting && !p.canSendUrgent(now):
		return Step{}
	}
	return Step{Read: &Read{
		Kind: Urgent, From: from, UpTo: p.StreamOf(from).End - 1, GapUpTo: math.MaxUint64,
		MaxCount: p.BatchSize, MaxBytes: p.urgent.size.within(p.MaxBatchBytes),
	}}
}

// canSendUrgent lets urgent entries pass the backlog's wait for a retry, until they fail as well.
func (p *Plan) canSendUrgent(now time.Time) bool {
	mustWait := now.Before(p.health.notBefore) && (p.urgent.failures > 0 || p.health.toldToWait)
	return p.hasRoom(true) && !mustWait && !p.urgent.spentOn.Equal(p.state.Traffic.Day)
}

// foundUrgent reports whether the entries are to be sent now.
func (p *Plan) foundUrgent(now time.Time, f Found) bool {
	p.urgent.waiting = len(f.Items) > 0
	if !p.urgent.waiting {
		p.state.Urgent = f.Last
		return false
	}
	p.state.Urgent = f.Items[0].Seq - 1
	return p.canSendUrgent(now)
}

func (p *Plan) answerUrgent(now time.Time, a *Attempt, o Outcome, v verdict) {
	if !v.declined || v.taken > 0 {
		p.cursor.Unsure = max(p.cursor.Unsure, a.Items[len(a.Items)-1].Seq)
	}
	switch {
	case o.Interrupted:
		return
	case o.Err == nil || v.tookOthers:
		if p.urgent.failures > 0 {
			p.health.notBefore = time.Time{} // the link is back
		}
		p.urgent.succeed(a.Size)
		p.cursor.LastSuccess = now.UTC()
	case v.blamesEntries() && len(a.Items) > 1:
		p.urgent.size.shrink(a.Size, bisecting)
		return
	default:
		p.fail(now, a, o, v)
		isInTheWay := len(a.Items) == 1 && (v.blamesEntries() || a.Size > ordinarySize && p.urgent.costly >= 2)
		if !isInTheWay {
			return
		}
	}
	p.state.Urgent, p.urgent.waiting = a.Last, false
}
