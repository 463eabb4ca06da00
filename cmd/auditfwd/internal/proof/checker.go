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

var (
	// unspooledTypes may be made for one destination, so even a sealed node sends them unsigned.
	unspooledTypes = []string{entry.TypeHeartbeat, entry.TypeLost, entry.TypeSeal, entry.TypeFiltered}
	// messageTypes adds a hub's own entries, which it cannot seal. They all may explain, but never prove.
	messageTypes = append([]string{entry.TypeStart, entry.TypeStop, entry.TypeNodeSilent, entry.TypeNodeBack}, unspooledTypes...)

	notJSON = flaw{Altered, "its subject, object, detail or labels are not JSON"}
)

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
	epochs       map[string]*epoch  // by digest
	streams      map[string]*stream
	store        store

	hasher   chain.Hasher
	entry    entry.Entry
	parser   documents.Parser
	expected []byte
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
	c := &Checker{
		since: instantOf(since), until: math.MaxInt64, store: newStore(),
		signers: map[string]*signer{}, epochs: map[string]*epoch{}, streams: map[string]*stream{},
	}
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

func (c *Checker) claimsPeriod(e *entry.Entry) bool {
	return c.includes(instantOf(e.ObservedAt)) || c.includes(instantOf(e.Timestamp))
}

func (c *Checker) stream(id string) *stream {
	if c.streams[id] == nil {
		c.streams[id] = &stream{Proof: *None(), details: map[uint64]string{}, stops: map[uint64]bool{}}
	}
	return c.streams[id]
}

// Add takes an entry of a spool.
func (c *Checker) Add(spoolID string, e *entry.Entry) { c.add(spoolID, e, flaw{}, arrival{}) }

// AddDocument reads the entry back from d and adds it. Fields that are derived from others are not in
// its leaf, so the entry is written again by the product's encoder, and d must say that and no more.
func (c *Checker) AddDocument(d *documents.Document) {
	e, s := &c.entry, c.stream(string(d.SpoolID))
	var a arrival
	var f flaw
	switch isKnown := d.Entry(e); {
	case d.Partial || !isKnown || d.Shortened && !e.Sealed:
		f.standing = Shortened
	case d.IsRounded():
		f.standing = Imprecise
	case e.IsCheckpoint():
		f = c.compare(rebuild(e), d)
	case e.Sealed:
		f, a.outline = c.compare(e, d), d.Outline(e)
	case d.IsOwn() && slices.Contains(messageTypes, e.EventType):
		f = worse(flaw{standing: message}, c.compare(rebuild(e), d))
	}
	switch {
	case d.Shortened:
		f = worse(f, flaw{standing: Shortened})
	case d.Enclosed:
		f = worse(f, flaw{Added, "they lie within other documents, whose fields the node did not send; prove a copy without those"})
	case d.IsRestamped() && e.Sealed:
		f = worse(f, flaw{Added, "they were restamped, so the store shows a time that is not signed; prove a copy that has no restamp_after"})
	}
	for _, at := range d.StoreTimes() {
		if !at.IsZero() && c.includes(instantOf(at)) {
			a.packed |= claims
		}
	}
	if c.claimsPeriod(e) && len(s.nodes) < maxDetails && !slices.Contains(s.nodes, string(d.NodeID)) {
		s.nodes = append(s.nodes, string(d.NodeID))
	}
	if c.claimsPeriod(e) && e.EventType == entry.TypeHeartbeat && d.IsOwn() && gjson.GetBytes(e.Raw, "pending").Int() == 0 {
		s.idleAt = max(s.idleAt, instantOf(d.ObservedAt))
	}
	if d.Ahead {
		a.packed |= ahead
	}
	if f.standing != message || d.Seq != 0 || d.Ahead || !slices.Contains(unspooledTypes, e.EventType) {
		c.add(string(d.SpoolID), e, f, a)
	}
}

// rebuild makes an unsealed entry of the forwarder's own what it would have made. So nothing that looks
// like an event, such as a user or an action, can hide in one.
func rebuild(e *entry.Entry) *entry.Entry {
	own := selfOf(e).Entry(e.EventType, e.Raw, e.ObservedAt)
	own.Seq, own.Timestamp = e.Seq, e.Timestamp
	switch e.EventType {
	case entry.TypeLost:
		own.Result, own.Outcome = entry.ResultFailure, entry.Failure
	case entry.TypeNodeSilent, entry.TypeNodeBack:
		own.Object = entry.AppendString(nil, gjson.ParseBytes(e.Object).Str)
		own.Result, own.Outcome = e.Result, e.Outcome
	}
	*e = own
	return e
}

func selfOf(e *entry.Entry) entry.Self {
	return entry.Self{Hostname: e.Hostname, PID: int(gjson.GetBytes(e.Subject, "pid").Int()), RunID: e.RunID}
}

// add takes an entry, with the flaw of its document and what that gives of its arrival.
func (c *Checker) add(spoolID string, e *entry.Entry, f flaw, a arrival) {
	s := c.stream(spoolID)
	a.packed, a.observed = a.packed|e.Seq<<8, instantOf(e.ObservedAt)
	if c.claimsPeriod(e) {
		a.packed |= claims
	}
	switch {
	case f.standing == Shortened:
	case e.IsCheckpoint():
		f = worse(f, c.addCheckpoint(spoolID, e))
	case !e.Sealed:
		f = worse(f, flaw{standing: Unsealed})
	case f.standing == Altered:
	case e.Reduced:
		f.standing = Shortened
	// A leaf is blind to how JSON is spelt, so it cannot tell JSON from what only resembles it.
	case slices.ContainsFunc([][]byte{e.Subject, e.Object, e.Detail, []byte(e.OperatorLabels)}, isNotJSON):
		f = notJSON
	default:
		a.leaf = c.hasher.Leaf(e) // even with a flaw, it shows whether the rest was signed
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
	s, keyID := c.stream(spoolID), gjson.GetBytes(e.Raw, "key_id").Str
	checkpoint, err := c.verifier.Open(e.Raw)
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return flaw{standing: Shortened}
	case err != nil && keyID != "" && c.signers[keyID] == nil:
		s.otherKey = fmt.Sprintf(`their checkpoints are signed with the key %.16q, which was not given; --key takes what "auditfwd spool key" printed on this node, not seal.pub`, keyID)
		return flaw{standing: OtherKey}
	case err != nil:
		return flaw{Altered, "the checkpoint is invalid: " + err.Error()}
	case checkpoint.SpoolID != spoolID || checkpoint.Last+1 != e.Seq:
		return flaw{Altered, fmt.Sprintf("the checkpoint was made for %.32q, at seq %d", checkpoint.SpoolID, checkpoint.Last+1)}
	}
	c.addEpoch(&checkpoint, chain.Digest(e.Raw))

	want := cmp.Or(checkpoint.By, selfOf(e)).Entry(entry.TypeCheckpoint, e.Raw, e.ObservedAt)
	switch {
	case c.hasher.Leaf(e) != c.hasher.Leaf(&want) || !documents.IsRounding(e.ObservedAt, checkpoint.Time):
		return flaw{Altered, "the checkpoint's entry is not the one that it signed"}
	case !e.ObservedAt.Equal(checkpoint.Time):
		s.isRounded = true
		return flaw{standing: Imprecise}
	}
	return flaw{standing: proved}
}
