// Package plan makes every decision about delivery to one destination: what to send next, when, and
// what is settled. It does no I/O and reads no clock, so that it can be tested against a model. Its caller
// repeats these steps:
//
//   - Next says what to read or send, or until when to wait.
//   - Found takes what a read gave, and may return an attempt to send.
//   - Launch admits the attempt, once it is encoded. The caller saves the cursor, and sends.
//   - Answer takes the result. If it blames entries, the caller keeps them on disk and calls Rejected.
//
// The batches after the cursor form the window. A LOST_AUDIT notice is a batch too, in the place of the
// range that is gone. The cursor passes a batch only when it and all before it are accepted, so it
// passes a loss only once the destination has been told.
//
// # Failures
//
//   - After no response, or two failures in a row, attempts use new connections and so see changes of DNS.
//   - After two failures in a row that cost traffic and had no Retry-After, each attempt carries half as
//     much, down to one entry. Successes double it again, but a size that keeps failing is tried ever less often.
//   - After ten minutes of failures that cost traffic, attempts are about five minutes apart, and shrink even
//     with Retry-After. A refused connection costs no traffic, so an offline node keeps its short waits.
//   - After any failure one batch is sent at a time. Each success adds one, up to max_in_flight, until
//     batches begin to wait for each other. So a low max_rate gains nothing from max_in_flight.
//   - A resent batch keeps its level of compression.
//
// # An entry that cannot get through
//
// When an entry above 64 KiB keeps failing alone, and is larger than any request that got through, later
// entries or heartbeats are sent ahead of it, one at a time. It is rejected if four in a row succeed while it
// fails between them, or two if the budget has no room for another attempt. After ten minutes of failing,
// this applies to any entry above 8 KiB. While nothing else succeeds, its retries slow to about 2 MB a day,
// and a later success has it retried at once.
//
// # Urgent entries
//
// A sender that takes several requests at once gets an urgent entry on a connection of its own, and any other
// as its next request. Urgent entries and heartbeats share a tenth beyond the daily budget, of which half
// is reserved for urgent entries if that filter is set.
package plan

