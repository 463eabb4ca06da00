// Package cursor keeps each destination's position in the spool, and the entries that it rejected.
// It is the forwarder's own store: embedders use package auditfwd.
//
// The cursors are in the spool's directory, in the bbolt file cursors.db: one bucket, with a
// checksummed frame of JSON (type record) under each destination's name. Each run reads the file
// without trusting it and writes a new one. Updates go into slots after the bucket's pages, since a
// transaction would write several pages where a slot takes a few sectors. A reader takes each name's newest
// whole record. A cursor that is lost or out of date causes resending, never skipping.
//
// Rejected entries are in files of gzipped JSON lines (type Rejected) under rejected/. A file has one
// entry, or several from one answer.
package cursor

import (
	"maps"
	"math"
	"time"

	"github.com/auditfwd/auditfwd/internal/progress"
)

// Cursor is all that outlives a run about one destination.
type Cursor struct {
	// Seq is the last entry that is accounted for: every one up to it was delivered, filtered, or
	// covered by a notice that was delivered.
	Seq uint64 `json:"seq"`
	// Covered is where the range of the last accepted batch ended. It is behind Seq after entries
	// that were all filtered.
	Covered uint64 `json:"covered"`
	// Time is when entry Seq was collected, as nearly as is known.
	Time time.Time `json:"time"`
	// Progress is the worker's record of delivery under way.
	Progress *progress.Saved `json:"progress,omitempty"`
	// Flight and Ahead are set only in a cursor that was saved without Progress. The worker converts them.
	Flight *Flight `json:"flight,omitempty"`
	// Unsure is the last entry that was sent with no clear answer.
	Unsure uint64 `json:"unsure,omitempty"`
	// Ahead is an entry after Seq that the destination accepted while it refused an earlier one.
	Ahead uint64 `json:"ahead,omitempty"`
	// Replays counts replays, so that their batches are not taken for repeats.
	Replays uint64 `json:"replays,omitempty"`
	// ResendRejected asks for the rejected entries to be tried once more.
	ResendRejected bool `json:"resend_rejected,omitempty"`
	// Orphaned means that the last run had no destination of this name.
	Orphaned bool `json:"orphaned,omitempty"`
	// Account is replaced, never changed in place.
	Account *Account `json:"account,omitempty"`

	Delivered uint64 `json:"delivered"`
	Filtered  uint64 `json:"filtered"`
	Lost      uint64 `json:"lost"`
	Rejected  uint64 `json:"rejected"`

	LastSuccess time.Time `json:"last_success,omitzero"`
	// LastError is empty, and FailingSince zero, after a success.
	LastError    string    `json:"last_error,omitempty"`
	FailingSince time.Time `json:"failing_since,omitzero"`
}

// Account is what heartbeats tell a destination about the entries that it was not sent.
type Account struct {
	// Origin is the first entry that the destination was owed, and Since when it was added. They are
	// zero if the cursor was lost, or is older than accounts.
	Origin uint64    `json:"origin_seq,omitempty"`
	Since  time.Time `json:"since,omitzero"`
	// Tallies has the latest last.
	Tallies []Tally `json:"tallies"`
}

// Tally says that of the entries from First to Last, Filtered were left out, and the others were sent
// or declared lost.
type Tally struct {
	SpoolID string `json:"spool_id"`
	// CopiedFrom and CopiedAt are the id before and this one's first entry, in a copy of a spool.
	CopiedFrom string `json:"copied_from,omitempty"`
	CopiedAt   uint64 `json:"copied_at,omitempty"`
	// Pass tells apart tallies with the same First.
	Pass     string `json:"pass"`
	First    uint64 `json:"first_seq"`
	Last     uint64 `json:"last_seq"`
	Filtered uint64 `json:"filtered"`
	// Relayed is the part of Filtered that a hub sent under other nodes' ids.
	Relayed uint64 `json:"relayed,omitempty"`
}

// Flight is the batch after Seq. It is saved before it is first sent, so that a resend is the same
// batch even after a restart.
type Flight struct {
	Last uint64 `json:"last"`
	// Time is when the batch's first entry was collected.
	Time time.Time `json:"time"`
	// Stamp is the time of sending that the batch carries, if it carries one.
	Stamp time.Time `json:"stamp,omitzero"`
	// Notice, if set, is sent in place of the entries.
	Notice *Notice `json:"notice,omitempty"`
	// Heartbeat, if set, follows the entries.
	Heartbeat *Heartbeat `json:"heartbeat,omitempty"`
	// Declined means that the destination certainly does not have the batch.
	Declined bool `json:"declined,omitempty"`
}

// Heartbeat is a HEARTBEAT entry for one destination.
type Heartbeat progress.Heartbeat

// Notice is the LOST_AUDIT entries for one range of the spool.
type Notice progress.Notice

// Settle moves the cursor to seq, which ends the flight.
func (c *Cursor) Settle(seq uint64) {
	c.Seq, c.Flight = seq, nil
	c.dropBatches(seq)
	if c.Ahead <= seq {
		c.Ahead = 0
	}
}

func (c *Cursor) dropBatches(through uint64) {
	if c.Progress != nil {
		state := progress.Of(c.Progress).After(through)
		state.Obstacle = progress.Obstacle{} // another entry is now the first
		c.Progress = progress.Save(state)
	}
}

// Rewind moves the cursor back to seq, for a replay. If the entries are evicted before they are
// sent again, the notice says that the destination may have them.
func (c *Cursor) Rewind(seq uint64) {
	c.Unsure = c.highest()
	c.Seq, c.Covered = seq, seq
	c.Flight, c.Ahead = nil, 0
	c.dropBatches(math.MaxUint64)
	c.Replays++
}

// Mend returns the cursors, with those that were lost or fell behind put right. noted is the
// spool's own note of them, and it holds the entries from first up to next. What a destination had
// and the spool freed is no loss. What the spool still holds is sent again, and the destination may
// have any of that.
func Mend(cursors map[string]Cursor, noted map[string]uint64, first, next uint64) map[string]Cursor {
	mended := map[string]Cursor{}
	maps.Copy(mended, cursors)
	for name, seq := range noted {
		c, kept := mended[name]
		if !kept || seq > c.highest() {
			c.Unsure = next - 1
			if c.Progress != nil {
				state := progress.Of(c.Progress)
				state.Names.Floor = c.Unsure
				c.Progress = progress.Save(state)
			}
		}
		if seq = min(seq, first-1); seq > c.Seq {
			c.Delivered += seq - c.Seq
			c.Covered = seq
			c.Settle(seq)
		}
		mended[name] = c
	}
	return mended
}

// highest is the last sequence number that the destination may have seen.
func (c *Cursor) highest() uint64 {
	highest := max(c.Seq, c.Ahead, c.Unsure, progress.Of(c.Progress).Last())
	if c.Flight != nil {
		highest = max(highest, c.Flight.Last)
	}
	return highest
}
