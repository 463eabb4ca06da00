package auditfwd

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/config"
)

// Status is the condition of a spool, its sources and its destinations. Its JSON is the output of
// "auditfwd spool inspect --json".
type Status struct {
	SpoolID string `json:"spool_id"`
	Dir     string `json:"dir"`
	NodeID  string `json:"node_id"`
	Running bool   `json:"running"`

	// The spool holds Entries entries, from FirstSeq to LastSeq. When it is empty, FirstSeq is LastSeq+1.
	Entries  uint64 `json:"entries"`
	FirstSeq uint64 `json:"first_seq"`
	LastSeq  uint64 `json:"last_seq"`
	// Oldest and Newest are when the first and the last entry held were collected.
	Oldest      *time.Time `json:"oldest"`
	Newest      *time.Time `json:"newest"`
	BytesOnDisk int64      `json:"bytes_on_disk"`
	// A limit of 0 is none.
	MaxEntries uint64          `json:"max_entries"`
	MaxSize    int64           `json:"max_size"`
	WhenFull   config.WhenFull `json:"when_full"`
	// Full means that sources are waiting for room. Fault is why the disk takes no entries.
	Full  bool   `json:"full"`
	Fault string `json:"fault,omitempty"`
	// FullAt is when the backlog will reach the cap, if it goes on growing as it has. It is nil while
	// every destination keeps up, and until the backlog is old enough to show a rate.
	FullAt *time.Time `json:"full_at"`

	// ErrorCount counts this run's failed reports to the control plane, and no other destination's.
	ErrorCount uint64 `json:"error_count"`

	Sources      []SourceStatus      `json:"sources"`
	Destinations []DestinationStatus `json:"destinations"`
	// Events counts what this run has collected.
	Events []EventCount `json:"events,omitempty"`
}

// SourceStatus is one source's condition. Only its name and position outlive a run.
type SourceStatus struct {
	Name    string `json:"name"`
	Type    string `json:"type,omitempty"`
	Running bool   `json:"running"`
	// Position is where the source resumes. For a file it has "path" and "offset".
	Position json.RawMessage `json:"position"`
	// Problem is why the source stopped, or a fault that it is living with.
	Problem   string     `json:"problem,omitempty"`
	Events    uint64     `json:"events"`
	Filtered  uint64     `json:"filtered"`
	Restarts  uint64     `json:"restarts"`
	LastEvent *time.Time `json:"last_event"`
	// Unparsed counts the events that are UNPARSED, and UnparsedForm has the latest one's likely form and the remedy.
	Unparsed     uint64 `json:"unparsed"`
	UnparsedForm string `json:"unparsed_form,omitempty"`
	// Skipped counts other programs' lines among the events. They are not entries.
	Skipped uint64 `json:"skipped"`
}

// State is a destination's condition in a word.
type State string

// The states.
const (
	StateUp       State = "up"
	StateRetrying State = "retrying" // its last attempt failed
	StateDown     State = "down"     // no success for a whole report_interval, or failing when the forwarder stopped
	// StateOverBudget means that the backlog waits for the next UTC day, since daily_budget is spent.
	StateOverBudget State = "over_budget"
	StateStopped    State = "stopped"  // the forwarder is not running
	StateOrphaned   State = "orphaned" // no longer configured
)

// DestinationStatus is one destination's condition. Its counts are for the life of its cursor.
type DestinationStatus struct {
	Name  string `json:"name"`
	State State  `json:"state"`
	// Cursor is the last entry that is accounted for.
	Cursor        uint64     `json:"cursor"`
	Pending       uint64     `json:"pending"`
	OldestPending *time.Time `json:"oldest_pending"`
	Delivered     uint64     `json:"delivered"`
	Filtered      uint64     `json:"filtered"`
	// Lost counts evicted and damaged entries, whether or not the destination has been told yet.
	Lost     uint64 `json:"lost"`
	Rejected uint64 `json:"rejected"`
	// Errors counts this run's failed attempts.
	Errors       uint64     `json:"errors"`
	LastSuccess  *time.Time `json:"last_success"`
	LastError    string     `json:"last_error"`
	FailingSince *time.Time `json:"failing_since"`
	// BlockedBy is the id of an entry that fails alone, and so holds up the cursor. BlockedBytes is its size.
	BlockedBy    string `json:"blocked_by,omitempty"`
	BlockedBytes int    `json:"blocked_bytes,omitempty"`

	// These count both directions, with TLS. BytesPerEvent is today's, and is nil until an entry is delivered.
	BytesTotal    int64    `json:"bytes_total"`
	BytesToday    int64    `json:"bytes_today"`
	BytesPerEvent *float64 `json:"bytes_per_event"`
	// Without a budget, DailyBudget is 0 and BudgetLeft is nil.
	DailyBudget int64  `json:"daily_budget"`
	BudgetLeft  *int64 `json:"budget_left"`
	// DrainedAt is when the backlog will be delivered, at the present rate and within the budget. It is
	// nil while there is no backlog, or none that is shrinking.
	DrainedAt *time.Time `json:"drained_at"`
}