import (
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Settings are fixed for a run.
type Settings struct {
	Name                                  string
	Self                                  entry.Self
	BatchSize, MaxBatchBytes, MaxInFlight int
	ReportInterval, HeartbeatInterval     time.Duration
	Level                                 config.CompressionLevel
	// Budget is daily_budget, or 0.
	Budget                          int64
	OwnEvents, HasFilter, HasUrgent bool
	// Concurrent means that the sender takes several requests at once, and Stamped that they carry their time.
	Concurrent, Stamped bool
	// Grows means that batches begin below MaxBatchBytes, and grow towards it on a long link.
	Grows bool
	// Once sends partial batches without waiting, and retries until the destination is down.
	Once     bool
	StreamOf func(seq uint64) spool.Stream
	Sources  func() []health.Source
	Waits    Waits
}

// Waits is the schedule of retries.
type Waits interface {
	Next(retryAfter time.Duration) time.Duration
	Reset()
}

// Kind is why a request is sent.
type Kind int

// The kinds. Only the first three are batches of the window.
const (
	Entries   Kind = iota
	Notice         // LOST_AUDIT for a range
	Probe          // one later entry, while the first one fails alone
	Urgent         // copies of entries, ahead of their turn
	Heartbeat      // one with no batch to ride on; a retry makes another
	Resend         // one rejected entry, on the operator's request
)

// Attempt is one request.
type Attempt struct {
	Kind Kind
	progress.Batch
	// Items has one element for each entry or loss. A heartbeat is not among them.
	Items []Item
	// Size is that of the entries as text, and Wire that of the encoded request. The caller sets both before Launch.
	Size, Wire int
	// Reconnect asks for a new connection, and Allowance is the most bytes that may move. Launch sets both.
	Reconnect bool
	Allowance int64
	// When it was launched, so many attempts were under way, and its lane had so many failures in a row.
	beside, failuresBefore int
}

// Item is one entry of an attempt. Filtered counts the events before it that the batch leaves out.
type Item struct {
	Seq, Filtered uint64
	// Relayed means that it arrives under another node's id.
	Relayed bool
}

// Plan is the state of one destination. It is for one goroutine.
type Plan struct {
	Settings
	cursor cursor.Cursor
	state  progress.State
	dirty  bool // the cursor must be saved before the next send or wait
	spool  spool.Info

	flying   []*Attempt
	lastKind Kind
	width    width
	// grown limits a new batch, if batches grow.
	grown int
	// upcoming is the read that may have been prepared.
	upcoming Read
	// draining means that nothing is launched until the attempts under way have ended.
	draining  bool
	partial   partial
	inOrder   lane
	urgent    urgentLane
	search    search
	level     level
	forecast  forecast
	health    condition
	finishing bool

	// stamp is that of the latest batch, and sentUpTo the last entry that any batch of this run had.
	stamp    time.Time
	sentUpTo uint64

	nextHeartbeat time.Time
	heartbeats    uint64
	saidLast      bool  // the last heartbeat of the run
	unsavedBytes  int64 // of the traffic
}

// New returns a plan that goes on from c.
func New(now time.Time, settings Settings, c cursor.Cursor, info spool.Info) *Plan {
	p := &Plan{Settings: settings, spool: info, width: width{batches: settings.MaxInFlight}, grown: firstGrown, nextHeartbeat: now}
	if p.MaxInFlight == 1 { // or the destination is told at once that batches may arrive out of order
		p.nextHeartbeat = now.Add(p.HeartbeatInterval)
	}
	p.restore(c)
	p.state.Traffic.Spent = false // the budget may have been raised
	p.state.Traffic.Budget = p.Budget
	p.dirty = len(p.state.Window) > 0 // a run that stopped in good order saved them as certainly not under way
	p.openAccount(now)
	p.settle(now)
	return p
}

// Cursor returns the cursor as it stands.
func (p *Plan) Cursor() cursor.Cursor {
	c := p.cursor
	c.Progress = progress.Save(p.progress())
	return c
}

func (p *Plan) progress() progress.State {
	state := p.state
	state.Failures = p.inOrder.costly
	return state
}

// Checkpoint returns the cursor to save while the run goes on, and whether it has to be saved. It
// assumes the worst of a crash: a retry is not saved, so any batch may have been under way.
func (p *Plan) Checkpoint() (c cursor.Cursor, changed bool) {
	state := p.progress().After(p.cursor.Seq)
	for i := range state.Window {
		state.Window[i].Unsure = true
	}
	c = p.cursor
	c.Progress, c.Unsure = progress.Save(state), max(c.Unsure, p.urgent.sentUpTo)
	changed = p.dirty
	if changed {
		p.dirty, p.unsavedBytes = false, 0
	}
	return c, changed
}

// SavesNow reports whether a changed cursor is to be saved before a wait. Beside attempts under way,
// the next launch saves it in the same write as its own batch, unless a crash would forget too much traffic.
func (p *Plan) SavesNow() bool { return !p.Busy() || p.owesTraffic() }

// Busy reports whether an attempt is under way.
func (p *Plan) Busy() bool { return len(p.flying) > 0 }

// Finish says that no more entries will come.
func (p *Plan) Finish() {
	p.finishing = true
	if !p.health.toldToWait {
		p.health.notBefore = time.Time{} // one last try
	}
}

// Rewind sends the entries after seq again. No attempt may be under way.
func (p *Plan) Rewind(seq uint64) {
	c := p.Cursor()
	c.Rewind(seq)
	p.restore(c)
	p.inOrder, p.search = lane{}, search{}
	p.sentUpTo = 0
	p.upcoming = Read{}
	p.dirty = true
}

// BeginResend asks for each rejected entry to be tried once more.
func (p *Plan) BeginResend() { p.cursor.ResendRejected, p.dirty = true, true }

// EndResend says that each has been tried, and how many were refused again.
func (p *Plan) EndResend(refused uint64) {
	c := &p.cursor
	// A batch of which some were dropped is kept whole, so the count went down for entries that were never in it.
	if refused > c.Rejected {
		c.Delivered -= min(c.Delivered, refused-c.Rejected)
		c.Rejected = refused
	}
	c.ResendRejected, p.dirty = false, true
}

// earlier returns the earlier of two times, of which a zero one is never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
