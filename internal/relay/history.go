package relay

import (
	"slices"

	"github.com/klauspost/compress/s2"
)

const (
	// SmallSize is the most that a frame's entries may take for it to be part of a history.
	SmallSize = 256 << 10
	// historySize is how much of the latest frames' columns a history has.
	historySize = 64 << 10
)

// History is the end of a sender's latest small frames. The next is compressed with it as the
// dictionary, since a few entries have little in common with each other. Both ends keep it in memory
// only. Its zero value is empty.
type History struct {
	// Last is the digest of the latest frame.
	Last Digest
	// packed is compressed, since a hub has one for each node.
	packed []byte
}

// Size is the memory that h takes.
func (h History) Size() int { return len(h.packed) }

func (h History) text() []byte {
	if h.packed == nil {
		return nil
	}
	return must(s2.Decode(nil, h.packed))
}

func extend(text, plain []byte, last Digest) History {
	text = append(text, plain...)
	text = text[max(0, len(text)-historySize):]
	return History{Last: last, packed: slices.Clone(s2.EncodeBetter(nil, text))}
}

// Link returns a small frame as the next of h, and the history that follows if a hub acknowledges it.
func (h History) Link(f Frame) (Frame, History, error) {
	var d Decoder
	if err := d.decompress(&f, nil); err != nil {
		return f, h, err
	}
	dictionary := h.text()
	encoders := bestEncoders
	f.Linkage = Begins
	if dictionary != nil {
		encoders = historyEncoders
		f.Linkage, f.After = Continues, h.Last
	}
	c, _ := splitColumns(d.plain)
	start := len(d.plain) - len(c.texts) - len(c.heads)
	f.Packed = encoders.compress(dictionary, [][]byte{d.plain[:start]}, [][]byte{d.plain[start:]}).Packed
	return f, extend(dictionary, d.plain, f.Digest), nil
}
