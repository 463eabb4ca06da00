package relay

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/xxh3"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Digest is the checksum of a frame's columns. A hub knows a resend by it.
type Digest uint64

func (d Digest) String() string { return fmt.Sprintf("%016x", uint64(d)) }

// Linkage says how a frame stands to its sender's History.
type Linkage byte

// The linkages. On the wire, 0 ends a request.
const (
	Alone     Linkage = 1 + iota
	Begins            // it is the start of a new history
	Continues         // it was compressed with the history, and is added to it
)

// Frame is a run of entries, compressed.
type Frame struct {
	Linkage Linkage
	Digest  Digest
	// After is the History.Last that a frame which Continues needs.
	After Digest
	Count int
	// Size is what the entries take once they are decoded, and PlainSize what their columns take.
	Size, PlainSize int
	Packed          []byte
}

// maxWindow bounds how far back a frame's matches reach.
const maxWindow = 4 << 20

// encoder makes frames at one level. It is large, so it is only borrowed for each.
type encoder struct {
	splitter
	zstd *zstd.Encoder
}

// The library's best level takes some 40 MiB, which only a backlog is worth.
const backlogSize = 1 << 20

var (
	fastEncoders    = &spare{level: zstd.SpeedFastest, window: backlogSize}
	goodEncoders    = &spare{level: zstd.SpeedBetterCompression, window: backlogSize}
	bestEncoders    = &spare{level: zstd.SpeedBestCompression, window: maxWindow}
	historyEncoders = &spare{level: zstd.SpeedDefault, window: 2 * SmallSize}
)

// must is for calls with constant options, which write to memory.
func must[T any](value T, err error) T {
	if err != nil {
		panic("BUG: " + err.Error())
	}
	return value
}

// Fitting returns how many of the records go into one frame, which is at least one.
func Fitting(records [][]byte) int {
	size := 0
	for count, record := range records {
		if size += len(record); count > 0 && (size > FrameSize || count == MaxEntries) {
			return count
		}
	}
	return len(records)
}

// NewFrame returns the frame of some records. With best it spends time to save bytes. The name is part of the
// digest, so that equal entries are a resend only under an equal name. Equal arguments give equal frames.
func NewFrame(name string, records [][]byte, best bool) Frame {
	size := 0
	for _, line := range records {
		size += len(line)
	}
	encoders := fastEncoders
	switch {
	case !best || size <= SmallSize: // History.Link compresses a small frame again
	case size <= backlogSize:
		encoders = goodEncoders
	default:
		encoders = bestEncoders
	}
	e := encoders.get()
	defer encoders.put(e)
	e.begin(name, best)
	e.texts = slices.Grow(e.texts, size)
	var r record
	for _, line := range records {
		r.parse(line)
		e.add(&r)
	}
	var sizes []byte
	for _, column := range [...][]byte{e.ids, e.numbers, e.heads} {
		sizes = binary.AppendUvarint(sizes, uint64(len(column)))
	}
	parts := [][]byte{append(sizes, e.ids...), e.numbers, e.heads, e.texts}
	f := Frame{Linkage: Alone, Count: len(records), Size: e.size}
	hash := xxh3.New()
	for _, part := range parts {
		f.PlainSize += must(hash.Write(part))
	}
	f.Digest, f.Packed = Digest(hash.Sum64()), e.compress(parts, nil)
	e.context, e.values = nil, nil // they point into the records
	if size > FrameSize {
		e.splitter = splitter{}
	}
	return f
}

// compress gives each part blocks of its own, and so its own entropy codes.
func (e *encoder) compress(parts [][]byte, dictionary []byte) []byte {
	var packed bytes.Buffer
	option := zstd.WithEncoderDictDelete()
	if dictionary != nil {
		option = zstd.WithEncoderDictRaw(0, dictionary)
	}
	must(0, e.zstd.ResetWithOptions(&packed, option))
	for i, part := range parts {
		if i > 0 {
			must(0, e.zstd.Flush())
		}
		must(e.zstd.Write(part))
	}
	must(0, e.zstd.Close())
	return packed.Bytes()
}

// splitColumns is the inverse of what NewFrame compresses.
func splitColumns(plain []byte) (c columns, ok bool) {
	f := fields{rest: plain}
	sizes := [...]uint64{f.uvarint(), f.uvarint(), f.uvarint()}
	c = columns{ids: f.take(sizes[0]), numbers: f.take(sizes[1]), heads: f.take(sizes[2])}
	c.texts = f.rest
	return c, !f.bad
}

// Decoder decodes frames. Its zero value is ready, and it is for one goroutine.
type Decoder struct {
	zstd       *zstd.Decoder
	plain, out []byte
	entries    []entry.Entry
}

// Decoded is a frame's content. It is valid until its decoder is used again.
type Decoded struct {
	Name string
	// Entries have their Origin, and no Seq.
	Entries []entry.Entry
	// History is the one that the sender has once the frame is acknowledged.
	History History
}

// Decode decodes a frame that a Reader gave. The history is its sender's. The entries have yet to pass Check.
func (d *Decoder) Decode(f *Frame, history History) (Decoded, error) {
	var dictionary []byte
	if f.Linkage == Continues {
		if dictionary = history.text(); dictionary == nil || history.Last != f.After {
			return Decoded{}, ErrHistory
		}
	}
	if err := d.decompress(f, dictionary); err != nil {
		return Decoded{}, err
	}
	c, ok := splitColumns(d.plain)
	if !ok {
		return Decoded{}, corrupt("a frame's columns are incomplete")
	}
	d.out = slices.Grow(d.out[:0], f.Size)
	j := joiner{
		ids: fields{rest: c.ids}, numbers: fields{rest: c.numbers}, heads: fields{rest: c.heads}, texts: fields{rest: c.texts},
		preceding: preceding{observed: epoch}, out: d.out, room: f.Size,
	}
	decoded := Decoded{Name: j.heads.text(), History: history}
	d.entries = slices.Grow(d.entries[:0], f.Count)[:f.Count]
	for i := range d.entries {
		if err := j.next(&d.entries[i]); err != nil {
			return Decoded{}, err
		}
	}
	if !j.ids.finished() || !j.numbers.finished() || !j.heads.finished() || !j.texts.finished() {
		return Decoded{}, corrupt("a frame has more than its entries")
	}
	decoded.Entries = d.entries
	if f.Linkage != Alone {
		decoded.History = extend(dictionary, d.plain, f.Digest)
	}
	return decoded, nil
}

// decompress fills d.plain, and takes no more memory than the frame states.
func (d *Decoder) decompress(f *Frame, dictionary []byte) error {
	if d.zstd == nil {
		d.zstd = must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecodeAllCapLimit(true)))
	}
	option := zstd.WithDecoderDictDelete()
	if dictionary != nil {
		option = zstd.WithDecoderDictRaw(0, dictionary)
	}
	must(0, d.zstd.ResetWithOptions(nil, option))
	// The library is much faster with a little room to spare.
	const slack = 64
	d.plain = slices.Grow(d.plain[:0], f.PlainSize+slack)
	plain, err := d.zstd.DecodeAll(f.Packed, d.plain[:0:f.PlainSize+slack])
	switch {
	case err != nil:
		return corrupt("a frame does not decompress to the size that it states: " + err.Error())
	case len(plain) != f.PlainSize || Digest(xxh3.Hash(plain)) != f.Digest:
		return corrupt("a frame's checksum is wrong")
	}
	d.plain = plain
	return nil
}
