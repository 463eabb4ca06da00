//go:build !purego

package deflate

import (
	"bytes"
	"testing"
)

func FuzzVectorsGiveThePortableBytes(f *testing.F) {
	if !vectors {
		f.Skip("this processor runs the portable code")
	}
	addSeeds(f)
	w := NewWriter()
	f.Fuzz(func(t *testing.T, seed []byte, size uint32) {
		text := stretch(seed, size)
		fast := compressed(t, w, text, len(text)+1)
		vectors = false
		defer func() { vectors = true }()
		if portable := compressed(t, w, text, len(text)+1); !bytes.Equal(fast, portable) {
			t.Fatalf("%d bytes with vectors differ from the %d without", len(fast), len(portable))
		}
	})
}
