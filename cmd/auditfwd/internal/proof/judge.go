package proof

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/chain"
)

// overdueMargin, with twice the interval, is how long an open epoch may seem to last. It allows for a
// slow disk and for small steps of the clock.
const overdueMargin = 5 * time.Minute

// epochOf names an epoch of one chain of keys.
type epochOf struct {
	keyID string
	epoch uint32
}

// Proof returns what is proved of a range of one spool id's entries. Its times, unless zero, are the
// period that it was chosen by. It is called once for each spool id, and nothing is added afterwards.
func (c *Checker) Proof(spoolID string, judged Range) *Proof {
	if c.closed == nil {
		c.begin()
	}
	s := c.stream(spoolID)
	if !s.linked {
		c.judge(s)
	}
	delete(c.streams, spoolID)
	return s.sumUp(judged)
}

// begin does what takes more than one stream.
func (c *Checker) begin() {
	c.closed = map[epochOf]bool{}
	var linked []*stream
	for _, s := range c.streams {
		slices.SortFunc(s.checkpoints, func(a, b chain.Checkpoint) int { return cmp.Compare(a.Last, b.Last) })
		s.checkpoints = slices.CompactFunc(s.checkpoints, func(a, b chain.Checkpoint) bool { return a.Last == b.Last })
		for _, checkpoint := range s.checkpoints {
			c.closed[epochOf{checkpoint.KeyID, checkpoint.Epoch}] = true
		}
		if s.linked {
			linked = append(linked, s)
		}
	}
	c.judge(linked...)
}

func (c *Checker) judge(streams ...*stream) {
	for _, s := range streams {
		c.store.drain(&s.arrivals, s.merge)
	}
	for _, s := range streams {
		var before *chain.Checkpoint
		for i := range s.checkpoints {
			if checkpoint := &s.checkpoints[i]; s.checkOrder(before, checkpoint, c.closed) {
				c.checkEpoch(checkpoint)
				before = checkpoint
			}
		}
	}
}

// checkOrder reports whether a checkpoint can follow the one before, which is nil for a stream's first.
// This is what shows a later key that signs in the place of an earlier one: the epochs in between must
// have had room, and their checkpoints be among what is absent.
func (s *stream) checkOrder(before, this *chain.Checkpoint, closed map[epochOf]bool) bool {
	expected, from := uint32(0), uint64(1)
	if before != nil {
		if from = before.Last + 2; before.KeyID == this.KeyID {
			expected = before.Epoch + 1
		}
	}
	var fault string
	switch skipped := uint64(this.Epoch) - uint64(expected); {
	case this.First < from:
		fault = "covers entries of an earlier checkpoint"
	// After damage, a node may not know that it has closed an epoch, and close it again.
	case this.Epoch+1 < expected:
		fault = fmt.Sprintf("follows that of epoch %d", before.Epoch)
	case this.Epoch <= expected:
	case this.First-from < 2*skipped || s.countAbsent(from, this.First-1) < skipped:
		fault = fmt.Sprintf("stands where that of epoch %d belongs, so entries were cut out or signed again", expected)
	case before != nil || !closed[epochOf{this.KeyID, this.Epoch - 1}]:
		s.absent = append(s.absent, Epochs{expected, this.Epoch - 1})
	}
	if fault != "" {
		s.alter(this.First, this.Last+1, this.Time, fmt.Sprintf("the checkpoint of epoch %d %s", this.Epoch, fault))
	}
	return this.First >= from
}

// countAbsent includes checkpoints without their text, and entries that are refuted, which have been
// reported as they are.
func (s *stream) countAbsent(first, last uint64) uint64 {
	absent := last + 1 - first
	for _, slot := range s.between(first, last) {
		if slot.standing != refuted && slot.arrived != textless {
			absent--
		}
	}
	return absent
}

// checkEpoch computes the chain again, if all of its entries are there.
func (c *Checker) checkEpoch(checkpoint *chain.Checkpoint) {
	parts := append(slices.Clone(checkpoint.Earlier), chain.Part{SpoolID: checkpoint.SpoolID, Last: checkpoint.Last})
	eachPart := func(visit func(s *stream, first, last uint64)) {
		first := checkpoint.First
		for _, part := range parts {
			visit(c.stream(part.SpoolID), first, part.Last)
			first = part.Last + 1
		}
	}
	var sum chain.Sum
	leaves := make([]chain.Leaf, 0, pageSize)
	var count uint64
	var foreign bool
	eachPart(func(s *stream, first, last uint64) {
		for _, slot := range s.between(first, last) {
			if slot.standing == refuted {
				continue
			}
			if foreign = foreign || slot.arrived == unsealed; slot.arrived == chained {
				leaves, count = append(leaves, slot.leaf), count+1
			}
			if len(leaves) == cap(leaves) {
				sum, leaves = sum.With(leaves), leaves[:0]
			}
		}
	})
	outcome, whole := incomplete, count == checkpoint.Last-checkpoint.First+1
	if foreign || whole && sum.With(leaves).String() != checkpoint.Chain {
		outcome = altered
	} else if whole {
		outcome = proved
	}
	eachPart(func(s *stream, first, last uint64) {
		if outcome == altered {
			s.alter(first, last, checkpoint.Time, fmt.Sprintf("the entries of epoch %d are not those that its checkpoint signed", checkpoint.Epoch))
			return
		}
		for _, slot := range s.between(first, last) {
			slot.standing = max(slot.standing, outcome)
		}
	})
}

