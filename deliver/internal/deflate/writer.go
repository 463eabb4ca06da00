// Package deflate writes gzip (RFC 1951 and 1952) for audit entries, which mostly repeat long
// stretches of their neighbours.
//
// It looks only for long matches, and keeps literals, lengths and distances as one kind of token, so
// that counting and writing them takes no branch. On such text that costs about half the CPU of a
// general compressor's fastest level, for no more bytes. The output depends on the input alone: not
// on how it is cut into writes, on the processor, or on a library's version.
package deflate

import (
	"encoding/binary"
	"hash/crc32"
	"io"
)

const (
	// maxDistance is how far back a match may lie.
	maxDistance = 1 << 15
	// windowSize is a multiple of maxDistance, so that sliding leaves the table true.
	windowSize = 1 << 17
)

// header has no name and no time, and an unknown system.
var header = []byte{0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff}

// Writer compresses one stream after each Reset. It is large, and for one goroutine.
type Writer struct {
	dst       io.Writer
	err       error
	sum, size uint32
	// window[:done] has become tokens, and window[done:filled] has not.
	done, filled int
	out          bitWriter
	*matcher
	coder
}

// NewWriter returns a Writer that needs a Reset.
func NewWriter() *Writer { return &Writer{matcher: new(matcher)} }

// Reset begins a stream to dst.
func (w *Writer) Reset(dst io.Writer) {
	w.dst, w.err, w.sum, w.size, w.done, w.filled, w.count = dst, nil, 0, 0, 0, 0, 0
	w.out = bitWriter{bytes: append(w.out.bytes[:0], header...)}
	clear(w.table[:])
}

func (w *Writer) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if w.filled == windowSize {
			w.compress()
			w.filled = copy(w.window[:], w.window[windowSize-maxDistance:windowSize])
			w.done = w.filled
		}
		n := copy(w.window[w.filled:windowSize], rest)
		w.filled, rest = w.filled+n, rest[n:]
	}
	return len(p), w.err
}

// Close ends the stream.
func (w *Writer) Close() error {
	w.compress()
	w.writeBlock(&w.out, w.tokens[:w.count], true)
	w.out.align()
	w.out.bytes = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(w.out.bytes, w.sum), w.size)
	w.flush()
	return w.err
}

// compress turns the rest of the window into tokens, and writes each block that they fill.
func (w *Writer) compress() {
	text := w.window[w.done:w.filled]
	w.sum, w.size = crc32.Update(w.sum, crc32.IEEETable, text), w.size+uint32(len(text))
	for w.done < w.filled {
		if w.count >= blockTokens {
			w.writeBlock(&w.out, w.tokens[:w.count], false)
			w.count = 0
			w.flush()
		}
		w.done = w.tokenize(w.done, w.filled)
	}
}

func (w *Writer) flush() {
	if w.err == nil {
		_, w.err = w.dst.Write(w.out.bytes)
	}
	w.out.bytes = w.out.bytes[:0]
}
