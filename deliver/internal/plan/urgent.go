package plan

import (
	"math"
	"time"
)

// urgentLane sends copies of the entries that match the urgent filter. They move no cursor, so one
// that cannot go ahead is simply left to go in its turn.
type urgentLane struct {
	lane
	// spentOn is the day on which the budget had no room left for them.
	spentOn time.Time
	// sentUpTo is the last entry that may be on its way.
	sentUpTo uint64
}

// nextUrgent lets urgent entries pass the backlog's wait for a retry, until they fail as well.
func (p *Plan) nextUrgent(now time.Time) Step {
	from := max(p.firstOpen(p.cursor.Seq+1), p.state.Urgent+1, p.spool.First)
	switch {
	case !p.HasUrgent || from >= p.spool.Next || !p.hasRoom(&p.urgent.lane, 1) || p.urgent.spentOn.Equal(p.state.Traffic.Day):
		return Step{}
	case now.Before(p.health.notBefore) && (p.urgent.failures > 0 || p.health.toldToWait):
		return Step{Until: p.health.notBefore}
	}
	return Step{Read: &Read{
		Kind: Urgent, From: from, UpTo: p.StreamOf(from).End - 1, GapUpTo: math.MaxUint64,
		MaxCount: p.BatchSize, MaxBytes: p.urgent.size.within(p.MaxBatchBytes),
	}}
}
