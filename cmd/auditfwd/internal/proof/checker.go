package proof

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Checker takes the entries of any spools, in any order and with repeats. It is for one goroutine.
type Checker struct {
	verifier  *chain.Verifier
	hasher    chain.Hasher
	streams   map[string]*stream
	rewritten []byte // the last document, as this program would write it
	// used has the id of each key that was given, and whether it has signed anything.
	used   map[string]bool
	judged bool
}

// stream is what was seen of one spool id.
type stream struct {
	slots
	checkpoints []chain.Checkpoint
	// refutations say what is wrong with refuted entries. Only the first few are kept.
	refutations map[uint64]string
	altered     []Alteration
	absent      []Epochs
}

const maxRefutations = 64

// NewChecker returns a checker that trusts the given first keys.
func NewChecker(keys []ed25519.PublicKey) *Checker {
	c := &Checker{verifier: chain.NewVerifier(keys), streams: map[string]*stream{}, used: map[string]bool{}}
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
		if !e.Reduced {
			c.addCheckpoint(spoolID, e)
		}
		return
	}
	// A leaf is blind to how JSON is spelt, so it cannot tell JSON from what only resembles it.
	if e.Sealed && slices.ContainsFunc([][]byte{e.Subject, e.Object, e.Detail, []byte(e.OperatorLabels)}, isNotJSON) {
		c.stream(spoolID).refute(e.Seq, e.ObservedAt, "its subject, object, detail or labels are not JSON")
		return
	}
	arrived, leaf := unsealed, chain.Leaf{}
	if e.Sealed && e.Reduced {
		arrived = reduced
	} else if e.Sealed {
		arrived, leaf = chained, c.hasher.Leaf(e)
	}
	c.stream(spoolID).add(e, arrived, leaf)
}

func isNotJSON(text []byte) bool { return len(text) > 0 && !json.Valid(text) }

func (s *stream) add(e *entry.Entry, arrived standing, leaf chain.Leaf) (isNew bool) {
	slot, isNew := s.put(e.Seq)
	switch {
	case isNew, slot.arrived == reduced && arrived == chained:
		slot.leaf, slot.arrived, slot.standing = leaf, arrived, max(slot.standing, arrived)
		slot.setTime(e.ObservedAt)
	case slot.arrived == chained && arrived == reduced:
	case slot.arrived != arrived, slot.leaf != leaf:
		s.refute(e.Seq, e.ObservedAt, "it arrived with two contents")
	}
	return isNew
}

// refute records an entry that is altered by its own evidence.
func (s *stream) refute(seq uint64, at time.Time, why string) {
	slot, isNew := s.put(seq)
	if slot.standing = refuted; isNew {
		slot.setTime(at)
	}
	if _, known := s.refutations[seq]; !known && len(s.refutations) < maxRefutations {
		s.refutations[seq] = why
	}
}

func (c *Checker) addCheckpoint(spoolID string, e *entry.Entry) {
	s := c.stream(spoolID)
	checkpoint, err := c.verifier.Open(e.Raw)
	if err == nil && (checkpoint.SpoolID != spoolID || checkpoint.Last+1 != e.Seq) {
		err = fmt.Errorf("it was made for %.32q, at seq %d", checkpoint.SpoolID, checkpoint.Last+1)
	}
	if err != nil {
		s.refute(e.Seq, e.ObservedAt, "the checkpoint does not hold: "+err.Error())
		return
	}
	c.used[checkpoint.KeyID] = true
	// Only its text is signed, so only that tells two apart.
	if s.add(e, proved, c.hasher.Leaf(&entry.Entry{Raw: e.Raw})) {
		checkpoint.NextKey, checkpoint.Path = nil, nil
		s.checkpoints = append(s.checkpoints, checkpoint)
	}
}

// UnusedKeys returns the ids of the keys that have signed none of the checkpoints.
func (c *Checker) UnusedKeys() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.used)), func(id string) bool { return c.used[id] })
}
