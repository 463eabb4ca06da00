package worker

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cursor"
)

// The account lets a receiver tell a filtered entry from a missing one. Its tallies count one
// unbroken pass of the cursor each, so that every heartbeat about a tally extends the one before.
// Whatever moves the cursor in another way begins a new tally: a replay, a lost cursor, another spool
// id, or a loss of entries that an earlier heartbeat may have counted as sent.

// maxTallies keeps a heartbeat within heartbeatSize. Those that have ended are repeated in each one,
// so that no single heartbeat is needed.
const maxTallies = 6

// openAccount gives an account to a cursor that has none. The original of a copied spool may have
// gone on with the same tally, so the copy does not.
func (w *Worker) openAccount() {
	c := &w.cursor
	if c.Account == nil {
		c.Account = &cursor.Account{Tallies: []cursor.Tally{}}
		if c.Delivered+c.Filtered+c.Lost+c.Rejected == 0 {
			c.Account.Origin, c.Account.Since = c.Seq+1, c.Time
		}
	}
	next := w.env.Spool.Info().Next
	if w.env.Spool.StreamOf(next).First == next && len(c.Account.Tallies) > 0 {
		w.beginTally()
	}
}

// beginTally begins an empty tally after the cursor.
func (w *Worker) beginTally() {
	account, first := *w.cursor.Account, w.cursor.Seq+1
	stream := w.env.Spool.StreamOf(first)
	ended := slices.DeleteFunc(slices.Clone(account.Tallies), func(t cursor.Tally) bool { return t.Last < t.First })
	if len(ended) == maxTallies {
		least := max(0, slices.IndexFunc(ended, func(t cursor.Tally) bool { return t.Filtered == 0 }))
		ended = slices.Delete(ended, least, least+1)
	}
	if len(ended) > 0 && ended[len(ended)-1].Filtered > 0 {
		w.nextHeartbeat = time.Now() // before further ones can push it out
	}
	account.Origin = min(account.Origin, first)
	tally := cursor.Tally{
		SpoolID: stream.ID, CopiedFrom: stream.CopiedFrom, CopiedAt: stream.First,
		Pass: fmt.Sprintf("%.8s-%d", w.env.Self.RunID, w.cursor.Replays), First: first, Last: first - 1,
	}
	account.Tallies = slices.Concat(ended, []cursor.Tally{tally})
	w.cursor.Account, w.dirty = &account, true
}

// accountThrough returns the account as it will be once the cursor is at last. Of the entries up to
// there, so many are sent or declared lost, and the others were left out.
func (w *Worker) accountThrough(last, notLeftOut uint64) *cursor.Account {
	c := &w.cursor
	if n := len(c.Account.Tallies); n == 0 || c.Account.Tallies[n-1].Last != c.Seq || c.Account.Tallies[n-1].SpoolID != w.env.Spool.StreamOf(c.Seq+1).ID {
		w.beginTally()
	}
	if c.Seq < c.Ahead && c.Ahead <= last {
		notLeftOut++
	}
	account := *c.Account
	account.Tallies = slices.Clone(account.Tallies)
	tally := &account.Tallies[len(account.Tallies)-1]
	tally.Last, tally.Filtered = last, tally.Filtered+last-c.Seq-notLeftOut
	return &account
}

// tally accounts for the entries up to last, of which so many were sent. It comes before the cursor moves.
func (w *Worker) tally(last uint64, sent int) {
	w.cursor.Account = w.accountThrough(last, uint64(sent))
}

// accountText is the end of a heartbeat's text.
func (w *Worker) accountText(account *cursor.Account) string {
	text, err := json.Marshal(account)
	if err != nil {
		panic("BUG: an account did not marshal: " + err.Error())
	}
	return fmt.Sprintf(`,"destination":%q,"account":%s}`, w.Name, text)
}

// needsAccount reports whether the destination's entries alone leave holes in the sequence numbers.
func (w *Worker) needsAccount() bool {
	account := w.cursor.Account
	return !w.Filter.KeepsAll() || account.Origin > 1 ||
		slices.ContainsFunc(account.Tallies, func(t cursor.Tally) bool { return t.Filtered > 0 })
}
