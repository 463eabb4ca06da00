// Package wire is the contract between the one delivery worker and each type of destination.
package wire

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/meter"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Sender is one type of destination. It encodes, sends and classifies the answer; batching, order,
// retries, cursors and notices are the worker's.
type Sender interface {
	// Schema is the schema that the next batch must have. When it changes, the worker builds its
	// batch again.
	Schema() config.Schema
	// Encode fills b.Body from b.Lines, reusing Body's capacity. Equal batches get equal bytes. It
	// runs while the batch before is in Send, but never beside another Encode.
	Encode(b *Batch) error
	// Send returns nil only once the destination durably has the whole batch. An error that is not a
	// *Failure or a *Partial means: keep the batch, which may or may not have arrived. Once Send has returned, it
	// must not touch b. The context ends when the attempt has been silent for too long, and its cause says so.
	Send(ctx context.Context, b *Batch) error
	// Check tries the connection, TLS and credentials without sending an entry.
	Check(ctx context.Context) []config.Finding
	Close() error
}

// Bounded is a Sender whose protocol limits the size of one entry. The worker shortens a larger one.
type Bounded interface {
	// Room is the most bytes that entry i of b may have.
	Room(b *Batch, i int) int
}

// Framed is a Sender that takes whole entries as a batch's Frames, in the place of documents in a schema.
type Framed interface{ TakesFrames() }

// SingleNode is a Sender whose request names the node. A hub gives it one node's entries in each batch.
type SingleNode interface{ NamesNode() }

// Env is what a sender is given beside its own settings. Making a sender touches no network.
type Env struct {
	// NodeID is a function because the node's identity may appear after start-up.
	NodeID func() string
	// Dir is the spool's directory, for a sender's own small files.
	Dir    string
	Logger *slog.Logger
	// Meter is for the sender's connections. It may be nil.
	Meter *meter.Meter
}

// Batch is the unit of delivery. It is never empty, and a resent batch is equal in every field.
type Batch struct {
	// SpoolID is the first part of every entry's id. If that id was taken by a copy of a spool,
	// CopiedFrom is the id before it, and CopiedAt its first sequence number.
	SpoolID, CopiedFrom string
	CopiedAt            uint64
	NodeID              string
	Schema              config.Schema
	// First and Last are the range of the spool that the batch accounts for, filtered and lost
	// entries included, so successive ranges join up. Last is First-1 when it accounts for none.
	First, Last uint64
	// Covered is where the range of the batch before ended. It is below First-1 only in the first batch
	// of a copy's id, if the id before ended in filtered entries.
	Covered uint64
	// Settled and Unsure are the cursor's Seq and Unsure when the batch was made. Only they may differ in a resend.
	Settled, Unsure uint64
	// Elsewhere counts the entries of the range that are neither among the lines nor filtered: those
	// that a notice declares lost.
	Elsewhere uint64
	// Tag tells apart batches of one range: notices, heartbeats, urgent entries and replays. It is usually empty, and
	// holds only letters, digits and hyphens.
	Tag string
	// Time is when the first entry was collected.
	Time time.Time
	// Stamp is the time of sending, for the schema that can carry it. A resend has the same, unless
	// that has become old.
	Stamp time.Time
	// Pending is how many entries waited in the spool behind the batch when it was made.
	Pending uint64
	// Best asks for hard compression, in the place of fast.
	Best bool

	// Lines holds each entry in the schema, and a newline. Only Items tell where one ends.
	Lines []byte
	Items []Item
	// Body is what Encode made. A sender that sends Lines as they are leaves it empty. One that fills
	// it must not read Lines in Send: the worker may have let them go.
	Body []byte

	// A Framed sender has these in the place of the three above. Seqs has each entry's Item.Seq.
	Frames []relay.Frame
	Seqs   []uint64
}

// Item describes one line of a batch.
type Item struct {
	End int // offset in Lines just after the line's newline
	// Seq is 0, and OwnID is the id, for an entry made for this destination alone.
	Seq       uint64
	OwnID     string
	Timestamp time.Time
	Source    string
	Hostname  string
	// RunID is the run that collected the entry, if that is known.
	RunID string
	// Origin is that of a relayed entry.
	Origin entry.Origin
}

// Verdict is what a destination's answer means for a batch.
type Verdict int

// The verdicts.
const (
	// Unavailable blames the destination, the way to it or the configuration, and says that it is
	// certain that the batch was not taken: it was never sent, or the answer was a clear no.
	Unavailable Verdict = iota
	// TooLarge asks for smaller batches.
	TooLarge
	// Refused blames one or more of the entries.
	Refused
)

// ErrGone marks an error that no later attempt of this process can avoid, so that the destination
// is down at once.
var ErrGone = errors.New("its reader has gone")

// ErrTimedOut marks the timeout of a sender whose traffic cannot be metered, as an embedder's reporter's
// cannot. It may be due to the batch's size.
var ErrTimedOut = errors.New("no response within the timeout")

// Failure is a classified answer. Err must hold no secret.
type Failure struct {
	Verdict Verdict
	// Accepted is how many entries, from the first, the destination durably took nonetheless.
	Accepted int
	// RetryAfter is the wait that the destination asked for, if any.
	RetryAfter time.Duration
	Err        error
}

func (f *Failure) Error() string { return f.Err.Error() }
func (f *Failure) Unwrap() error { return f.Err }

// Partial is an answer that takes some of a batch's entries, wherever they stand, and not others.
// Either Entries or Dropped is set. Err sums it up, and must hold no secret.
type Partial struct {
	// Entries has a verdict for each item, which is nil for one that was durably taken. If any is
	// Unavailable, all from the first that was not taken are sent again.
	Entries []*Failure
	// Dropped is how many entries the destination left out for good, without saying which.
	Dropped int
	Err     error
}

func (p *Partial) Error() string { return p.Err.Error() }
func (p *Partial) Unwrap() error { return p.Err }
