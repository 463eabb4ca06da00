package proof

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/auditfwd/auditfwd/spool/chain"
)

// Judge is called once, after the last entry. It returns a proof for each spool id and the ids of the
// keys that should have signed something, and fails if those cannot be relied on.
func (c *Checker) Judge() (proofs map[string]*Proof, unused []string, err error) {
	defer c.store.file.Close()
	histories, unused := c.histories()
	for _, history := range histories {
		c.judgeHistory(history)
	}
	proofs = map[string]*Proof{}
	var shared []*stream
	for id, s := range c.streams {
		if proofs[id] = &s.Proof; s.isShared {
			shared = append(shared, s)
		} else {
			c.judge(histories, s)
		}
	}
	c.judge(histories, shared...)
	return proofs, unused, c.store.err
}

func (c *Checker) judge(histories map[string][]*epoch, streams ...*stream) {
	for _, s := range streams {
		s.entries = c.store.drain(&s.arrivals)
	}
	for _, s := range streams {
		for _, e := range s.epochs {
			c.judgeEpoch(e)
		}
	}
	for _, s := range streams {
		c.judgeRest(s, histories)
		s.entries = nil
	}
}

// each yields the copies of the epoch's entries, in order.
func (e *epoch) each(yield func(*arrival) bool) {
	first := e.first
	for _, p := range e.parts {
		i := sort.Search(len(p.entries), func(i int) bool { return p.entries[i].seq() >= first })
		for ; i < len(p.entries) && p.entries[i].seq() <= p.last; i++ {
			if !yield(&p.entries[i]) {
				return
			}
		}
		first = p.last + 1
	}
}

// judgeEpoch computes the chain again, if the period needs the epoch or one of its entries claims a time in that.
func (c *Checker) judgeEpoch(e *epoch) {
	var sum chain.Sum
	var count uint64
	var previous arrival
	var isClaimed, isContradicted, isBackdated bool
	leaves, start := make([]chain.Leaf, 0, chunkLength), e.begins()
	for a := range e.each {
		isClaimed = isClaimed || a.packed&claims != 0
		switch standing := a.standing(); {
		case standing == Unsealed || standing == message:
			isContradicted = true
		case standing == Shortened && a.seq() == previous.seq() && !a.outline.Fits(previous.outline):
			a.set(Altered)
		case a.leaf == chain.Leaf{}:
		case a.seq() == previous.seq():
			isContradicted = isContradicted || a.leaf != previous.leaf
		default:
			count, previous = count+1, *a
			start = min(start, a.observed)
			isBackdated = isBackdated || c.since <= a.observed && a.observed < e.signedOff
			if leaves = append(leaves, a.leaf); len(leaves) == cap(leaves) {
				sum, leaves = sum.With(leaves), leaves[:0]
			}
		}
	}
	if !e.isNeeded && !isClaimed {
		return
	}
	e.judgeNode()
	e.own().limit(start+margin < e.after, "The node's times go back by over five minutes. A clock that steps does that, and so does an intruder who has the current key.")

	f := Finding{Count: count, FirstSeq: e.first, LastSeq: e.last, Start: start.time(), End: e.closed.time()}
	isWhole := count == e.last+1-e.first
	matches := isWhole && !isContradicted && sum.With(leaves).String() == e.chain
	outcome := reported
	switch {
	case matches && isBackdated: // once a period is signed off, not even the holder of a later key can add to it
		f.Reason = Backdated
	case matches:
		outcome = proved
	case !isClaimed && e.latest != never && max(e.latest, e.opened) < c.since: // it only closed in the period
	case !isWhole && !isContradicted:
		f.Reason = Incomplete
	case e.own().isRounded:
		f.Reason = Imprecise
	default:
		f.Reason, f.Text = Altered, fmt.Sprintf("the entries of epoch %d are not those that its checkpoint signed", e.number)
	}
	for a := range e.each {
		if a.packed |= claims; rank(a.standing()) <= rank(message) {
			a.set(outcome)
		}
	}
	if before := max(e.opened, e.after); before != never {
		start = min(start, before)
	}
	for _, p := range e.parts {
		if f.Reason != "" {
			p.report(f)
		} else if count > 0 {
			p.Status = Partial
		}
		if from := max(start, c.since).time(); e.isNeeded && (p.Start.IsZero() || from.Before(p.Start)) {
			p.Start = from
		}
		if e.isNeeded {
			p.End, p.Sources = min(e.closed, c.until).time(), e.sources
		}
	}
}

