package reconcile

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/proof"
	"github.com/auditfwd/auditfwd/internal/health"
)

// Verdict sums up a node, or a whole report.
type Verdict string

// The verdicts.
const (
	// Complete means that every entry up to the last sign of the node arrived, or was filtered.
	Complete Verdict = "complete"
	// DeclaredLoss means the same, apart from what LOST_AUDIT names.
	DeclaredLoss Verdict = "declared_loss"
	// Uncovered means that what arrived is whole, but does not cover or prove all that was asked.
	Uncovered Verdict = "uncovered"
	// Unknown is a whole report's, never a node's: some input could not be judged, or there was none.
	Unknown Verdict = "unknown"
	// Unproved means that keys were given, and a checkpoint that is due is absent, or the key is another's.
	Unproved Verdict = "unproved"
	// Missing means that entries are absent which nothing explains.
	Missing Verdict = "missing"
	// Altered means that one id has two contents, or that a checkpoint does not hold.
	Altered Verdict = "altered"
)

// Severity is higher for a worse verdict.
func (v Verdict) Severity() int {
	return slices.Index([]Verdict{Complete, DeclaredLoss, Uncovered, Unknown, Unproved, Missing, Altered}, v)
}

// atLeast returns the worse of two verdicts.
func (v Verdict) atLeast(other Verdict) Verdict {
	if other.Severity() > v.Severity() {
		return other
	}
	return v
}

// Report is the output of "reconcile --json". Its texts come from the input, and need escaping.
type Report struct {
	// Verdict is the worst of the nodes', and at best Unknown if there are problems.
	Verdict Verdict   `json:"verdict"`
	Since   time.Time `json:"since,omitzero"`
	Until   time.Time `json:"until,omitzero"`
	// Keyed means that checkpoints were checked.
	Keyed bool `json:"keyed"`
	// Documents counts all that was read, repeats and heartbeats included.
	Documents uint64 `json:"documents"`
	// Nodes has the worst first, and is otherwise ordered by name.
	Nodes    []Node    `json:"nodes"`
	Problems []Problem `json:"problems"`
	// Caveats are sentences on what is not covered, beyond those of the nodes.
	Caveats []string `json:"caveats"`
	// Notes are sentences about the input that change no verdict.
	Notes []string `json:"notes"`
}

// Passes reports whether the record is all that was asked. With keys, no notice can excuse a loss.
func (r *Report) Passes() bool { return r.Verdict == Complete || r.Verdict == DeclaredLoss && !r.Keyed }

// Fails reports whether something wrong was found. A report may do neither.
func (r *Report) Fails() bool { return r.Verdict.Severity() >= Unknown.Severity() }

func (r *Report) problem(text string) { r.Problems = append(r.Problems, Problem{Count: 1, Text: text}) }

// Problem is input that could not be judged.
type Problem = documents.Problem

