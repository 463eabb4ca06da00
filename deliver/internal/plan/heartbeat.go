package plan

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// A heartbeat rides with the next batch if it can, and else goes alone. None is spooled, so they never
// pile up while a destination is away.
//
// It carries the account, which lets a receiver tell a filtered entry from a missing one. Each tally of
// the account counts one unbroken pass of the cursor, so that every heartbeat about it extends the one
// before. A replay, a lost cursor, another spool id or a loss of unconfirmed entries begins a new tally.

const (
	// heartbeatSize is the room that a batch leaves for a heartbeat that is due, apart from its sources.
	heartbeatSize = 2 << 10
	// maxTallies keeps a heartbeat within that. Those that have ended are repeated in each one, so that
	// no single heartbeat is needed.
	maxTallies = 6
)

// heartbeatDue returns the zero time if the destination gets no heartbeats.
func (p *Plan) heartbeatDue() time.Time {
	if p.HeartbeatInterval == 0 || p.finishing || !p.OwnEvents {
		return time.Time{}
	}
	return p.nextHeartbeat
}

func (p *Plan) heartbeatIsDue(now time.Time) bool {
	due := p.heartbeatDue()
	return !due.IsZero() && !now.Before(due)
}

// owesLastHeartbeat reports whether a finishing plan has yet to explain the holes in the destination's
// sequence numbers, or to say that a source is failing.
func (p *Plan) owesLastHeartbeat() bool {
	account := p.cursor.Account
	hasHoles := p.HasFilter || p.MaxInFlight > 1 || account.Origin > 1 || slices.ContainsFunc(account.Tallies, func(t cursor.Tally) bool { return t.Filtered > 0 })
	return p.finishing && !p.saidLast && p.OwnEvents && (hasHoles || health.Failing(p.Sources()))
}

// heartbeatRoom allows for the escaping of the sources' text.
func (p *Plan) heartbeatRoom() int { return heartbeatSize + 2*len(asJSON(p.Sources())) }

// newHeartbeat returns the heartbeat for a destination that will have b.
func (p *Plan) newHeartbeat(now time.Time, b progress.Batch) *progress.Heartbeat {
	next := max(p.spool.Next, b.Last+1) // a batch may have been filled since
	text := fmt.Sprintf(`{"last_seq":%d,"pending":%d,"interval_seconds":%g`, next-1, next-max(p.spool.First, b.Last+1), p.HeartbeatInterval.Seconds())
	if sources := p.Sources(); len(sources) > 0 {
		text += `,"sources":` + asJSON(sources)
	}
	if p.MaxInFlight > 1 {
		text += fmt.Sprintf(`,"max_in_flight":%d`, p.MaxInFlight)
	}
	text += p.accountText(now, b)
	return &progress.Heartbeat{Self: p.Self, Number: p.heartbeats + 1, Time: now.UTC(), Text: text}
}

func (p *Plan) loneHeartbeat(now time.Time) *Attempt {
	return &Attempt{Kind: Heartbeat, Batch: progress.Batch{
		From: p.cursor.Seq + 1, Best: p.best(false), Stamp: p.freshStamp(now, time.Time{}), Heartbeat: p.newHeartbeat(now, progress.Batch{Last: p.cursor.Seq}),
	}}
}

// rider returns a heartbeat to end a new batch with, if one is due and the batch has room for it.
// One is due with a hub's own entry, whose number would otherwise make the relayed ones look missing.
func (p *Plan) rider(now time.Time, a *Attempt, size int) *progress.Heartbeat {
	isHub := a.Relayed > 0 || slices.ContainsFunc(p.cursor.Account.Tallies, func(t cursor.Tally) bool { return t.Relayed > 0 })
	if isHub && a.Sent > a.Relayed {
		p.nextHeartbeat = now
	}
	if !p.heartbeatIsDue(now) || a.From != p.cursor.Seq+1 || len(a.Items) >= p.BatchSize || size+p.heartbeatRoom() > min(p.MaxBatchBytes, p.large()) {
		return nil
	}
	return p.newHeartbeat(now, a.Batch)
}

