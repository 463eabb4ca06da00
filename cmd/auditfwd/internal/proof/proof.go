// Package proof checks entries against the checkpoints of sealed spools. The cryptography is package chain's.
//
// Nothing is proved until a signature shows it. Each node's checkpoints are put in one line, across spool
// ids. Those that the period needs must link up and recompute, and every document that claims a time in
// the period must be in an epoch that does. What a document says of itself only chooses a Reason.
package proof

import (
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/health"
)

// Status sums up a Proof.
type Status string

// The statuses: all that claims a time from Start to End is proved, some of it, or no event.
const (
	Proved  Status = "proved"
	Partial Status = "partial"
	Counted Status = "counted"
)

// Proof is what the checkpoints show of the entries of one spool id.
type Proof struct {
	Status Status `json:"status"`
	// Proved counts the period's entries that are as they were sealed, checkpoints included.
	Proved uint64 `json:"proved"`
	// Start and End are the part of the period that checkpoints cover. Unsigned counts the entries after that.
	Start    time.Time `json:"start,omitzero"`
	End      time.Time `json:"end,omitzero"`
	Unsigned uint64    `json:"not_yet_signed"`
	// These are of the last checkpoint with a valid signature.
	KeyID    string    `json:"key_id,omitempty"`
	LastSeq  uint64    `json:"last_seq,omitempty"`
	SealedAt time.Time `json:"sealed_at,omitzero"`

	Unproved     []Finding `json:"unproved"`
	AbsentEpochs []Epochs  `json:"absent_epochs"`
	// Unanchored means that checkpoints from before the period are absent. Only a later key then says when they ended.
	Unanchored bool `json:"unanchored"`
	// Limits are sentences on what the key and the checkpoints cannot show.
	Limits []string `json:"limits"`

	// Altered is reported by the caller, among its own findings. Sources are as the period's last checkpoint gives them.
	Altered []Finding       `json:"-"`
	Sources []health.Source `json:"-"`
}

// None returns the proof of a spool id of which nothing arrived.
func None() *Proof {
	return &Proof{Status: Counted, Unproved: []Finding{}, AbsentEpochs: []Epochs{}, Limits: []string{}}
}

// Finding is a range that is not proved, of which Count entries are in the input.
type Finding struct {
	Reason   Reason    `json:"reason"`
	Count    uint64    `json:"count"`
	FirstSeq uint64    `json:"first_seq"`
	LastSeq  uint64    `json:"last_seq"`
	Start    time.Time `json:"start"`
	End      time.Time `json:"end"`
	Text     string    `json:"text"`
}

// Epochs is a range of them.
type Epochs struct {
	First uint32 `json:"first"`
	Last  uint32 `json:"last"`
}

// Reason says why a range is not proved.
type Reason string

// The reasons. Open alone leaves the rest proved.
const (
	Open          Reason = "open"
	Incomplete    Reason = "incomplete"
	Shortened     Reason = "shortened"
	Imprecise     Reason = "imprecise"
	Added         Reason = "added_field"
	BeforeSealing Reason = "before_sealing"
	BeginsLate    Reason = "begins_late"
	Backdated     Reason = "backdated"
	Forked        Reason = "signed_twice"
	Break         Reason = "break"
	NoCheckpoint  Reason = "no_checkpoint"
	Unsealed      Reason = "unsealed"
	Overdue       Reason = "overdue"
	OtherKey      Reason = "other_key"
	Altered       Reason = "altered"
)

var explanations = map[Reason]string{
	Open:          "they follow the last checkpoint",
	Incomplete:    "part of their epoch is absent or cannot be checked; proof takes an unfiltered archive, from before the period to after it",
	Shortened:     "they were cut down by a policy, a size limit or the store's format, or a newer auditfwd wrote them; prove the unfiltered archive",
	Imprecise:     "the store has rounded times or numbers; prove a copy that keeps the documents as they were sent",
	BeforeSealing: "they were collected before sealing began; start the period later with --since",
	Backdated:     "they claim a time in the period, but were not signed with it: a clock stepped back, they waited long for room, or they are forged; check again after the next checkpoint",
	Added:         "they have fields that the node did not send",
	Altered:       "the entries contradict themselves or their checkpoints",
	NoCheckpoint:  "the checkpoint of their epoch is absent; check that the store keeps CHECKPOINT entries",
	Unsealed:      "they are not sealed: sealing was off, or they did not come from the spool",
	Overdue:       "the node went on after its last checkpoint, and the next is long overdue; check that sealing is on, and that the store keeps CHECKPOINT entries",
}

// Has reports whether something is not proved for one of the reasons.
func (p *Proof) Has(reasons ...Reason) bool {
	return slices.ContainsFunc(p.Unproved, func(f Finding) bool { return slices.Contains(reasons, f.Reason) })
}

// Doubts returns a sentence for each reason that keeps the period from being proved.
func (p *Proof) Doubts() (doubts []string) {
	var sums []Finding
	for _, f := range p.Unproved {
		if i := slices.IndexFunc(sums, func(sum Finding) bool { return sum.Reason == f.Reason }); i >= 0 {
			sums[i].Count += f.Count
			sums[i].LastSeq = max(sums[i].LastSeq, f.LastSeq)
		} else if f.Reason != Open {
			sums = append(sums, f)
		}
	}
	for _, sum := range sums {
		if sum.Count == 0 {
			doubts = append(doubts, fmt.Sprintf("Not proved: %s.", sum.Text))
		} else {
			doubts = append(doubts, fmt.Sprintf("Not proved: %d of the entries from seq %d to %d, as %s.", sum.Count, sum.FirstSeq, sum.LastSeq, sum.Text))
		}
	}
	return doubts
}

// report adds a finding, to the one before if it continues that.
func (p *Proof) report(f Finding) {
	list := &p.Unproved
	if f.Reason == Altered {
		list = &p.Altered
	}
	if f.Text == "" {
		f.Text = explanations[f.Reason]
	}
	if n := len(*list); n > 0 {
		// A checkpoint may lie between two ranges.
		if last := &(*list)[n-1]; last.Text == f.Text && last.FirstSeq <= f.FirstSeq && f.FirstSeq <= last.LastSeq+2 {
			last.Count += f.Count
			last.LastSeq, last.End = max(last.LastSeq, f.LastSeq), f.End
			return
		}
	}
	*list = append(*list, f)
}

func (p *Proof) limit(applies bool, text string) {
	if applies && !slices.Contains(p.Limits, text) {
		p.Limits = append(p.Limits, text)
	}
}
