package spool

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// maxPlainState is the size above which a state is compressed.
	maxPlainState = boltfile.PageSize / 2
	// maxLosses bounds the state, which every commit writes. Beyond it, losses of one reason merge.
	maxLosses = 16
)

// state is what every commit stores beside its entries.
type state struct {
	// Commit counts commits, so the newer of two states has the larger one.
	Commit  uint64 `json:"commit"`
	Segment uint64 `json:"segment"` // the number of the segment that holds this commit, or whose journal does
	// Journaled counts the commits since that segment's last transaction.
	Journaled uint64 `json:"journaled,omitempty"`
	First     uint64 `json:"first"`
	Next      uint64 `json:"next"`
	// Positions is nil in a head that had no room for them.
	Positions map[string]json.RawMessage `json:"positions"`
	// Cursors are the destinations' cursors when First was set. They tell what was freed from what
	// was evicted when the cursor file is lost, or could not be written.
	Cursors map[string]uint64 `json:"cursors,omitempty"`
	// Losses repeats the spooled LOST_AUDIT entries that some destination lacks, so that they
	// outlive eviction and damage.
	Losses   []spooledLoss `json:"losses,omitempty"`
	Settings Settings      `json:"settings"`
	// Streams are the ids that the spool has taken on being copied, oldest first.
	Streams []Stream `json:"streams,omitempty"`
	// Epoch is zero in a spool that was never sealed.
	Epoch epoch `json:"epoch,omitzero"`
	// TailUnknown stays set until a notice of it has been committed.
	TailUnknown bool `json:"tail_unknown,omitempty"`

	// The rest is in the head only. With Boot or Clean, the head is known to have every commit.
	Home  *home  `json:"home,omitempty"`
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

// folded is the number of the last commit that was a segment's transaction.
func (st *state) folded() uint64 { return st.Commit - st.Journaled }

// text returns st as JSON, in the memory of an empty buffer. The positions are copied in as they are: Commit has checked them, and the
// encoder would scan them again, which is slow for a source with thousands of files.
func (st *state) text(buffer *bytes.Buffer) []byte {
	if st.Positions == nil {
		return encodeJSON(st)
	}
	rest := encodeJSON(struct {
		*state
		Positions struct{} `json:"positions,omitzero"` // hides the state's
	}{state: st})
	buffer.WriteString(`{"positions":{`)
	for i, source := range slices.Sorted(maps.Keys(st.Positions)) {
		if i > 0 {
			buffer.WriteByte(',')
		}
		buffer.Write(bytes.TrimSpace(encodeJSON(source)))
		buffer.WriteByte(':')
		buffer.Write(st.Positions[source])
	}
	buffer.WriteString("},")
	buffer.Write(rest[1:])
	return buffer.Bytes()
}

// encodeJSON is for values that cannot fail to encode.
func encodeJSON[T any](value T) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	must(0, encoder.Encode(value))
	return text.Bytes()
}

func (st *state) frame(id uint64) []byte {
	buffer := borrowBuffer()
	defer stateBuffers.Put(buffer)
	text := st.text(buffer)
	if len(text) > maxPlainState {
		return boltfile.Frame(tag(kindPackedState, id), packState(text))
	}
	return boltfile.Frame(tag(kindState, id), text)
}

// stateBuffers are reused, since thousands of files make a state's text megabytes long, and the encoder needs as much again.
var stateBuffers = sync.Pool{New: func() any { return new(bytes.Buffer) }}

func borrowBuffer() *bytes.Buffer {
	buffer := stateBuffers.Get().(*bytes.Buffer)
	buffer.Reset()
	return buffer
}

func packState(text []byte) []byte {
	buffer := borrowBuffer()
	defer stateBuffers.Put(buffer)
	buffer.Grow(s2.MaxEncodedLen(len(text)))
	return bytes.Clone(s2.Encode(buffer.AvailableBuffer(), text))
}

// packedSize is about what a position adds to a state's frame.
func packedSize(position []byte) int64 {
	if len(position) > maxPlainState {
		position = packState(position)
	}
	return int64(len(position))
}

// parseState returns nil unless the payload is a state of the spool with the given id.
func parseState(payload []byte, id uint64) *state {
	var text []byte
	if hasTag(payload, kindState, id) {
		text = payload[tagSize:]
	} else if hasTag(payload, kindPackedState, id) {
		text, _ = s2.Decode(nil, payload[tagSize:])
	}
	return decodeState(text)
}

func decodeState(text []byte) *state {
	var st state
	if json.Unmarshal(text, &st) != nil {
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
