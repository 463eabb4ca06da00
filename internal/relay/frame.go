package relay

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/xxh3"

	"github.com/auditfwd/auditfwd/internal/field"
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

// The library's own best level is left out: it takes five times the memory and the time, to save a twentieth.
var (
	fastEncoders    = &spare{level: zstd.SpeedFastest, window: 512 << 10}
	bestEncoders    = &spare{level: zstd.SpeedBetterCompression, window: maxWindow}
	historyEncoders = &spare{level: zstd.SpeedDefault, window: 2 * SmallSize}
)

// must is for calls with constant options, which write to memory.
func must[T any](value T, err error) T {
	if err != nil {
		panic("BUG: " + err.Error())
	}
	return value
}

// Frame returns the frame of the entries so far, of which there must be some. With best it spends time to save
// bytes. The name is part of the digest, and the level is not: equal entries are a resend under an equal name.
func (b *Builder) Frame(name string, best bool) Frame {
	texts := b.groupedTexts()
	named := field.Append(nil, name)
	var sizes []byte
	for _, size := range [...]int{len(b.ids), len(b.numbers), len(named) + len(b.heads)} {
		sizes = binary.AppendUvarint(sizes, uint64(size))
	}
	encoders := fastEncoders
	if best && b.size > SmallSize { // History.Link compresses a small frame again
		encoders = bestEncoders
	}
	f := encoders.compress(nil, [][]byte{sizes, b.ids}, [][]byte{b.numbers}, [][]byte{named, b.heads}, texts)
	f.Count, f.Size = b.count, b.size
	return f
}

// compress returns a frame that lacks its Count and Size. Each part comes in pieces, and gets blocks of its own,
// and so its own entropy codes.
func (s *spare) compress(dictionary []byte, parts ...[][]byte) Frame {
	encoder := s.get()
	defer s.put(encoder)
	var packed bytes.Buffer
	option := zstd.WithEncoderDictDelete()
	if dictionary != nil {
		option = zstd.WithEncoderDictRaw(0, dictionary)
	}
	must(0, encoder.ResetWithOptions(&packed, option))
	hash, size := xxh3.New(), 0
	for i, part := range parts {
		if i > 0 {
			must(0, encoder.Flush())
		}
		for _, piece := range part {
			must(encoder.Write(piece))
			size += must(hash.Write(piece))
		}
	}
	must(0, encoder.Close())
	// The clone leaves the buffer's spare room behind, since a batch holds many frames.
	return Frame{Linkage: Alone, Digest: Digest(hash.Sum64()), PlainSize: size, Packed: bytes.Clone(packed.Bytes())}
}

// splitColumns is the inverse of what Builder.Frame compresses.
func splitColumns(plain []byte) (c columns, ok bool) {
	f := field.Reader{Rest: plain}
	sizes := [...]uint64{f.Uvarint(), f.Uvarint(), f.Uvarint()}
	c = columns{ids: f.Take(sizes[0]), numbers: f.Take(sizes[1]), heads: f.Take(sizes[2])}
	c.texts = f.Rest
	return c, !f.Bad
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
	decoded, err := d.join(c, f.Count, f.Size)
	if err != nil {
		return Decoded{}, err
	}
	decoded.History = history
	if f.Linkage != Alone {
		decoded.History = extend(dictionary, d.plain, f.Digest)
	}
	return decoded, nil
}

// join makes count entries of the columns, within size bytes.
func (d *Decoder) join(c columns, count, size int) (Decoded, error) {
	d.out = slices.Grow(d.out[:0], size)
	j := joiner{
		ids: field.Reader{Rest: c.ids}, numbers: field.Reader{Rest: c.numbers}, heads: field.Reader{Rest: c.heads}, texts: &field.Reader{Rest: c.texts},
		preceding: preceding{observed: epoch}, out: d.out, room: size,
	}
	j.groups = []*field.Reader{j.texts}
	name := j.heads.Text()
	d.entries = slices.Grow(d.entries[:0], count)[:count]
	for i := range d.entries {
		if err := j.next(&d.entries[i]); err != nil {
			return Decoded{}, err
		}
	}
	if !j.finished() {
		return Decoded{}, corrupt("a frame has more than its entries")
	}
	return Decoded{Name: name, Entries: d.entries}, nil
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
