// Package reconcile works out, from what one destination received and nothing else, whether each
// node's entries all arrived.
package reconcile

import (
	"io"
	"time"
)

// Options narrow a reconciliation.
type Options struct {
	// Since and Until, unless zero, bound the time of collection that is judged.
	Since, Until time.Time
	// Destination is the name for the replay command. Without it, that of the heartbeats is taken.
	Destination string
	// Prover, if set, checks more than the counts can.
	Prover Prover
}

// Prover checks the contents of entries. It is called from one goroutine at a time.
type Prover interface {
	// Observe is shown each document that has an id, in any order, repeats too.
	Observe(d *Document)
	// Judge may add to a finished node's Altered and Notes, and make its verdict worse.
	Judge(n *Node)
}

// Document is an entry as it was received. Its slices are valid only during the call that shows it.
type Document struct {
	// JSON is the whole entry, without a search hit's wrapping.
	JSON []byte
	// ECS tells the schema, and Shortened that fields were emptied to fit a syslog message.
	ECS, Shortened bool
	// Seq is 0 in an entry that was made for one destination alone.
	Seq                                           uint64
	ID, SpoolID, NodeID, RunID, Source, EventType []byte
	// Raw is the value of raw or event.original, unescaped.
	Raw                   []byte
	Timestamp, ObservedAt time.Time
}

// Reconciler takes documents in any order. It is for one goroutine.
type Reconciler struct{ options Options }

// New returns a Reconciler that has read nothing.
func New(options Options) *Reconciler { return &Reconciler{options: options} }

// Read takes all that a file, an object, a record or a page of search hits holds: JSON lines or
// arrays, plain or compressed. What cannot be read or judged becomes a Problem at the named place.
func (r *Reconciler) Read(name string, input io.Reader) {}

// Add is Read for one JSON value that is in memory, and does not keep it.
func (r *Reconciler) Add(name string, value []byte) {}

// Report judges what has been read. It is called once.
func (r *Reconciler) Report() Report { return Report{Verdict: Unknown} }

// ReadPath reads a file, or every file below a directory.
func (r *Reconciler) ReadPath(path string) {}