// EventCount is the number of events of one kind. The kinds are a fixed set, whatever events say.
type EventCount struct {
	Source  string `json:"source"`
	Action  string `json:"action"`
	Outcome string `json:"outcome"`
	Count   uint64 `json:"count"`
}

// Fullness is the share of the cap that is used, by whichever limit is nearer.
func (s *Status) Fullness() (share float64) {
	if s.MaxEntries > 0 {
		share = float64(s.Entries) / float64(s.MaxEntries)
	}
	if s.MaxSize > 0 {
		share = max(share, float64(s.BytesOnDisk)/float64(s.MaxSize))
	}
	return share
}

// fullAt extends the growth of the longest backlog that is not draining.
func (s *Status) fullAt(now time.Time) time.Time {
	const shortestSample, century = 10 * time.Second, 100 * 365 * 24 * time.Hour
	pending, since := s.Entries, s.Oldest
	if slices.ContainsFunc(s.Destinations, func(d DestinationStatus) bool { return d.State != StateOrphaned }) {
		pending, since = 0, nil
	}
	for _, d := range s.Destinations {
		if d.State != StateOrphaned && (d.LastError != "" || d.State == StateOverBudget) && d.Pending > pending {
			pending, since = d.Pending, d.OldestPending
		}
	}
	if since == nil || s.Newest == nil || s.Fullness() == 0 {
		return time.Time{}
	}
	// Time for which the forwarder has been stopped says nothing about the rate.
	sample := s.Newest.Sub(*since)
	if s.Running {
		sample = now.Sub(*since)
	}
	if sample < shortestSample {
		return time.Time{}
	}
	// What even a spool with one entry takes is no part of the rate.
	const fixedBytes, leastEntryBytes = 64 << 10, 64
	grown := *s
	grown.BytesOnDisk = max(s.BytesOnDisk-fixedBytes, int64(s.Entries)*leastEntryBytes)
	share := min(grown.Fullness()*float64(pending)/float64(s.Entries), 1)
	return now.Add(time.Duration(min(float64(sample)*(1-share)/share, float64(century)))).UTC()
}

// ErrUndelivered is returned by RunOnce when a destination did not get every entry.
var ErrUndelivered = errors.New("entries were left undelivered")

// undelivered says what a run left pending, or lost, for each destination.
func undelivered(before, after Status) error {
	var errs []error
	for i, d := range after.Destinations {
		was, cause := before.Destinations[i], "interrupted"
		if d.State == StateOverBudget {
			cause = "daily_budget is spent until 00:00 UTC"
		}
		if missed := d.Lost + d.Rejected - min(was.Lost+was.Rejected, d.Lost+d.Rejected); d.State == StateOrphaned {
			continue
		} else if d.Cursor < after.LastSeq {
			errs = append(errs, fmt.Errorf("%s: %d pending and %d lost: %s", d.Name, d.Pending, missed, cmp.Or(d.LastError, cause)))
		} else if missed > 0 {
			errs = append(errs, fmt.Errorf("%s: %d lost or rejected, and reported in LOST_AUDIT; \"auditfwd spool inspect\" shows which", d.Name, missed))
		}
	}
	if len(errs) == 0 {
		return nil
	}
	return fmt.Errorf("%w:\n%w", ErrUndelivered, errors.Join(errs...))
}
