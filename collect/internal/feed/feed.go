// Package feed is the contract between the supervisor of sources and each kind of source.
package feed

import (
	"context"
	"encoding/json"
	"log/slog"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Source is one kind of source. Making one opens nothing but the files that configure it.
type Source interface {
	// Run collects until ctx ends, commits what it has read and returns nil. After an error or a
	// panic it is run again, and resumes from the committed position. Returning nil before ctx ends
	// means that the source is finished.
	Run(ctx context.Context, env *Env) error
	// Check says whether the source could collect here, and changes nothing.
	Check(ctx context.Context) []config.Finding
}

// Writer gathers entries for one commit. It is for one goroutine; concurrent commits of several
// writers share a transaction.
type Writer interface {
	// Add copies e.
	Add(e *entry.Entry)
	// Len is the number of entries added since the last commit.
	Len() int
	// Full asks for a commit at the next point that the source can resume from.
	Full() bool
	// Commit makes the entries and the position durable together; a nil position keeps the old one.
	// It waits while the spool is at its cap or its disk fails, and so fails only when ctx ends. The
	// writer is empty afterwards either way, and keeps no reference to position.
	Commit(ctx context.Context, position json.RawMessage) error
}

// Env is what a running source is given.
type Env struct {
	Self entry.Self
	// Poll is collect_interval.
	Poll time.Duration
	// Once asks a source to take what is there now, and finish.
	Once   bool
	Logger *slog.Logger

	// Dir is the spool's directory, and Identity returns the ids that its next entry gets.
	Dir      string
	Identity func() (nodeID, spoolID string)

	NewWriter func() Writer
	// Position returns the last committed position, or nil. Status shows it: "path" and "offset" at
	// its top level are what a person sees.
	Position func() json.RawMessage
	// Sightings returns what SaveSightings last saved, or nil. That is for a source to note what it has seen
	// while a commit waits for room in the spool. It does not wait behind that commit.
	Sightings     func() json.RawMessage
	SaveSightings func(context.Context, json.RawMessage) error
	// Grace ends a little after Run's context, so that a commit made with it saves what was read.
	Grace context.Context

	// SetProblem logs, and shows in status, a fault that the source is living with; nil clears it.
	SetProblem func(error)
	// Filtered counts events left out on purpose, which are not loss.
	Filtered func(n int)
	// Skipped counts other programs' lines among the events.
	Skipped func(n int)
	// NextUnparsed names the form of the UNPARSED entry that is added next, whose text may be redacted by then.
	NextUnparsed func(unwrap.Form)
	// SetUrgent says whether the source would lose events if its commits had to wait much longer. At the
	// cap, a slow destination then pays instead of all of them. It is safe for concurrent use.
	SetUrgent func(bool)
	// Files is shared by all sources of the forwarder.
	Files *Files
}
