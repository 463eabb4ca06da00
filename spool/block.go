package spool

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	kindState = 'S'
	// kindPackedState is a state that is compressed, as a large one is.
	kindPackedState = 'Z'
	kindBlock       = 'B'
	// tagSize is the start of every payload: its kind and the spool's id.
	tagSize         = 1 + 8
	blockHeaderSize = tagSize + 8 + 4

	flagDetailInRaw = 1
	flagProvenance  = 2

	// maxBlockSize is where a block's records are cut off, before compression. Larger blocks
	// compress little better, and each reader and writer holds one.
	maxBlockSize = 1 << 20
	// A block above largeBlockSize is one huge entry. Its buffers are not kept for the next.
	largeBlockSize = 2 * maxBlockSize
	// maxLabelSets bounds a reader's cache, since audited users choose some labels.
	maxLabelSets = 256
	maxLabelSize = 512
)

var le = binary.LittleEndian

// The frame has a checksum, so zstd's own is left out.
func newEncoder() *zstd.Encoder {
	return must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(maxBlockSize), zstd.WithLowerEncoderMem(true)))
}

func newDecoder() *zstd.Decoder {
	return must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(2), zstd.WithDecoderMaxMemory(1<<32)))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic("BUG: " + err.Error())
	}
	return value
}

// span is the sequence numbers from first up to, but not including, end.
type span struct{ first, end uint64 }

func (s span) has(seq uint64) bool { return s.first <= seq && seq < s.end }

func tag(kind byte, id uint64) []byte { return le.AppendUint64([]byte{kind}, id) }

func hasTag(payload []byte, kind byte, id uint64) bool {
	return len(payload) >= tagSize && payload[0] == kind && le.Uint64(payload[1:]) == id
}

func blockFrame(id uint64, s span, packed []byte) []byte {
	header := le.AppendUint32(le.AppendUint64(tag(kindBlock, id), s.first), uint32(s.end-s.first))
	return boltfile.Frame(header, packed)
}

// blockSpan reads the header of a payload, if that is a block of the spool with the given id.
func blockSpan(payload []byte, id uint64) (span, bool) {
	if len(payload) < blockHeaderSize || !hasTag(payload, kindBlock, id) {
		return span{}, false
	}
	first := le.Uint64(payload[tagSize:])
	return span{first, first + uint64(le.Uint32(payload[tagSize+8:]))}, true
}

// appendRecord leaves out e's provenance if it is that of the record before, which is nil for the
// first of a block.
func appendRecord(dst []byte, e *entry.Entry, before *entry.Provenance) []byte {
	var flags byte
	if e.DetailInRaw {
		flags = flagDetailInRaw
	}
	if before != nil && *before == e.Provenance {
		dst = append(dst, flags)
	} else {
		dst = append(dst, flags|flagProvenance)
		for _, text := range [...]string{e.RunID, e.Input.Name, e.Input.Path, e.Input.Peer, e.OperatorLabels} {
			dst = appendField(dst, text)
		}
	}
	var scratch [maxLabelSize]byte
	labels := scratch[:0]
	for _, label := range [...]string{e.Source, e.EventType, e.Action, e.Result, string(e.Outcome), e.Operation, e.Category, e.Hostname} {
		labels = appendField(labels, label)
	}
	dst = appendField(dst, labels)
	dst = appendTime(appendTime(dst, e.ObservedAt), e.Timestamp)
	return appendField(appendField(appendField(appendField(dst, e.Subject), e.Object), e.Detail), e.Raw)
}

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

func appendTime(dst []byte, t time.Time) []byte {
	return binary.AppendUvarint(binary.AppendVarint(dst, t.Unix()), uint64(t.Nanosecond()))
}

// recordParser reads records. Once bad is set, its results mean nothing.
type recordParser struct {
	rest       []byte
	bad        bool
	labels     map[string]*entry.Labels
	provenance entry.Provenance
}

// start begins a block.
func (p *recordParser) start(records []byte) {
	p.rest, p.bad, p.provenance = records, false, entry.Provenance{}
}

func (p *recordParser) next(e *entry.Entry) error {
	flags := p.take(1)
	if len(flags) > 0 && flags[0]&flagProvenance != 0 {
		p.provenance = entry.Provenance{RunID: p.text(), Input: entry.Input{Name: p.text(), Path: p.text(), Peer: p.text()}, OperatorLabels: p.text()}
	}
	labels := p.field()
	e.ObservedAt, e.Timestamp = p.time(), p.time()
	e.Subject, e.Object, e.Detail, e.Raw = p.field(), p.field(), p.field(), p.field()
	if p.bad {
		return fmt.Errorf("%w record", boltfile.ErrDamaged)
	}
	e.DetailInRaw = flags[0]&flagDetailInRaw != 0
	e.Labels, e.Provenance = *p.parseLabels(labels), p.provenance
	return nil
}

func (p *recordParser) parseLabels(encoded []byte) *entry.Labels {
	if labels, ok := p.labels[string(encoded)]; ok {
		return labels
	}
	text := (&recordParser{rest: encoded}).text
	labels := &entry.Labels{
		Source: text(), EventType: text(), Action: text(), Result: text(), Outcome: entry.Outcome(text()),
		Operation: text(), Category: text(), Hostname: text(),
	}
	if p.labels == nil || len(p.labels) >= maxLabelSets {
		p.labels = map[string]*entry.Labels{}
	}
	if len(encoded) <= maxLabelSize {
		p.labels[string(encoded)] = labels
	}
	return labels
}

func (p *recordParser) take(n uint64) []byte {
	if n > uint64(len(p.rest)) {
		p.bad = true
		return nil
	}
	taken := p.rest[:n:n]
	p.rest = p.rest[n:]
	return taken
}

func (p *recordParser) uvarint() uint64 {
	value, size := binary.Uvarint(p.rest)
	p.bad = p.bad || size <= 0
	p.rest = p.rest[max(size, 0):]
	return value
}

func (p *recordParser) field() []byte { return p.take(p.uvarint()) }

func (p *recordParser) text() string { return string(p.field()) }

func (p *recordParser) time() time.Time {
	zigzag := p.uvarint()
	return time.Unix(int64(zigzag>>1)^-int64(zigzag&1), int64(p.uvarint())).UTC()
}
