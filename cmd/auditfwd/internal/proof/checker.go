package proof

import (
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxDetails bounds the texts and the node ids that are kept of a stream.
const maxDetails = 64

// Key is a spool's first public key, with the node that it belongs to if that is known. A node that
// was renamed has one for each name.
type Key struct {
	Public ed25519.PublicKey
	NodeID string
}

// Checker takes the entries of any spools, in any order and with repeats. It is for one goroutine.
type Checker struct {
	since, until instant
	verifier     *chain.Verifier
	signers      map[string]*signer // by key id
	streams      map[string]*stream
	store        store

	hasher    chain.Hasher
	entry     entry.Entry
	parser    documents.Parser
	rewritten []byte
}

// signer is one first key, and the checkpoints that hold under it.
type signer struct {
	id     string
	nodes  []string
	isBare bool
	epochs []*epoch
}

// stream is what was seen of one spool id.
type stream struct {
	Proof
	arrivals arrivals
	// entries has the arrivals while the stream is judged.
	entries []arrival
	epochs  []*epoch
	// isShared marks a copy or an original that share an epoch.
	isShared bool
	// nodes are the ids under which the period's documents came, and details say what is wrong with some.
	nodes   []string
	details map[uint64]string
	stops   map[uint64]bool
	// isRounded means that a checkpoint's document has lost part of the time that it signs.
	isRounded bool
	// otherKey explains the checkpoints of a key that was not given, if there are any.
	otherKey string
	// idleAt is the last heartbeat with nothing left to send.
	idleAt instant
}

// NewChecker returns a checker that trusts the given keys, for a period whose ends may be zero.
func NewChecker(keys []Key, since, until time.Time) *Checker {
	c := &Checker{since: instantOf(since), until: math.MaxInt64, store: store{room: maxHeldChunks}, signers: map[string]*signer{}, streams: map[string]*stream{}}
	if !until.IsZero() {
		c.until = instantOf(until)
	}
	var public []ed25519.PublicKey
	for _, key := range keys {
		id := chain.KeyID(key.Public)
		s := cmp.Or(c.signers[id], &signer{id: id, isBare: true})
		if key.NodeID != "" {
			s.nodes, s.isBare = append(s.nodes, key.NodeID), false
		}
		c.signers[id], public = s, append(public, key.Public)
	}
	c.verifier = chain.NewVerifier(public)
	return c
}

func (c *Checker) includes(t instant) bool {
	return c.since <= t && (t < c.until || c.until == math.MaxInt64)
}

func (c *Checker) stream(id string) *stream {
	if c.streams[id] == nil {
		c.streams[id] = &stream{Proof: *None(), details: map[uint64]string{}, stops: map[uint64]bool{}}
	}
	return c.streams[id]
}

// Add takes an entry of a spool.
func (c *Checker) Add(spoolID string, e *entry.Entry) { c.add(spoolID, e, flaw{}, 0) }

// add takes an entry with the flaw and the marks of its document.
func (c *Checker) add(spoolID string, e *entry.Entry, f flaw, marks uint64) {
	s := c.stream(spoolID)
	a := arrival{packed: e.Seq<<8 | marks, observed: instantOf(e.ObservedAt)}
	if c.includes(a.observed) || c.includes(instantOf(e.Timestamp)) {
		a.packed |= claims
	}
	switch {
	case e.IsCheckpoint() && f.standing != shortened:
		f = worse(f, c.addCheckpoint(spoolID, e))
	case !e.Sealed:
		f = worse(f, flaw{standing: unsealed})
	case f.standing == shortened, f.standing == altered:
	case e.Reduced:
		f.standing = shortened
	// A leaf is blind to how JSON is spelt, so it cannot tell JSON from what only resembles it.
	case slices.ContainsFunc([][]byte{e.Subject, e.Object, e.Detail, []byte(e.OperatorLabels)}, isNotJSON):
		f = flaw{altered, "its subject, object, detail or labels are not JSON"}
	default:
		a.leaf = c.hasher.Leaf(e)
		if f.standing != chained { // its leaf still shows whether the rest of it was signed
			c.store.add(&s.arrivals, a)
		}
	}
	if e.Source == entry.SourceSelf && e.EventType == entry.TypeStop {
		s.stops[e.Seq] = true
	}
	if f.text != "" && len(s.details) < maxDetails {
		s.details[e.Seq] = f.text
	}
	a.set(f.standing)
	c.store.add(&s.arrivals, a)
}

func isNotJSON(text []byte) bool { return len(text) > 0 && !json.Valid(text) }

// addCheckpoint keeps a checkpoint whose signature is valid, and judges the entry that carries it.
func (c *Checker) addCheckpoint(spoolID string, e *entry.Entry) flaw {
	s := c.stream(spoolID)
	checkpoint, err := c.verifier.Open(e.Raw)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return flaw{standing: shortened}
	case err != nil:
		if id := gjson.GetBytes(e.Raw, "key_id").Str; id != "" && c.signers[id] == nil {
			s.otherKey = fmt.Sprintf(`their checkpoints are signed with the key %.16q, which was not given; --key takes what "auditfwd spool key" printed on this node, not seal.pub`, id)
			return flaw{standing: foreign}
		}
		return flaw{altered, "the checkpoint is invalid: " + err.Error()}
	case checkpoint.SpoolID != spoolID || checkpoint.Last+1 != e.Seq:
		return flaw{altered, fmt.Sprintf("the checkpoint was made for %.32q, at seq %d", checkpoint.SpoolID, checkpoint.Last+1)}
	}
	closed := c.newEpoch(&checkpoint, e.Raw)
	closed.signer.epochs = append(closed.signer.epochs, closed)

	want := cmp.Or(checkpoint.By, selfOf(e, gjson.GetBytes(e.Subject, "pid").Int())).Entry(entry.TypeCheckpoint, e.Raw, checkpoint.Time)
	got := *e
	got.Timestamp, got.ObservedAt = want.Timestamp, want.ObservedAt
	switch {
	case c.hasher.Leaf(&got) != c.hasher.Leaf(&want):
		return flaw{altered, "the checkpoint's entry is not the one that it signed"}
	case e.Timestamp.Equal(want.Timestamp) && e.ObservedAt.Equal(want.ObservedAt):
		return flaw{standing: proved}
	case isRounding(e.Timestamp, want.Timestamp) && isRounding(e.ObservedAt, want.ObservedAt):
		s.isRounded = true
		return flaw{standing: imprecise}
	}
	return flaw{altered, "the checkpoint's time is not the one that it signed"}
}

func selfOf(e *entry.Entry, pid int64) entry.Self {
	return entry.Self{Hostname: e.Hostname, PID: int(pid), RunID: e.RunID}
}

// isRounding reports whether got is want, to the precision of some store.
func isRounding(got, want time.Time) bool {
	return slices.ContainsFunc([]time.Duration{0, time.Microsecond, time.Millisecond, time.Second}, func(unit time.Duration) bool {
		return got.Equal(want.Truncate(unit)) || got.Equal(want.Round(unit))
	})
}