// resentRider returns the heartbeat that was saved with a batch, unless other filters have made it untrue.
func (p *Plan) resentRider(now time.Time, a *Attempt, saved *progress.Heartbeat) *progress.Heartbeat {
	if saved == nil || strings.HasSuffix(saved.Text, p.accountText(now, a.Batch)) {
		return saved
	}
	p.beginTally(now) // the destination may have that heartbeat
	return nil
}

// accountText is the end of a heartbeat's text.
func (p *Plan) accountText(now time.Time, b progress.Batch) string {
	return fmt.Sprintf(`,"destination":%q,"account":%s}`, p.Name, asJSON(p.accountThrough(now, b)))
}

func asJSON[T any](value T) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic("BUG: a part of a heartbeat did not marshal: " + err.Error())
	}
	return string(text)
}

// openAccount gives an account to a cursor that has none. The original of a copied spool may have
// gone on with the same tally, so the copy does not.
func (p *Plan) openAccount(now time.Time) {
	c := &p.cursor
	if c.Account == nil {
		c.Account = &cursor.Account{Tallies: []cursor.Tally{}}
		if c.Delivered+c.Filtered+c.Lost+c.Rejected == 0 {
			c.Account.Origin, c.Account.Since = c.Seq+1, c.Time
		}
	}
	if p.StreamOf(p.spool.Next).First == p.spool.Next && len(c.Account.Tallies) > 0 {
		p.beginTally(now)
	}
}

// beginTally begins an empty tally after the cursor.
func (p *Plan) beginTally(now time.Time) {
	account, first := *p.cursor.Account, p.cursor.Seq+1
	stream := p.StreamOf(first)
	ended := slices.DeleteFunc(slices.Clone(account.Tallies), func(t cursor.Tally) bool { return t.Last < t.First })
	if len(ended) == maxTallies {
		least := max(0, slices.IndexFunc(ended, func(t cursor.Tally) bool { return t.Filtered == 0 }))
		ended = slices.Delete(ended, least, least+1)
	}
	if len(ended) > 0 && ended[len(ended)-1].Filtered > 0 {
		p.nextHeartbeat = now // before further ones can push it out
	}
	account.Origin = min(account.Origin, first)
	account.Tallies = slices.Concat(ended, []cursor.Tally{{
		SpoolID: stream.ID, CopiedFrom: stream.CopiedFrom, CopiedAt: stream.First,
		Pass: fmt.Sprintf("%.8s-%d", p.Self.RunID, p.cursor.Replays), First: first, Last: first - 1,
	}})
	p.cursor.Account, p.dirty = &account, true
}

// accountThrough returns the account as it will be once the cursor has passed b.
func (p *Plan) accountThrough(now time.Time, b progress.Batch) *cursor.Account {
	c := &p.cursor
	if n := len(c.Account.Tallies); n == 0 || c.Account.Tallies[n-1].Last != c.Seq || c.Account.Tallies[n-1].SpoolID != p.StreamOf(c.Seq+1).ID {
		p.beginTally(now)
	}
	account := *c.Account
	account.Tallies = slices.Clone(account.Tallies)
	tally := &account.Tallies[len(account.Tallies)-1]
	tally.Last = b.Last
	tally.Filtered += b.Last - c.Seq - b.Sent + b.Relayed
	tally.Relayed += b.Relayed
	return &account
}

// countRelayed counts the items that arrive under another node's id, and so not those among the losses.
func countRelayed(items []Item, losses []entry.Loss) (count uint64) {
	for _, item := range items {
		if item.Relayed && !slices.ContainsFunc(losses, func(l entry.Loss) bool { return l.FirstSeq <= item.Seq && item.Seq <= l.LastSeq }) {
			count++
		}
	}
	return count
}
