package spool

import (
	"encoding/binary"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// The kinds of payload, beside those of blocks, which are their codecs.
const (
	kindState = 'S'
	// kindPackedState is a state that is compressed, as a large one is.
	kindPackedState = 'Z'
	kindJournal     = 'J'
)

const (
	// tagSize is the start of every payload: its kind and the spool's id.
	tagSize         = 1 + 8
	blockHeaderSize = tagSize + 8 + 4
	// blockRoom is what a block's frame has before the packed records.
	blockRoom = boltfile.HeaderSize + blockHeaderSize
)

var le = binary.LittleEndian

// span is the sequence numbers from first up to, but not including, end.
type span struct{ first, end uint64 }

func (s span) has(seq uint64) bool { return s.first <= seq && seq < s.end }

// block is records that are ready for a segment.
type block struct {
	count int
	codec codec
	// frame lacks its headers until the block has its sequence numbers.
	frame []byte
}

func (b block) packed() []byte { return b.frame[blockRoom:] }

// recycle is for a block that nothing uses any more.
func (b block) recycle() {
	if b.codec == quick {
		spareFrames.Put(new(b.frame))
	}
}

func tag(kind byte, id uint64) []byte { return le.AppendUint64([]byte{kind}, id) }

func hasTag(payload []byte, kind byte, id uint64) bool {
	return len(payload) >= tagSize && payload[0] == kind && le.Uint64(payload[1:]) == id
}

func blockHeader(kind byte, id uint64, s span) []byte {
	return le.AppendUint32(le.AppendUint64(tag(kind, id), s.first), uint32(s.end-s.first))
}

// spanOf reads the header of a payload, if that is of the given kind and spool.
func spanOf(payload []byte, kind byte, id uint64) (span, bool) {
	if len(payload) < blockHeaderSize || !hasTag(payload, kind, id) {
		return span{}, false
	}
	first := le.Uint64(payload[tagSize:])
	return span{first, first + uint64(le.Uint32(payload[tagSize+8:]))}, true
}

// blockSpan reads the header of a payload, if that is a block of the spool with the given id.
func blockSpan(payload []byte, id uint64) (span, bool) {
	for _, kind := range [...]codec{quick, dense, format1} {
		if s, ok := spanOf(payload, byte(kind), id); ok {
			return s, true
		}
	}
	return span{}, false
}

type framedBlock struct {
	span
	frame []byte
}

// framed uses the block's own memory. A commit that is tried again calls it again.
func (b block) framed(id, first uint64) framedBlock {
	s := span{first, first + uint64(b.count)}
	copy(b.frame[boltfile.HeaderSize:], blockHeader(byte(b.codec), id, s))
	return framedBlock{s, boltfile.FrameInPlace(b.frame)}
}
