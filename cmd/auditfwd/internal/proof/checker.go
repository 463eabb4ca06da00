package proof

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Checker takes the entries of any spools, in any order and with repeats. It is for one goroutine.
type Checker struct {
	verifier  *chain.Verifier
	hasher    chain.Hasher
	streams   map[string]*stream
	store     store
	rewritten []byte // the last document, as this program would write it
	// used has the id of each key that was given, and whether it has signed anything.
	used map[string]bool
	// closed is nil until the first proof is asked for.
	closed map[epochOf]bool
}

// stream is what was seen of one spool id.
type stream struct {
	arrivals arrivals
	// slots has the arrivals while the stream is judged.
	slots
	// linked marks a copy or an original that share an epoch.
	linked      bool
	checkpoints []chain.Checkpoint
	// refutations say what is wrong with refuted entries. Only the first few are kept.
	refutations map[uint64]string
	altered     []Alteration
	absent      []Epochs
}

const maxRefutations = 64

// NewChecker returns a checker that trusts the given first keys.
func NewChecker(keys []ed25519.PublicKey) *Checker {
	c := &Checker{verifier: chain.NewVerifier(keys), store: store{room: maxHeldChunks}, streams: map[string]*stream{}, used: map[string]bool{}}
	for _, key := range keys {
		c.used[chain.KeyID(key)] = false
	}
	return c
}

func (c *Checker) stream(id string) *stream {
	s := c.streams[id]
	if s == nil {
		s = &stream{slots: slots{pages: map[uint64]*page{}}, refutations: map[uint64]string{}}
		c.streams[id] = s
	}
	return s
}

// Add takes an entry that has a sequence number.
func (c *Checker) Add(spoolID string, e *entry.Entry) {
	if e.IsCheckpoint() {
		c.addCheckpoint(spoolID, e)
		return
	}
	// A leaf is blind to how JSON is spelt, so it cannot tell JSON from what only resembles it.
	if e.Sealed && slices.ContainsFunc([][]byte{e.Subject, e.Object, e.Detail, []byte(e.OperatorLabels)}, isNotJSON) {
		c.refute(spoolID, e, "its subject, object, detail or labels are not JSON")
		return
	}
	arrived, leaf := unsealed, chain.Leaf{}
	if e.Sealed && e.Reduced {
		arrived = reduced
	} else if e.Sealed {
		arrived, leaf = chained, c.hasher.Leaf(e)
	}
	c.store.add(&c.stream(spoolID).arrivals, arrivalOf(e.Seq, e.ObservedAt, arrived, leaf))
}

func isNotJSON(text []byte) bool { return len(text) > 0 && !json.Valid(text) }

// refute records an entry that is altered by its own evidence.
func (c *Checker) refute(spoolID string, e *entry.Entry, why string) {
	s := c.stream(spoolID)
	s.explain(e.Seq, why)
	c.store.add(&s.arrivals, arrivalOf(e.Seq, e.ObservedAt, refuted, chain.Leaf{}))
}

func (s *stream) explain(seq uint64, why string) {
	if _, known := s.refutations[seq]; !known && len(s.refutations) < maxRefutations {
		s.refutations[seq] = why
	}
}

// merge puts a copy of an entry in its slot. The order of copies makes no difference.
func (s *stream) merge(a arrival) {
	slot, isNew := s.put(a.seq)
	switch {
	case isNew, completes(a.standing, slot.arrived):
		slot.leaf, slot.seconds, slot.arrived, slot.standing = a.leaf, a.seconds, a.standing, max(slot.standing, a.standing)
	case completes(slot.arrived, a.standing):
	case slot.arrived != a.standing, slot.leaf != a.leaf:
		slot.standing = refuted
		s.explain(a.seq, "it arrived with two contents")
	}
}

// completes reports whether one copy has what was left out of another.
func completes(whole, short standing) bool {
	return whole == chained && short == reduced || whole == proved && short == textless
}

func (c *Checker) addCheckpoint(spoolID string, e *entry.Entry) {
	s := c.stream(spoolID)
	if e.Reduced {
		c.store.add(&s.arrivals, arrivalOf(e.Seq, e.ObservedAt, textless, chain.Leaf{}))
		return
	}
	checkpoint, err := c.verifier.Open(e.Raw)
	if err == nil && (checkpoint.SpoolID != spoolID || checkpoint.Last+1 != e.Seq) {
		err = fmt.Errorf("it was made for %.32q, at seq %d", checkpoint.SpoolID, checkpoint.Last+1)
	}
	if err != nil {
		c.refute(spoolID, e, "the checkpoint does not hold: "+err.Error())
		return
	}
	c.used[checkpoint.KeyID] = true
	if e.ObservedAt.Equal(checkpoint.Time) && e.Timestamp.Equal(checkpoint.Time) {
		// Only its text is signed, so only that tells two apart.
		c.store.add(&s.arrivals, arrivalOf(e.Seq, e.ObservedAt, proved, c.hasher.Leaf(&entry.Entry{Raw: e.Raw})))
	} else {
		c.refute(spoolID, e, "the checkpoint's time is not the one that it signed")
	}
	checkpoint.NextKey, checkpoint.Path = nil, nil
	s.checkpoints = append(s.checkpoints, checkpoint)
	for _, part := range checkpoint.Earlier {
		s.linked, c.stream(part.SpoolID).linked = true, true
	}
}

// Close returns an error if the proofs that were given cannot be relied on.
func (c *Checker) Close() error {
	if c.store.file != nil {
		_ = c.store.file.Close() // nothing in it is needed
	}
	return c.store.err
}

// UnusedKeys returns the ids of the keys that have signed none of the checkpoints.
func (c *Checker) UnusedKeys() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.used)), func(id string) bool { return c.used[id] })
}
