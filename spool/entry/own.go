package entry

import (
	"encoding/json"
	"fmt"
	"time"
)

// Event types of the forwarder's own entries.
const (
	TypeLost      = "LOST_AUDIT"
	TypeStart     = "START"
	TypeStop      = "STOP"
	TypeHeartbeat = "HEARTBEAT"
	TypeSeal      = "SEAL"
	// TypeCheckpoint closes an epoch of a sealed spool.
	TypeCheckpoint = "CHECKPOINT"
)

// Reason says why events were lost.
type Reason string

// The reasons that a LOST_AUDIT entry can give.
const (
	Evicted        Reason = "evicted"
	Corrupt        Reason = "corrupt"
	Rejected       Reason = "rejected"
	Truncated      Reason = "truncated"
	FileGone       Reason = "file_gone"
	KernelOverflow Reason = "kernel_overflow"
	NotRunning     Reason = "not_running"
)

// Loss is the text of a LOST_AUDIT entry.
type Loss struct {
	Reason      Reason    `json:"reason"`
	Count       *uint64   `json:"count"` // nil when unknown
	OutageStart time.Time `json:"outage_start"`
	OutageEnd   time.Time `json:"outage_end"`
	FirstSeq    uint64    `json:"first_seq,omitempty"`
	LastSeq     uint64    `json:"last_seq,omitempty"`
	// Unconfirmed is how many entries at the start of the range were sent but never answered for:
	// the destination may hold them after all.
	Unconfirmed uint64 `json:"unconfirmed,omitempty"`
	// CopiedFrom is the spool id before, if the range begins a copy's id. The START that said so is lost.
	CopiedFrom string `json:"copied_from,omitempty"`
	// Relayed names the other nodes' entries among those that a hub's destination rejected. It is a
	// pointer so that losses stay comparable.
	Relayed *[]Relayed `json:"relayed,omitempty"`
	// Note tells a person what was lost, such as the file's path.
	Note string `json:"note,omitempty"`
}

// Merge widens l to cover a later loss of the same reason.
func (l *Loss) Merge(later Loss) {
	if l.Count != nil && later.Count != nil {
		l.Count = new(*l.Count + *later.Count)
	} else {
		l.Count = nil
	}
	if later.OutageStart.Before(l.OutageStart) {
		l.OutageStart = later.OutageStart
	}
	if later.OutageEnd.After(l.OutageEnd) {
		l.OutageEnd = later.OutageEnd
	}
	if l.Note != later.Note {
		l.Note = ""
	}
	l.LastSeq = later.LastSeq
	l.Unconfirmed += later.Unconfirmed
}

// Self identifies one run of the forwarder in the entries that it makes.
type Self struct {
	Hostname string `json:"hostname"`
	PID      int    `json:"pid"`
	RunID    string `json:"run_id"`
}

// Entry returns an own entry of the given type, with JSON text as its raw.
func (s Self) Entry(eventType string, text []byte, now time.Time) Entry {
	subject := AppendString(fmt.Appendf(nil, `{"pid":%d,"run_id":`, s.PID), s.RunID)
	return Entry{
		Labels: Labels{
			Source: SourceSelf, EventType: eventType, Action: eventType,
			Result: ResultSuccess, Outcome: Success, Hostname: s.Hostname,
		},
		Provenance: Provenance{RunID: s.RunID},
		Timestamp:  now, ObservedAt: now,
		Subject: append(subject, '}'), Object: []byte(`""`), Raw: text,
	}
}

// Lost returns the LOST_AUDIT entry for l.
func (s Self) Lost(l Loss, now time.Time) Entry {
	l.OutageStart, l.OutageEnd = ClampTime(l.OutageStart), ClampTime(l.OutageEnd)
	text, err := json.Marshal(l)
	if err != nil {
		panic("BUG: a loss with clamped times did not marshal: " + err.Error())
	}
	e := s.Entry(TypeLost, text, now)
	e.Result, e.Outcome = ResultFailure, Failure
	return e
}

// IsLoss reports whether the labels are those of a LOST_AUDIT entry.
func (l *Labels) IsLoss() bool { return l.Source == SourceSelf && l.EventType == TypeLost }

// IsCheckpoint reports whether the labels are those of a CHECKPOINT entry.
func (l *Labels) IsCheckpoint() bool { return l.Source == SourceSelf && l.EventType == TypeCheckpoint }
