package search

import (
	"cmp"
	"hash/maphash"
	"path/filepath"
	"time"

	"github.com/auditfwd/auditfwd/internal/match"
	"github.com/auditfwd/auditfwd/internal/scan"
)

// Event is an entry with its origin. All of its text may be borrowed from the reader.
type Event struct {
	match.Event
	// NodeID and ID are empty for an event that is read straight from a log.
	NodeID, ID string
}

// Node returns the name of the machine that collected the event, or else of the log that holds it.
func (ev *Event) Node() string {
	if name := cmp.Or(ev.NodeID, ev.Hostname); name != "" {
		return name
	}
	return filepath.Base(ev.Input.Path)
}

// Start returns when a request was received, or else the event's time.
func (ev *Event) Start() time.Time {
	if ev.IsRequest() {
		if received, err := time.Parse(time.RFC3339Nano, ev.received()); err == nil {
			return received
		}
	}
	return ev.Timestamp
}

func (ev *Event) received() string {
	return string(scan.Text(scan.Member(ev.LoadRaw(), "requestReceivedTimestamp")))
}

// IsLastStage reports whether no further stage of the request will come.
func (ev *Event) IsLastStage() bool {
	stage := ev.Get("stage").Str
	return stage != "RequestReceived" && stage != "ResponseStarted"
}

var seed = maphash.MakeSeed()

// RequestKey is the same for all stages of a request, whoever collected them. The audit id alone will
// not do, since a client can choose it.
func (ev *Event) RequestKey() uint64 {
	return maphash.Comparable(seed, [...]string{
		ev.Get("audit_id").Str, ev.received(), ev.SubjectMember("username").Str, ev.Action, ev.Get("request_uri").Str,
	})
}

// Fingerprint is the same for the copies of an entry that was delivered more than once.
func (ev *Event) Fingerprint() uint64 {
	return maphash.String(seed, ev.ID) ^ maphash.Bytes(seed, ev.LoadRaw())
}

// recentGeneration is how many of the latest keys a Recent is sure to remember.
const recentGeneration = 1 << 18

// Recent is a set that forgets its oldest keys.
type Recent struct{ young, old map[uint64]struct{} }

// Has reports whether the set remembers key.
func (r *Recent) Has(key uint64) bool {
	_, inYoung := r.young[key]
	_, inOld := r.old[key]
	return inYoung || inOld
}

// Add adds key, and reports whether it was new.
func (r *Recent) Add(key uint64) bool {
	if r.Has(key) {
		return false
	}
	if r.young == nil || len(r.young) == recentGeneration {
		r.young, r.old = map[uint64]struct{}{}, r.young
	}
	r.young[key] = struct{}{}
	return true
}
