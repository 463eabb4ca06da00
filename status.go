package auditfwd

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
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
}

// State is a destination's condition in a word.
type State string

// The states.
const (
	StateUp       State = "up"
	StateRetrying State = "retrying" // its last attempt failed
	StateDown     State = "down"     // no success for a whole report_interval, or failing when the forwarder stopped
	StateStopped  State = "stopped"  // the forwarder is not running
	StateOrphaned State = "orphaned" // no longer configured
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
}

// EventCount is the number of events of one kind. The kinds are a fixed set, whatever events say.
type EventCount struct {
	Source  string `json:"source"`
	Action  string `json:"action"`
	Outcome string `json:"outcome"`
	Count   uint64 `json:"count"`
}

// Status returns the present condition or, after a run, the last one. It is safe for concurrent use.
func (f *Forwarder) Status() Status {
	f.mu.Lock()
	p, last := f.current, f.last
	f.mu.Unlock()
	if p == nil {
		return last
	}
	return p.status()
}

// ReadStatus returns what the files of the spool in dir say, and changes nothing. It lacks what only
// a running forwarder knows, such as its sources' problems.
func ReadStatus(dir string) (Status, error) {
	sp, err := spool.OpenReadOnly(dir)
	if err != nil {
		return Status{}, err
	}
	saved, err := cursor.Read(dir, sp.ID())
	if err != nil && !errors.Is(err, cursor.ErrDamaged) {
		return Status{}, err
	}
	cursors := cursor.Mend(saved, sp.Cursors(), sp.Info().First, sp.Info().Next)
	s := spoolStatus(sp, cursors, nil, spool.InUse(dir))
	positions := sp.Positions()
	for _, name := range slices.Sorted(maps.Keys(positions)) {
		s.Sources = append(s.Sources, SourceStatus{Name: name, Position: positions[name]})
	}
	return s, nil
}

func (p *pipeline) status() Status {
	cursors, workers := p.cursors.All(), p.workers.Status()
	for name, w := range workers {
		cursors[name] = w.Cursor
	}
	s := spoolStatus(p.spool, cursors, p.workers.Names(), true)
	s.NodeID, s.ErrorCount = p.workers.NodeID(), workers[config.ControlPlaneName].Errors
	for i := range s.Destinations {
		d := &s.Destinations[i]
		if d.Errors = workers[d.Name].Errors; workers[d.Name].Down {
			d.State = StateDown
		}
	}
	positions := p.spool.Positions()
	for _, source := range p.sources.Status() {
		s.Sources = append(s.Sources, SourceStatus{
			Name: source.Name, Type: source.Type, Running: source.Running, Position: positions[source.Name], Problem: source.Problem,
			Events: source.Events, Filtered: source.Filtered, Restarts: source.Restarts, LastEvent: optional(source.LastEvent),
		})
	}
	for kind, count := range p.sources.Counts() {
		s.Events = append(s.Events, EventCount{Source: kind.Source, Action: kind.Action, Outcome: string(kind.Outcome), Count: count})
	}
	slices.SortFunc(s.Events, func(a, b EventCount) int {
		return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(a.Action, b.Action), cmp.Compare(a.Outcome, b.Outcome))
	})
	return s
}

// spoolStatus lists the destinations in the given order, and then the others by name.
func spoolStatus(sp *spool.Spool, cursors map[string]cursor.Cursor, order []string, running bool) Status {
	info := sp.Info()
	s := Status{
		SpoolID: sp.ID(), Dir: sp.Dir(), NodeID: info.NodeID, Running: running,
		Entries: info.Next - info.First, FirstSeq: info.First, LastSeq: info.Next - 1, BytesOnDisk: sizeOfDir(sp.Dir()),
		MaxEntries: info.MaxEntries, MaxSize: info.MaxSize, WhenFull: config.EvictOldest, Full: info.Full,
		Sources: []SourceStatus{}, Destinations: []DestinationStatus{},
	}
	if s.Entries > 0 {
		s.Oldest, s.Newest = optional(observedAt(sp, info.First)), optional(observedAt(sp, info.Next-1))
	}
	if info.Wait {
		s.WhenFull = config.Wait
	}
	if info.Fault != nil {
		s.Fault = info.Fault.Error()
	}
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(cursors)), func(name string) bool { return slices.Contains(order, name) })
	for _, name := range slices.Concat(order, others) {
		c := cursors[name]
		next := min(max(c.Seq+1, info.First), info.Next)
		d := DestinationStatus{
			Name: name, State: stateOf(c, running), Cursor: c.Seq, Pending: info.Next - next,
			Delivered: c.Delivered, Filtered: c.Filtered, Lost: c.Lost + next - min(c.Seq+1, next), Rejected: c.Rejected,
			LastSuccess: optional(c.LastSuccess), LastError: c.LastError, FailingSince: optional(c.FailingSince),
		}
		if d.Pending > 0 {
			if d.OldestPending = s.Oldest; next > info.First {
				d.OldestPending = optional(observedAt(sp, next))
			}
		}
		s.Destinations = append(s.Destinations, d)
	}
	s.FullAt = optional(s.fullAt(time.Now()))
	return s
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
		if d.State != StateOrphaned && d.LastError != "" && d.Pending > pending {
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

func stateOf(c cursor.Cursor, running bool) State {
	switch {
	case c.Orphaned:
		return StateOrphaned
	case c.LastError != "" && running:
		return StateRetrying
	case c.LastError != "":
		return StateDown
	case running:
		return StateUp
	}
	return StateStopped
}

func optional(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

func sizeOfDir(dir string) (size int64) {
	// The trailing dot follows a symbolic link to the directory. Files that vanish meanwhile count as none.
	_ = filepath.WalkDir(dir+"/.", func(_ string, file fs.DirEntry, err error) error {
		if err == nil && file.Type().IsRegular() {
			if info, err := file.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
