package spool

import (
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/auditfwd/auditfwd/internal/field"
)

// codec is how a block is compressed. Its value is the block's kind.
type codec byte

const (
	// quick is for a block that will be delivered in a moment. It is S2, which takes less time than
	// zstd and more room.
	quick codec = 'Q'
	dense codec = 'D'
	// format1 is only read.
	format1 codec = 'B'
)

const (
	// A block's records are cut off at these sizes, before compression. Larger ones would compress
	// better, but each reader and writer holds one.
	quickBlockSize = 512 << 10
	denseBlockSize = 2 << 20
	// A block above largeBlockSize is one huge entry. Its buffers are not kept for the next.
	largeBlockSize = 3 << 20
)

// spare is a large value that is made on first use, and again after it was dropped.
type spare[T any] struct {
	held atomic.Pointer[T]
}

func (s *spare[T]) get(create func() *T) *T {
	value := s.held.Load()
	if value == nil {
		value = create()
		s.held.Store(value)
	}
	return value
}

func (s *spare[T]) drop() { s.held.Store(nil) }

// codecs packs and unpacks records. It is safe for concurrent use.
type codecs struct {
	encoder spare[zstd.Encoder]
	decoder spare[zstd.Decoder]
}

// rest gives their memory back.
func (c *codecs) rest() {
	c.encoder.drop()
	c.decoder.drop()
}

// newEncoder leaves out zstd's checksum, since the frame has one.
func newEncoder(window int) *zstd.Encoder {
	return must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false),
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(window), zstd.WithLowerEncoderMem(true)))
}

func newDecoder(concurrency int) *zstd.Decoder {
	return must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(concurrency), zstd.WithDecoderMaxMemory(1<<32)))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic("BUG: " + err.Error())
	}
	return value
}

// quickBuffers have the room for the worst case, and spareFrames are those of quick blocks that were committed.
var quickBuffers, spareFrames = sync.Pool{New: newBuffer}, sync.Pool{New: newBuffer}

func newBuffer() any { return new([]byte) }

// appendS2 appends text to dst as one S2 block. Given room for the worst case, the encoder writes in place.
func appendS2(dst, text []byte) []byte {
	dst = slices.Grow(dst, s2.MaxEncodedLen(len(text)))
	encoded := s2.Encode(dst[len(dst):cap(dst)], text)
	return dst[:len(dst)+len(encoded)]
}

func (c *codecs) pack(how codec, r records) block {
	b := block{count: r.count, codec: how}
	if how == quick {
		buffer := quickBuffers.Get().(*[]byte)
		defer quickBuffers.Put(buffer)
		*buffer = appendS2((*buffer)[:0], r.heads)
		heads := len(*buffer)
		*buffer = appendS2(*buffer, r.texts)
		b.frame = *spareFrames.Get().(*[]byte)
		b.frame = append(b.frame[:0], make([]byte, blockRoom)...)
		b.frame = append(binary.AppendUvarint(b.frame, uint64(heads)), *buffer...)
		return b
	}
	room := r.size()/8 + 64
	if r.size() > largeBlockSize {
		room = r.size() // growing in steps would leave several times that behind
	}
	encoder := c.encoder.get(func() *zstd.Encoder { return newEncoder(denseBlockSize) })
	b.frame = encoder.EncodeAll(r.texts, field.Append(make([]byte, blockRoom, blockRoom+room), encoder.EncodeAll(r.heads, nil)))
	return b
}

// unpack reuses into's memory. It calls beforeLarge before it takes far more than a block usually needs.
func (c *codecs) unpack(how codec, packed []byte, into *records, beforeLarge func()) (err error) {
	decode := func(dst, src []byte) ([]byte, error) {
		if how == quick {
			return s2.Decode(dst, src)
		}
		var header zstd.Header
		if header.Decode(src) == nil && header.FrameContentSize > largeBlockSize {
			beforeLarge()
		}
		return c.decoder.get(func() *zstd.Decoder { return newDecoder(2) }).DecodeAll(src, dst)
	}
	into.reset()
	parts := field.Reader{Rest: packed}
	if how != format1 {
		if into.heads, err = decode(into.heads, parts.Bytes()); err != nil {
			return err
		}
	}
	into.texts, err = decode(into.texts, parts.Rest)
	return err
}