// alter records a range as altered. Its times are its entries', or else the given one.
func (s *stream) alter(first, last uint64, at time.Time, text string) {
	r := Range{FirstSeq: first, LastSeq: last}
	for _, slot := range s.between(first, last) {
		slot.standing = max(slot.standing, altered)
		r.widen(slot.time())
	}
	if r.Start.IsZero() {
		r.widen(at)
	}
	s.altered = append(s.altered, Alteration{r, text})
}

func (r *Range) widen(t time.Time) {
	if r.Start.IsZero() || t.Before(r.Start) {
		r.Start = t
	}
	if t.After(r.End) {
		r.End = t
	}
}

// reach extends a range to each epoch that may have been open in its period. An entry that is not proved
// may lie about its time, and so only the checkpoints can put it outside.
func (s *stream) reach(judged Range) (from, to uint64) {
	from, to = judged.FirstSeq, judged.LastSeq
	var opened time.Time // at the earliest
	for _, c := range s.checkpoints {
		if !c.Time.Before(judged.Start) && (judged.End.IsZero() || opened.Before(judged.End)) {
			from, to = min(from, c.First), max(to, c.Last+1)
		}
		opened = c.Time
	}
	return from, to
}

func (s *stream) sumUp(judged Range) *Proof {
	from, to := s.reach(judged)
	p := &Proof{Unproved: []Unproved{}, AbsentEpochs: append([]Epochs{}, s.absent...)}
	p.Altered = slices.DeleteFunc(slices.Clone(s.altered), func(a Alteration) bool { return a.LastSeq < from || a.FirstSeq > to })
	var last *chain.Checkpoint
	if n := len(s.checkpoints); n > 0 {
		last = &s.checkpoints[n-1]
		p.KeyID, p.LastSeq, p.SealedAt = last.KeyID, last.Last+1, last.Time
	}
	var previous standing
	var vouched bool // for more than the checkpoints themselves
	for seq, slot := range s.between(from, to) {
		if (seq < judged.FirstSeq || seq > judged.LastSeq) && slot.standing != incomplete && slot.standing != refuted {
			previous = proved // it ends a range, as a proved one does
			continue
		}
		switch slot.standing {
		case proved:
			p.Proved, vouched = p.Proved+1, vouched || slot.arrived == chained
		case altered:
		case refuted:
			if previous != refuted {
				p.Altered = append(p.Altered, Alteration{Range{FirstSeq: seq}, cmp.Or(s.refutations[seq], "an entry contradicts itself or its checkpoint")})
			}
			a := &p.Altered[len(p.Altered)-1]
			a.LastSeq = seq
			a.widen(slot.time())
		case unsealed, textless, reduced, chained, incomplete:
			reason := s.reason(seq, slot.standing)
			if n := len(p.Unproved); n == 0 || p.Unproved[n-1].Reason != reason || previous > incomplete {
				p.Unproved = append(p.Unproved, Unproved{Reason: reason, Range: Range{FirstSeq: seq}})
			}
			u := &p.Unproved[len(p.Unproved)-1]
			u.Count, u.LastSeq = u.Count+1, seq
			u.widen(slot.time())
		}
		previous = slot.standing
	}
	for i := range p.Unproved {
		if u := &p.Unproved[i]; u.Reason == Open && u.End.Sub(u.Start).Seconds() > 2*last.Interval+overdueMargin.Seconds() {
			u.Reason = Overdue
		}
	}
	slices.SortStableFunc(p.Altered, func(a, b Alteration) int { return cmp.Compare(a.FirstSeq, b.FirstSeq) })
	switch {
	case len(p.Unproved)+len(p.AbsentEpochs)+len(p.Altered) == 0 && p.Proved > 0:
		p.Status = Proved
	case vouched:
		p.Status = Partial
	default:
		p.Status = Counted
	}
	return p
}

// reason says why an entry is not proved.
func (s *stream) reason(seq uint64, known standing) Reason {
	n := len(s.checkpoints)
	switch {
	case known == incomplete:
		return Incomplete
	case known == unsealed && n > 0 && s.checkpoints[0].Epoch == 0 && seq < s.checkpoints[0].First:
		return BeforeSealing
	case known == unsealed:
		return Unsealed
	case n > 0 && seq > s.checkpoints[n-1].Last:
		return Open
	}
	return NoCheckpoint
}
