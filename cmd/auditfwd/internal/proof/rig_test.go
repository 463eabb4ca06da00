package proof

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const spoolID = "00000000000000a1"

var (
	noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	self = entry.Self{Hostname: "edge-01", PID: 7, RunID: "r1"}
)

func keyAt(epoch uint32) *chain.Key {
	key := chain.NewKey([32]byte{1})
	key.Advance(epoch)
	return key
}

var firstKey = keyAt(0).First()

func newChecker() *Checker {
	return NewChecker([]Key{{Public: firstKey}}, time.Time{}, time.Time{})
}

// history is what a node has spooled, from seq 1.
type history []entry.Entry

func (h history) with(entries ...entry.Entry) history {
	h = slices.Clone(h)
	for _, e := range entries {
		e.Seq = uint64(len(h) + 1)
		h = append(h, e)
	}
	return h
}

// events adds entries that were collected a step apart.
func (h history) events(count int, sealed bool, step time.Duration) history {
	for i := range count {
		e := entry.Unparsed("app", "edge-01", []byte(strconv.Itoa(len(h))), noon.Add(time.Duration(i)*step))
		e.Sealed = sealed
		h = h.with(e)
	}
	return h
}

// closed adds the checkpoint of the last count entries.
func (h history) closed(epoch uint32, count int) history {
	var hasher chain.Hasher
	var leaves []chain.Leaf
	for _, e := range h[len(h)-count:] {
		leaves = append(leaves, hasher.Leaf(&e))
	}
	return h.with(self.Entry(entry.TypeCheckpoint, keyAt(epoch).Sign(chain.Checkpoint{
		SpoolID: spoolID, First: uint64(len(h) - count + 1), Last: uint64(len(h)), Chain: chain.Sum{}.With(leaves).String(), Time: noon, Interval: 60,
	}), noon))
}

// epochs adds, for each number, 99 entries and their checkpoint.
func (h history) epochs(numbers ...uint32) history {
	for _, number := range numbers {
		h = h.events(99, true, 0).closed(number, 99)
	}
	return h
}

func (h history) without(first, last uint64) history {
	return slices.DeleteFunc(slices.Clone(h), func(e entry.Entry) bool { return first <= e.Seq && e.Seq <= last })
}

// proof has each entry arrive twice, in any order. Most wait in the file.
func (h history) proof() *Proof {
	c := newChecker()
	for _, i := range rand.Perm(2 * len(h)) {
		c.Add(spoolID, &h[i/2])
	}
	proofs, _, _ := c.Judge()
	return proofs[spoolID]
}