// Node is the account of one spool id. A node whose spool was restored or replaced has several.
type Node struct {
	NodeID  string `json:"node_id"`
	SpoolID string `json:"spool_id"`
	// CopiedFrom is the spool id before, if the spool was restored or cloned.
	CopiedFrom string  `json:"copied_from,omitempty"`
	Verdict    Verdict `json:"verdict"`

	// Start and End are the span that the verdict is about: with keys, the signed one. They are zero if there is none.
	Start time.Time `json:"start,omitzero"`
	End   time.Time `json:"end,omitzero"`
	// Sources are as the period's last heartbeat gives them or, with keys, its last checkpoint.
	Sources []health.Source `json:"sources"`
	// Caveats are sentences on what keeps the record from covering, or proving, what was asked.
	Caveats []string `json:"caveats"`

	// Received, Filtered, Relayed, Lost and Missing add up to the range from FirstSeq to LastSeq.
	FirstSeq   uint64 `json:"first_seq"`
	LastSeq    uint64 `json:"last_seq"`
	Received   uint64 `json:"received"`
	Duplicates uint64 `json:"duplicates"`
	Filtered   uint64 `json:"filtered"`
	// Relayed is the numbers that a hub gave to other nodes' entries.
	Relayed uint64 `json:"relayed,omitempty"`
	Lost    uint64 `json:"lost"`
	Missing uint64 `json:"missing"`

	Gaps    []Gap        `json:"gaps"`
	Losses  []Loss       `json:"losses"`
	Altered []Alteration `json:"altered"`
	// Proof is nil unless keys were given.
	Proof *proof.Proof `json:"proof,omitempty"`

	// The verdict says nothing of the time after LastHeard.
	FirstHeard time.Time `json:"first_heard"`
	LastHeard  time.Time `json:"last_heard"`
	// Timeline is in order of start. A span may have no length, and spans may overlap.
	Timeline []Span `json:"timeline"`
	// Notes are sentences for a person: what could not be known, and what is needed.
	Notes []string `json:"notes"`
	// Replay is the command, to be run on the node, that resends the gaps.
	Replay string `json:"replay,omitempty"`

	// beginsWithFirst means that the record has the first entry that was due, and inFlight that batches may be under way.
	beginsWithFirst, inFlight bool
}

// newNode has empty lists, which JSON gives as such.
func newNode(nodeID, spoolID string) Node {
	return Node{
		NodeID: nodeID, SpoolID: spoolID, Sources: []health.Source{}, Caveats: []string{},
		Gaps: []Gap{}, Losses: []Loss{}, Altered: []Alteration{}, Timeline: []Span{}, Notes: []string{},
	}
}

// Gap is a range of sequence numbers of which Count are missing. That is all of them, unless filtered
// entries lie among them. Start and End bound when they were collected.
type Gap struct {
	FirstSeq uint64    `json:"first_seq"`
	LastSeq  uint64    `json:"last_seq"`
	Count    uint64    `json:"count"`
	Start    time.Time `json:"start"`
	End      time.Time `json:"end"`
	// Unaccounted means that no heartbeat or seal covers the range, so a filter may have left it out.
	Unaccounted bool `json:"unaccounted,omitempty"`
}

// Loss is what one LOST_AUDIT declared, less what arrived after all. One from before the spool, such
// as kernel_overflow, has no range and is not part of Node.Lost.
type Loss struct {
	Reason   string    `json:"reason"`
	Count    *uint64   `json:"count"` // nil when unknown
	FirstSeq uint64    `json:"first_seq,omitempty"`
	LastSeq  uint64    `json:"last_seq,omitempty"`
	Start    time.Time `json:"start"`
	End      time.Time `json:"end"`
	Note     string    `json:"note,omitempty"`
}

// Alteration is a range in which entries are not as they were.
type Alteration struct {
	FirstSeq uint64    `json:"first_seq"`
	LastSeq  uint64    `json:"last_seq"`
	Start    time.Time `json:"start"`
	End      time.Time `json:"end"`
	// Text says what shows it.
	Text string `json:"text"`
}

// SpanKind is what a stretch of a timeline shows.
type SpanKind string

// The kinds of span. The time after Node.LastHeard has none: it is not yet heard of.
const (
	SpanReceived SpanKind = "received"
	// SpanFiltered is a stretch in which some entries, or all, were filtered and the rest received.
	SpanFiltered SpanKind = "filtered"
	SpanLost     SpanKind = "declared_loss"
	SpanMissing  SpanKind = "missing"
	SpanAltered  SpanKind = "altered"
	// SpanStopped runs from a STOP, or the last sign before a crash, to the next START. If none has
	// come, End is zero.
	SpanStopped SpanKind = "stopped"
)

// Span is a stretch of a node's time, by when entries were collected.
type Span struct {
	Kind  SpanKind  `json:"kind"`
	Start time.Time `json:"start"`
	End   time.Time `json:"end,omitzero"`
	// Count is how many entries are of that kind.
	Count uint64 `json:"count,omitempty"`
}
