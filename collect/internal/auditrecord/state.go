package auditrecord

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// savedEvent is a waiting event in a source's position. The state is a zstd frame that holds each
// one's savedHeader and text, so that it takes no more room in the spool than its entries will. The
// first release wrote a JSON array, which is still read.
type savedEvent struct {
	Text    []byte `json:"text"`
	Dropped int    `json:"dropped"`
	phase   phase
}

// savedHost begins a line before the text of an event that has a host. No record begins so.
const savedHost = "host="

type savedHeader struct {
	Phase         phase
	Dropped, Size uint64
}

var stateEncoder = sync.OnceValue(func() *zstd.Encoder {
	// Long arguments are often hex, which has few repeats but needs only four bits a byte.
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithAllLitEntropyCompression(true),
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(128<<10), zstd.WithLowerEncoderMem(true))
	if err != nil {
		panic("BUG: constant options were refused: " + err.Error())
	}
	return encoder
})

// State returns the waiting events as opaque bytes, or nil. Committed together with a position in
// the input, it lets a later run go on from the middle of an event. The caller must not change it.
func (a *Assembler) State() []byte {
	if a.saved != nil || !a.Waiting() {
		return a.saved
	}
	events := slices.Concat(a.leaving, a.open)
	plain := make([]byte, 0, a.held+len(events)*binary.Size(savedHeader{}))
	for _, e := range events {
		var host []byte
		if e.host != "" {
			host = fmt.Appendf(nil, "%s%q\n", savedHost, e.host)
		}
		// It fails only for a type with no fixed size.
		plain, _ = binary.Append(plain, binary.LittleEndian, savedHeader{e.phase, uint64(e.dropped), uint64(len(host) + len(e.text))})
		plain = append(append(plain, host...), e.text...)
	}
	a.saved = stateEncoder().EncodeAll(plain, nil)
	return a.saved
}

// Restore replaces the waiting events by those of an earlier State.
func (a *Assembler) Restore(state []byte) error {
	*a = *NewAssembler(a.options)
	saved, err := readState(state)
	if err != nil {
		return fmt.Errorf("read the saved audit records: %w", err)
	}
	for _, s := range saved {
		var e *event
		var host string
		if rest, ok := cutPrefix(s.Text, savedHost); ok {
			rest, s.Text = cutByte(rest, '\n')
			if host, err = strconv.Unquote(string(rest)); err != nil {
				return fmt.Errorf("read the host of the saved audit records: %w", err)
			}
		}
		for line := range bytes.SplitSeq(s.Text, []byte("\n")) {
			h, ok := parseHeader(line)
			if !ok {
				return fmt.Errorf("the saved audit record %s has no header", entry.AppendString(nil, string(line)))
			}
			if e == nil {
				e = a.begin(identity{string(h.node), h.stamp, host})
				e.dropped = s.Dropped
			}
			a.hold(e, a.typeNamed(h.typ), line, h.size)
		}
		if s.phase != gathering {
			a.advance(e, s.phase)
		}
	}
	return nil
}

func readState(state []byte) (saved []savedEvent, err error) {
	if len(state) == 0 {
		return nil, nil
	}
	if state[0] == '[' {
		err = json.Unmarshal(state, &saved)
		return saved, err
	}
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	plain, err := decoder.DecodeAll(state, nil)
	for err == nil && len(plain) > 0 {
		var h savedHeader
		n, short := binary.Decode(plain, binary.LittleEndian, &h)
		if plain = plain[n:]; short != nil || h.Phase > ended || h.Size > uint64(len(plain)) {
			return nil, errors.New("their layout is unknown")
		}
		saved, plain = append(saved, savedEvent{plain[:h.Size], int(h.Dropped), h.Phase}), plain[h.Size:]
	}
	return saved, err
}
