package plan

import (
	"math"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// settle moves the cursor over the batches that follow it and are done. Nothing else moves it forward.
func (p *Plan) settle(now time.Time) {
	c := &p.cursor
	for len(p.state.Window) > 0 {
		b := p.state.Window[0]
		if b.From != c.Seq+1 || b.Status == progress.Pending {
			return
		}
		isGap := b.Notice != nil && b.Notice.Losses[0].Reason != entry.Rejected
		if isGap {
			c.Lost += b.Sent
		} else {
			c.Time = b.End
		}
		// An earlier heartbeat may have counted unconfirmed entries as sent, so the tally ends before them.
		if !isGap || b.Notice.Losses[0].Unconfirmed == 0 {
			c.Account = p.accountThrough(now, b)
		}
		if b.Status == progress.Accepted {
			c.Covered = b.Last
		}
		c.Filtered += b.Filtered
		c.Seq = b.Last
		p.state.Window = p.state.Window[1:]
		p.endSearch()
		p.state.DrainedAt = p.forecast.update(now, p.pending())
		p.dirty = true
	}
}

// pending counts the entries after the cursor that the spool holds.
func (p *Plan) pending() uint64 {
	return p.spool.Next - min(p.spool.Next, max(p.spool.First, p.cursor.Seq+1))
}

// place puts b into the window, in the place of any batches that it overlaps.
func (p *Plan) place(b progress.Batch) {
	window := slices.DeleteFunc(p.state.Window, func(other progress.Batch) bool { return other.From <= b.Last && b.From <= other.Last })
	p.state.Window = slices.Insert(window, indexOf(window, b.From), b)
	p.dirty = true
}

// indexOf counts the batches that end before seq.
func indexOf(window []progress.Batch, seq uint64) (before int) {
	for before < len(window) && window[before].Last < seq {
		before++
	}
	return before
}

// batchAt returns the window's batch that begins at seq, or nil.
func (p *Plan) batchAt(seq uint64) *progress.Batch {
	if i := slices.IndexFunc(p.state.Window, func(b progress.Batch) bool { return b.From == seq }); i >= 0 {
		return &p.state.Window[i]
	}
	return nil
}

// isOpen reports whether b is waiting to be sent.
func (p *Plan) isOpen(b progress.Batch) bool {
	return b.Status == progress.Pending && !slices.ContainsFunc(p.flying, func(a *Attempt) bool { return a.Kind <= Probe && a.From == b.From })
}

// firstOpen returns the first entry from seq on that is neither done nor under way.
func (p *Plan) firstOpen(seq uint64) uint64 {
	for _, b := range p.state.Window {
		if b.From <= seq && seq <= b.Last && !p.isOpen(b) {
			seq = b.Last + 1
		}
	}
	return seq
}

// readFrom returns a read that ends before the next batch which must stay as it is, and within one spool id.
func (p *Plan) readFrom(kind Kind, from uint64) Read {
	end := p.StreamOf(from).End - 1
	for _, b := range p.state.Window {
		if b.From > from && (b.Notice != nil || !p.isOpen(b)) {
			end = min(end, b.From-1)
		}
	}
	return Read{Kind: kind, From: from, UpTo: end, GapUpTo: end, MaxCount: 1, MaxBytes: math.MaxInt, Best: p.best(true), Replays: p.cursor.Replays}
}

// coveredBefore returns where the range of the request before entry seq ends.
func (p *Plan) coveredBefore(seq uint64) uint64 {
	before := indexOf(p.state.Window, seq) - 1
	switch {
	case seq == p.cursor.Seq+1:
		return p.cursor.Covered
	case before >= 0 && p.state.Window[before].Last == seq-1 && p.state.Window[before].Status == progress.Skipped:
		return p.state.Window[before].Covered
	}
	return seq - 1
}

// restore takes c as the plan's cursor.
func (p *Plan) restore(c cursor.Cursor) {
	p.state = progress.Of(c.Progress).After(c.Seq)
	p.inOrder = lane{costly: p.state.Failures}
	p.cursor = c
	p.cursor.Progress, p.cursor.Flight = nil, nil
	p.cursor.Ahead = 0
	if c.Flight != nil {
		p.restoreFlight(c.Flight)
	}
	if c.Ahead > c.Seq {
		p.place(progress.Batch{From: c.Ahead, Last: c.Ahead, Covered: c.Ahead - 1, Sent: 1, End: c.Time, Status: progress.Accepted, Probe: true})
	}
	for i, b := range p.state.Window {
		if b.Unsure && b.Status == progress.Pending {
			p.markUnsure(&p.state.Window[i])
		}
	}
}

// markUnsure records that the destination may have b. The cursor remembers that after b is split.
func (p *Plan) markUnsure(b *progress.Batch) {
	b.Unsure = true
	if b.Notice == nil {
		p.cursor.Unsure = max(p.cursor.Unsure, b.Last)
	}
}

// restoreFlight converts the one batch that a cursor without a window has.
func (p *Plan) restoreFlight(f *cursor.Flight) {
	c := &p.cursor
	b := progress.Batch{
		From: c.Seq + 1, Last: f.Last, Covered: c.Covered, Unsure: !f.Declined, Sent: f.Last - c.Seq, Start: f.Time, End: c.Time, Stamp: f.Stamp,
		Notice: (*progress.Notice)(f.Notice), Heartbeat: (*progress.Heartbeat)(f.Heartbeat),
	}
	p.place(b)
	// Such a cursor has tallied a rejected range already, and settle will extend the tally over it.
	if c.Account != nil && len(c.Account.Tallies) > 0 && b.Notice != nil && b.Notice.Losses[0].Reason == entry.Rejected {
		account := *c.Account
		account.Tallies = slices.Clone(account.Tallies)
		account.Tallies[len(account.Tallies)-1].Last = c.Seq
		c.Account = &account
	}
}