// judgeRest reports what claims a time in the period and is in no epoch that was proved, and sums up.
func (c *Checker) judgeRest(s *stream, histories map[string][]*epoch) {
	var last *epoch
	if n := len(s.epochs); n > 0 {
		last = s.epochs[n-1]
		s.KeyID, s.LastSeq, s.SealedAt = last.signer.id, last.last+1, last.closed.time()
	} else if !slices.ContainsFunc(s.entries, func(a arrival) bool { return a.standing() != message }) &&
		!slices.ContainsFunc(s.nodes, func(node string) bool { return histories[node] != nil }) {
		return // a hub cannot seal, and its own record is no obstacle while it has only messages
	}
	tail := s.entries[:0] // it never overtakes the loop
	var counted uint64
	for _, a := range s.entries {
		seq, standing, at := a.seq(), a.standing(), a.observed.time()
		f := Finding{cmp.Or(standing, NoCheckpoint), 1, seq, seq, at, at, s.details[seq]}
		if standing == message {
			f.Reason = Unsealed
		}
		switch {
		case standing == proved && seq != counted && c.includes(a.observed):
			s.Proved, counted = s.Proved+1, seq
			continue
		case standing == proved, standing == reported, a.packed&claims == 0:
			continue
		case standing == OtherKey, standing == chained && s.otherKey != "":
			f.Reason, f.Text = OtherKey, s.otherKey
		case standing == chained && (last == nil || last.isLast && seq > s.LastSeq):
			tail = append(tail, a)
			continue
		case f.Reason == Unsealed && last != nil && seq != 0 && seq < s.epochs[0].first:
			f.Reason = BeforeSealing
		case seq == counted && seq != 0:
			s.Proved, counted = s.Proved-1, 0 // one copy is not as it was sent
		}
		s.report(f)
	}
	c.judgeTail(s, last, slices.CompactFunc(tail, func(a, b arrival) bool { return a.seq() == b.seq() && a.leaf == b.leaf }))
	if s.End.Before(s.Start) {
		s.Start, s.End = time.Time{}, time.Time{}
	}
	if !s.End.IsZero() && len(s.Altered)+len(s.Doubts()) == 0 {
		s.Status = Proved
	}
}

// judgeTail takes the sealed entries after a stream's last checkpoint. They are not yet signed, so the
// period ends before the earliest of them. That may lie a little before the checkpoint, and no further.
func (c *Checker) judgeTail(s *stream, last *epoch, tail []arrival) {
	f := Finding{Reason: Open, Count: uint64(len(tail)), FirstSeq: s.LastSeq, LastSeq: s.LastSeq, Start: s.SealedAt, End: s.SealedAt}
	due := time.Hour + time.Duration(margin)
	switch {
	case len(tail) == 0 && (last == nil || last.isFirstVersion || !last.isLast || c.until <= last.closed):
		return
	case len(tail) > 0 && last != nil:
		due = time.Duration(2*last.interval + margin)
	}
	var jump time.Duration // one is a step of the clock, or a time when the node was off
	for i, a := range tail {
		at := a.observed.time()
		if f.LastSeq = a.seq(); i == 0 {
			f.FirstSeq, f.Start, f.End = a.seq(), at, at
		}
		if at.Before(f.Start) {
			f.Start = at
		}
		if a.packed&ahead == 0 && at.After(f.End) { // before one that came ahead lies a backlog, with the checkpoints
			jump, f.End = max(jump, at.Sub(f.End)), at
		}
		if s.stops[a.seq()-1] {
			f.Reason = Overdue
		}
	}
	heard := f.End
	for _, e := range s.epochs {
		heard = max(instantOf(heard), e.closed).time()
	}
	switch s.Unsigned = f.Count; {
	case len(tail) > 0 && last != nil && (instantOf(f.Start) < last.settled() || c.until <= last.closed):
		f.Reason = Backdated
	case f.End.Sub(f.Start)-jump > due, s.idleAt.time().Sub(heard) > due:
		f.Reason = Overdue
	case f.Start.Before(s.End):
		s.End = f.Start
	}
	if f.Count > 0 || f.Reason != Open {
		s.report(f)
	}
}
