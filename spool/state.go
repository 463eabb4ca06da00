package spool

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	headName = "head"
	// headReserve is allocated at once, so that a full disk still has room for the head.
	headReserve = 4 * boltfile.PageSize
	// maxLosses bounds the state, which every commit writes. Beyond it, losses of one reason merge.
	maxLosses = 16
)

// state is what every transaction stores beside its entries.
type state struct {
	// Commit counts transactions, so the newer of two states has the larger one.
	Commit  uint64 `json:"commit"`
	Segment uint64 `json:"segment"` // the number of the segment that holds this commit
	First   uint64 `json:"first"`
	Next    uint64 `json:"next"`
	// Positions is nil in a head that had no room for them.
	Positions map[string]json.RawMessage `json:"positions"`
	// Cursors are the destinations' cursors when First was set. They tell what was freed from what
	// was evicted when the cursor file is lost, or could not be written.
	Cursors map[string]uint64 `json:"cursors,omitempty"`
	// Losses repeats the spooled LOST_AUDIT entries that some destination lacks, so that they
	// outlive eviction and damage.
	Losses   []spooledLoss `json:"losses,omitempty"`
	Settings Settings      `json:"settings"`
	// TailUnknown stays set until a notice of it has been committed.
	TailUnknown bool `json:"tail_unknown,omitempty"`

	// Boot and Clean are in the head only. With either, the head is known to have every commit.
	Boot  string `json:"boot,omitempty"`
	Clean bool   `json:"clean,omitempty"`
}

// spooledLoss is the sum of the LOST_AUDIT entries of one reason from First to Last.
type spooledLoss struct {
	First uint64     `json:"first"`
	Last  uint64     `json:"last"`
	Loss  entry.Loss `json:"loss"`
}

func (st *state) clone() *state {
	c := *st
	c.Positions, c.Cursors, c.Losses = maps.Clone(st.Positions), maps.Clone(st.Cursors), slices.Clone(st.Losses)
	return &c
}

func (st *state) frame(id uint64) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	// Commit checks the positions, and nothing else here can fail to encode.
	must(0, encoder.Encode(st))
	return boltfile.Frame(tag(kindState, id), text.Bytes())
}

// parseState returns nil unless the payload is a state of the spool with the given id.
func parseState(payload []byte, id uint64) *state {
	var st state
	if !hasTag(payload, kindState, id) || json.Unmarshal(payload[tagSize:], &st) != nil {
		return nil
	}
	return &st
}

// addLoss records the LOST_AUDIT entry with the given sequence number.
func (st *state) addLoss(seq uint64, loss entry.Loss) {
	st.TailUnknown = st.TailUnknown && loss.Reason != entry.Corrupt
	st.Losses = append(st.Losses, spooledLoss{First: seq, Last: seq, Loss: loss})
	for later := 1; later < len(st.Losses) && len(st.Losses) > maxLosses; later++ {
		merged := st.Losses[later]
		if i := slices.IndexFunc(st.Losses[:later], func(l spooledLoss) bool { return l.Loss.Reason == merged.Loss.Reason }); i >= 0 {
			st.Losses[i].Loss.Merge(merged.Loss)
			st.Losses[i].Last = merged.Last
			st.Losses = slices.Delete(st.Losses, later, later+1)
		}
	}
}

// dropDeliveredLosses forgets the losses that every known destination has been told of.
func (st *state) dropDeliveredLosses() {
	if len(st.Cursors) > 0 {
		slowest := slices.Min(slices.Collect(maps.Values(st.Cursors)))
		st.Losses = slices.DeleteFunc(st.Losses, func(l spooledLoss) bool { return l.Last <= slowest })
	}
}

var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(bytes.TrimSpace(id))
})

// errPositionsNotInHead means that the head holds everything but the positions.
var errPositionsNotInHead = errors.New("no room for the source positions in the spool's head")

// writeHead overwrites the head with st. Only the committing goroutine calls it.
func (s *Spool) writeHead(st *state, durable bool) error {
	head := *st
	head.Boot = bootID()
	var partial error
	_, err := s.head.WriteAt(head.frame(s.id), 0)
	if err != nil {
		head.Positions, partial = nil, errPositionsNotInHead
		_, err = s.head.WriteAt(head.frame(s.id), 0)
	}
	if err == nil && durable {
		err = s.head.Sync()
	}
	if err != nil {
		return err
	}
	return partial
}
