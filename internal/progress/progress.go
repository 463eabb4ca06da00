// Package progress defines the part of a cursor that describes delivery under way: the batches that
// were sent, their names, and the day's traffic. It is saved with the cursor, in the same write.
package progress

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Saved holds a State within a cursor. It hides the state's fields from embedders, who can reach a
// cursor, and so keeps them free to change. It never changes, since copies of a cursor share it.
type Saved struct{ state State }

// Save returns a copy of s for a cursor.
func Save(s State) *Saved {
	s.Window = slices.Clone(s.Window)
	return &Saved{s}
}

// Of returns the state that was saved, or the zero one for nil. Its slices must not be changed.
func Of(s *Saved) State {
	if s == nil {
		return State{}
	}
	return s.state
}

// MarshalJSON implements json.Marshaler.
func (s *Saved) MarshalJSON() ([]byte, error) { return json.Marshal(s.state) }

// UnmarshalJSON implements json.Unmarshaler.
func (s *Saved) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &s.state) }

// State is one destination's delivery under way.
type State struct {
	// Window holds the batches after the cursor, in spool order. There may be holes between them.
	Window []Batch `json:"window,omitempty"`
	// Urgent is the last entry that the urgent filter is finished with.
	Urgent   uint64   `json:"urgent,omitempty"`
	Names    Names    `json:"names,omitzero"`
	Traffic  Traffic  `json:"traffic,omitzero"`
	Obstacle Obstacle `json:"obstacle,omitzero"`
	// Failures counts the attempts in a row, apart from urgent ones, that failed at a cost. Runs that
	// are too short for two of them would otherwise never shrink a batch.
	Failures int `json:"failures,omitempty"`
	// LargestSize and LargestWire are the most that a request has carried, as text and encoded.
	LargestSize int `json:"largest_size,omitempty"`
	LargestWire int `json:"largest_wire,omitempty"`
	// DrainedAt is when the backlog will be gone at the present rate, or zero if it is not shrinking.
	DrainedAt time.Time `json:"-"`
}

// Last returns the last entry of the window, or 0.
func (s State) Last() uint64 {
	if len(s.Window) == 0 {
		return 0
	}
	return s.Window[len(s.Window)-1].Last
}

// After returns a copy of s with only the batches that begin after seq.
func (s State) After(seq uint64) State {
	s.Window = slices.DeleteFunc(slices.Clone(s.Window), func(b Batch) bool { return b.From <= seq })
	return s
}

// Status says whether a batch still has to be sent.
type Status string

// The statuses.
const (
	Pending  Status = ""
	Accepted Status = "accepted"
	// Skipped means that there is nothing to send: the entries were filtered, or were a refused notice.
	Skipped Status = "skipped"
)

// Batch is a range of the spool. It is saved before it is first sent, with all that decides its
// bytes, so that a resend is the same even after a restart.
type Batch struct {
	From uint64 `json:"from"`
	Last uint64 `json:"last"`
	// Covered is where the range of the request before ended. The request's own range begins after
	// it, and so includes skipped entries before From.
	Covered uint64 `json:"covered"`
	Status  Status `json:"status,omitempty"`
	// Unsure means that the destination may have the batch, though it has not said so.
	Unsure bool `json:"unsure,omitempty"`
	// Probe marks a batch that was sent out of order, to show that the destination takes other entries.
	Probe bool `json:"probe,omitempty"`
	// Sent counts the entries that are sent or declared lost, and Filtered the events that are left out.
	Sent     uint64 `json:"sent"`
	Filtered uint64 `json:"filtered,omitempty"`
	// Relayed is the part of Sent that arrives under other nodes' ids.
	Relayed uint64 `json:"relayed,omitempty"`
	// Start and End are when the first entry that is sent, and entry Last, were collected.
	Start time.Time `json:"start,omitzero"`
	End   time.Time `json:"end,omitzero"`
	// Stamp is the time of sending that the batch carries, if it carries one.
	Stamp time.Time `json:"stamp,omitzero"`
	// Best selects the harder of the two levels of compression.
	Best bool `json:"best,omitempty"`
	// Notice, if set, is sent in place of the entries, and Heartbeat after them.
	Notice    *Notice    `json:"notice,omitempty"`
	Heartbeat *Heartbeat `json:"heartbeat,omitempty"`
}

// Heartbeat is a HEARTBEAT entry for one destination.
type Heartbeat struct {
	Self entry.Self `json:"self"`
	// Number counts the run's heartbeats to the destination.
	Number uint64    `json:"number"`
	Time   time.Time `json:"time"`
	Text   string    `json:"text"`
}

// Notice is the LOST_AUDIT entries for one range of the spool.
type Notice struct {
	Self entry.Self `json:"self"`
	// Losses starts with the range's own, and the rest are notices that were lost within it. For a batch
	// that was taken in part, it is the runs of entries that were not.
	Losses []entry.Loss `json:"losses"`
	// Told is how many of them the destination has, where they fill more than one request.
	Told int `json:"told,omitempty"`
	// RunID is the entries' run_id. A notice that was saved in format 1 has none, and is resent as it was first sent.
	RunID string `json:"run_id,omitempty"`
}

// Names records which bytes were sent under each batch name that may be needed again.
type Names struct {
	// Place identifies the server or bucket. It is empty if the destination owns no names.
	Place string `json:"place"`
	// Floor is the last entry whose batch may have had a name that is not among the claims.
	Floor uint64 `json:"floor,omitempty"`
	// Claims has the most recently used last.
	Claims []Claim `json:"claims,omitempty"`
}

// Claim gives a name to one body. Both are shortened SHA-256 digests.
type Claim struct {
	Name []byte `json:"name"`
	Body []byte `json:"body"`
	Last uint64 `json:"last"`
}

// Traffic counts a destination's bytes in both directions.
type Traffic struct {
	Total int64 `json:"total"`
	// Day is the start of the UTC day that Bytes, Entries and Spent are for.
	Day     time.Time `json:"day"`
	Bytes   int64     `json:"bytes"`
	Entries uint64    `json:"entries"`
	// Budget is daily_budget, or 0. Spent means that the backlog waits for the next day.
	Budget int64 `json:"budget,omitempty"`
	Spent  bool  `json:"spent,omitempty"`
}

// Day is the length of a budget's period.
const Day = 24 * time.Hour

// On returns the counts for the UTC day of now. An earlier day starts afresh as a later one does,
// or a clock that was once far ahead would stop delivery for years.
func (t Traffic) On(now time.Time) Traffic {
	if day := now.UTC().Truncate(Day); !day.Equal(t.Day) {
		return Traffic{Total: t.Total, Day: day, Budget: t.Budget}
	}
	return t
}

// Obstacle is an entry that fails alone, and so holds up the cursor. Seq is 0 until it is suspected.
type Obstacle struct {
	Seq   uint64 `json:"seq"`
	Bytes int    `json:"bytes"`
	// Since is when it first failed alone, and Error how it last did. Proofs counts the smaller requests
	// in a row that got through, each after such a failure.
	Since  time.Time `json:"since,omitzero"`
	Error  string    `json:"error,omitempty"`
	Proofs int       `json:"proofs,omitempty"`
}
