//go:build !purego

package loose

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/auditfwd/auditfwd/spool/internal/fenced"
)

func TestEncodingStaysInsideItsBuffers(t *testing.T) {
	if !vectors {
		t.Skip("this processor runs the portable code")
	}
	r, from, to := rand.New(rand.NewPCG(1, 2)), fenced.Page(t), fenced.Page(t)
	for size := range 3500 {
		// The most is written for noise that ends in a match.
		late := append(noise(r, max(0, size-200)), bytes.Repeat([]byte{','}, 200)...)
		for _, text := range [...][]byte{bytes.Repeat([]byte{','}, size), bytes.Repeat(noise(r, 100), 35)[:size], late[:size]} {
			for _, place := range [...][]byte{from[:size], from[len(from)-size:]} {
				copy(place, text)
				if written, done := encodeAVX2(new(table), to[len(to)-room(size):], place); written > room(done) || done > size {
					t.Fatalf("wrote %d bytes for %d of %d", written, done, size)
				}
			}
		}
	}
}
