// Package entry defines the audit entry that sources produce, the spool keeps and destinations receive.
package entry

import (
	"encoding/json"
	"time"
)

// Values of Entry.Source that the forwarder itself assigns.
const (
	SourceAuditd = "auditd"
	SourceK8s    = "k8s-audit"
	SourceSelf   = "auditfwd"
)

// Values of Entry.Result.
const (
	ResultSuccess = "success"
	ResultFailure = "failure"
)

// TypeUnparsed is the event type and action of text that no parser understood.
const TypeUnparsed = "UNPARSED"

// Outcome is finer than Result: it tells a denial from a failure, and both from no answer yet.
type Outcome string

// The outcomes.
const (
	Success Outcome = "success"
	Denied  Outcome = "denied"
	Failure Outcome = "failure"
	Unknown Outcome = "unknown"
)

// Labels are the short values that many entries share.
type Labels struct {
	Source    string
	EventType string
	Action    string
	Result    string
	Outcome   Outcome
	Operation string // of a file event, such as UNLINK
	Category  string // of a file event, such as delete
	Hostname  string
}

// Input is where an entry came in.
type Input struct {
	// Name is the source's. A source itself sets only Path, for a file, or Peer, for a sender.
	Name, Path, Peer string
}

// Provenance is how an entry was collected. Entries that were spooled in format 1 have none.
type Provenance struct {
	RunID string
	Input Input
	// OperatorLabels is the configured labels as a JSON object, or empty.
	OperatorLabels string
}

// Mapping is a version of the rules that turn a source's text into fields. The zero value is the first.
type Mapping uint8

// Entry is one audit event inside the pipeline.
//
// Its byte slices are borrowed: they are valid until whoever handed it over produces the next one.
type Entry struct {
	Labels
	Provenance

	// Seq is the entry's place in the spool, from 1. It is 0 before the commit, and in an entry made
	// for one destination alone.
	Seq        uint64
	Timestamp  time.Time
	ObservedAt time.Time

	// Subject, Object and Detail are valid JSON in UTF-8 on one line. Detail is an object, or empty.
	Subject []byte
	Object  []byte
	Detail  []byte

	// DetailInRaw marks a Kubernetes event. Its detail only repeats parts of Raw, so it is derived
	// when needed instead of being stored.
	DetailInRaw bool

	// Mapping is the version that made the entry. Whatever is derived from the entry later follows it,
	// so that an upgrade changes no value.
	Mapping Mapping

	// Sealed marks an entry that a sealed spool has chained. Reduced marks one of which a destination's
	// policy has since removed a part.
	Sealed, Reduced bool

	// Origin is set in an entry that another node made. Derived is set only if its Mapping was too new for a hub.
	Origin  Origin   `json:",omitzero"`
	Derived *Derived `json:",omitempty"`

	// Raw is the source's text byte for byte. It need not be UTF-8.
	Raw []byte
}

// Unparsed returns the entry for text that the named source could not understand.
func Unparsed(source, hostname string, text []byte, now time.Time) Entry {
	return Entry{
		Labels: Labels{
			Source: source, EventType: TypeUnparsed, Action: TypeUnparsed,
			Result: ResultFailure, Outcome: Unknown, Hostname: hostname,
		},
		Timestamp: now, ObservedAt: now,
		Subject: []byte("{}"), Object: []byte(`""`), Raw: text,
	}
}

// AuditEntry is an entry in the nine fields of plexd's API.
type AuditEntry struct {
	Timestamp time.Time       `json:"timestamp"`
	Source    string          `json:"source"`
	EventType string          `json:"event_type"`
	Subject   json.RawMessage `json:"subject"`
	Object    json.RawMessage `json:"object"`
	Action    string          `json:"action"`
	Result    string          `json:"result"`
	Hostname  string          `json:"hostname"`
	Raw       string          `json:"raw"`
}

// AuditBatch is the body of one report.
type AuditBatch = []AuditEntry
