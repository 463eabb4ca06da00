package plan

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool"
)

// Large is the size of a batch that goes alone and keeps no spare memory. Only a huge entry, or a
// raised max_batch_bytes, makes one.
const Large = 8 << 20

// Step is what to do now. With neither Read nor Send, it is to wait for an answer, for a change of
// the spool, or for Until if that is set. Stop ends a plan that is finishing.
type Step struct {
	Read  *Read
	Send  *Attempt
	Until time.Time
	Stop  bool
}

// Read asks for the entries that the destination takes, from From to UpTo at most. It gives at least one,
// whatever MaxBytes is. If the entries at From are gone, it reports that, as far as GapUpTo.
type Read struct {
	Kind                Kind
	From, UpTo, GapUpTo uint64
	MaxCount, MaxBytes  int
	// Best is the level of a full batch, and Replays the cursor's count. A relay's batch needs both while it fills.
	Best    bool
	Replays uint64
}

// partial is a batch that waits for more entries.
type partial struct {
	from, last uint64
	due        time.Time
}

// Next returns the next step.
func (p *Plan) Next(now time.Time, info spool.Info) Step {
	p.spool = info
	p.state.Traffic = p.state.Traffic.On(now)
	// The two lanes take turns, so that neither starves the other.
	lanes := []func(time.Time) Step{p.nextUrgent, p.nextInOrder}
	if p.lastKind == Urgent {
		slices.Reverse(lanes)
	}
	var until time.Time
	for _, next := range lanes {
		step := next(now)
		if step.Read != nil || step.Send != nil {
			return step
		}
		until = earlier(until, step.Until)
	}
	if p.finishing && !p.Busy() && !p.triesAgain(now) {
		return Step{Stop: true}
	}
	if p.finishing && now.Before(p.health.DownAt) {
		until = earlier(until, p.health.DownAt)
	}
	return Step{Until: until}
}

// triesAgain reports whether a finishing plan waits for its next retry. A single pass does so until the
// destination is down, and beyond that while the next attempt may do better on the same link.
func (p *Plan) triesAgain(now time.Time) bool {
	return p.Once && now.Before(p.health.notBefore) && (now.Before(p.health.DownAt) || p.health.mayDoBetter)
}

// room is how many batches may be under way.
func (p *Plan) room() int {
	if p.search.next != 0 || p.isSendingLarge() {
		return 1
	}
	return p.width.batches
}

func (p *Plan) isSendingLarge() bool {
	return slices.ContainsFunc(p.flying, func(a *Attempt) bool { return a.Size > p.large() })
}

// large is Large, unless batches grow beyond that in the ordinary way.
func (p *Plan) large() int {
	if p.Grows {
		return max(Large, p.MaxBatchBytes)
	}
	return Large
}

// hasRoom reports whether a lane that may have so many attempts under way can launch another.
func (p *Plan) hasRoom(l *lane, most int) bool {
	for _, a := range p.flying {
		if p.laneOf(a) == l {
			most--
		}
	}
	return !p.Busy() || p.Concurrent && !p.draining && most > 0
}

func (p *Plan) nextInOrder(now time.Time) Step {
	from := p.firstOpen(p.cursor.Seq + 1)
	waiting := p.batchAt(from)
	// A heartbeat rides only on a new batch that follows the cursor, and must not wait long for one.
	cannotRide := from >= p.spool.Next || p.Busy() || p.search.probes(now) && p.lastKind != Heartbeat
	switch {
	case !p.hasRoom(&p.inOrder, p.room()):
		return Step{}
	case now.Before(p.health.notBefore):
		return Step{Until: p.health.notBefore}
	case p.Busy() && now.Before(p.width.launchedAt.Add(p.width.spacing)):
		return Step{Until: p.width.launchedAt.Add(p.width.spacing)}
	case p.state.Traffic.Spent && !p.heartbeatIsDue(now):
		return Step{Until: earlier(p.heartbeatDue(), p.state.Traffic.Day.Add(progress.Day))}
	case p.heartbeatIsDue(now) && (cannotRide || p.state.Traffic.Spent):
		return Step{Send: p.loneHeartbeat(now)}
	case p.cursor.ResendRejected && p.Busy():
		return Step{}
	case p.cursor.ResendRejected:
		return Step{Read: &Read{Kind: Resend}}
	case p.search.probes(now):
		return Step{Read: new(p.readFrom(Probe, p.firstOpen(p.search.next)))}
	case indexOf(p.state.Window, from) >= p.room():
		return Step{}
	case waiting != nil && waiting.Notice != nil && !p.canWiden(waiting):
		return Step{Send: p.noticeAttempt(now, *waiting)}
	case from < p.spool.Next && !p.waitsForMore(now, from):
		return Step{Read: new(p.entriesFrom(now, from))}
	case from < p.spool.Next:
		return Step{Until: earlier(p.partial.due, p.heartbeatDue())}
	case !p.Busy() && p.owesLastHeartbeat():
		return Step{Send: p.loneHeartbeat(now)}
	case !p.Busy():
		p.health.DownAt = time.Time{} // it is not trying, so it is not down
	}
	return Step{Until: p.heartbeatDue()}
}

// waitsForMore reports whether the batch at from has been read to the spool's end, and is not yet due.
func (p *Plan) waitsForMore(now time.Time, from uint64) bool {
	hurry := p.spool.Full || p.spool.Fault != nil || p.finishing || p.Once || p.heartbeatIsDue(now)
	return p.partial.from == from && p.partial.last+1 >= p.spool.Next && from >= p.spool.First && now.Before(p.partial.due) && !hurry
}

// entriesFrom returns the read of the batch at from: the same as before, if that is within the present limits.
func (p *Plan) entriesFrom(now time.Time, from uint64) Read {
	r := p.readFrom(Entries, from)
	r.MaxCount, r.MaxBytes = p.BatchSize, p.MaxBatchBytes
	waiting := p.batchAt(from)
	if waiting != nil {
		r.UpTo = min(r.UpTo, waiting.Last)
		r.Best = waiting.Best
	} else if p.Grows {
		r.MaxBytes = min(r.MaxBytes, p.grown)
	}
	if waiting == nil && p.heartbeatIsDue(now) {
		r.MaxCount--
		r.MaxBytes -= p.heartbeatRoom()
	}
	r.MaxBytes = p.inOrder.size.within(r.MaxBytes)
	// The link would be idle while a grown batch was made anew, so new settings wait for the one after it.
	if ready := p.upcoming; p.Grows && ready.From == from && ready.UpTo == r.UpTo && ready.MaxBytes <= p.inOrder.size.within(p.MaxBatchBytes) {
		return ready
	}
	return r
}

// Upcoming returns the read that will follow if the attempts under way succeed, so that it can be prepared.
func (p *Plan) Upcoming(now time.Time) (r Read, likely bool) {
	from := p.state.Last() + 1
	p.upcoming = Read{}
	likely = from > p.cursor.Seq+1 && from < p.spool.Next && !p.isSendingLarge() && p.health.Answered && !p.state.Traffic.Spent
	if likely {
		p.upcoming = p.entriesFrom(now, from)
	}
	return p.upcoming, likely
}
