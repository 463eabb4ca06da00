// Package proof checks entries against the checkpoints of a sealed spool, for "reconcile --key" and
// "spool verify --key". The cryptography is package chain's.
package proof

import "time"

// Status sums up a Proof.
type Status string

// The statuses.
const (
	// Proved means that every entry is, and that no epoch is absent from the first to the last.
	Proved Status = "proved"
	// Partial means that some entries are proved.
	Partial Status = "partial"
	// Counted means that none is.
	Counted Status = "counted"
)

// Proof is what the checkpoints show of the entries of one spool id.
type Proof struct {
	Status Status `json:"status"`
	// Proved counts the entries that are as they were sealed, and the checkpoints that hold.
	Proved uint64 `json:"proved"`
	// These are of the last checkpoint that holds, if there is one. Nothing after it is proved.
	KeyID    string    `json:"key_id,omitempty"`
	LastSeq  uint64    `json:"last_seq,omitempty"`
	SealedAt time.Time `json:"sealed_at,omitzero"`

	Unproved []Unproved `json:"unproved"`
	// AbsentEpochs were closed before a checkpoint that holds, but their own were not seen.
	AbsentEpochs []Epochs `json:"absent_epochs"`
	// Altered is reported by the caller, among its own findings.
	Altered []Alteration `json:"-"`
}

// Range is entries by their sequence numbers, and by when they say that they were collected.
type Range struct {
	FirstSeq uint64    `json:"first_seq"`
	LastSeq  uint64    `json:"last_seq"`
	Start    time.Time `json:"start"`
	End      time.Time `json:"end"`
}

// Unproved is a range that has Count entries of which nothing is known.
type Unproved struct {
	Reason Reason `json:"reason"`
	Count  uint64 `json:"count"`
	Range
}

// Alteration is a range that is not as it was sealed.
type Alteration struct {
	Range
	Text string `json:"text"`
}

// Epochs is a range of them.
type Epochs struct {
	First uint32 `json:"first"`
	Last  uint32 `json:"last"`
}

// Reason says why entries are not proved.
type Reason string

// The reasons.
const (
	Open          Reason = "open"
	Incomplete    Reason = "incomplete"
	BeforeSealing Reason = "before_sealing"
	NoCheckpoint  Reason = "no_checkpoint"
	Unsealed      Reason = "unsealed"
	Overdue       Reason = "overdue"
)
