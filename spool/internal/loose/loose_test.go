package loose

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/compress/s2"
)

// eachWay runs the portable code, and the vector code if this processor has it.
func eachWay(check func()) {
	defer func(native bool) { vectors = native }(vectors)
	for _, vectors = range slices.Compact([]bool{vectors, false}) {
		check()
	}
}

func noise(r *rand.Rand, size int) []byte {
	text := make([]byte, size)
	for i := range text {
		text[i] = byte(r.Uint32())
	}
	return text
}

func expectBlockOf(t *testing.T, block, text []byte) {
	t.Helper()
	if got, err := s2.Decode(nil, block); err != nil || !bytes.Equal(got, text) {
		t.Fatalf("with vectors %v, %d bytes came back as %d others: %v", vectors, len(text), len(got), err)
	}
}

// The text is seed, then rounds of literals and a copy, and last a tail.
func FuzzS2ReadsTheTextBack(f *testing.F) {
	// Lengths around those at which an element changes its form.
	for _, around := range []uint32{8, 60, 120, 316, 1 << 16, 1 << 17} {
		for size := around - min(around, 40); size < around+8; size++ {
			f.Add([]byte(nil), uint16(100), size, uint32(100), uint8(size))
			f.Add([]byte(`{"verb":"get"}`), uint16(size), uint32(100), size, uint8(64))
			f.Add(bytes.Repeat([]byte{','}, int(size%200)), uint16(0), size, uint32(1), uint8(0))
		}
	}
	f.Fuzz(func(t *testing.T, seed []byte, literals uint16, length, distance uint32, tail uint8) {
		r, text := rand.New(rand.NewPCG(uint64(literals), uint64(length))), bytes.Clone(seed)
		for range 4 {
			text = append(text, noise(r, int(literals))...)
			for back, n := min(len(text), int(distance)), length%(1<<18); back > 0 && n > 0; n-- {
				text = append(text, text[len(text)-back])
			}
		}
		text = append(text, noise(r, int(tail))...)
		eachWay(func() {
			block, kept := bytes.CutPrefix(Append([]byte("before"), text), []byte("before"))
			if !kept {
				t.Fatal("what was before the block is gone")
			}
			if expectBlockOf(t, block, text); vectors {
				expectBlockOf(t, appendWithVectors(nil, text), text) // which Append may have dropped
			}
		})
	})
}

func TestTextThatTheVectorCodeIsPoorAtIsLeftToS2(t *testing.T) {
	r, encoded, records := rand.New(rand.NewPCG(1, 2)), []byte("{"), []byte(nil)
	phrases := slices.Collect(slices.Chunk(noise(r, 200*15), 15))
	for n := range 10_000 {
		encoded = base64.StdEncoding.AppendEncode(encoded, phrases[r.IntN(len(phrases))])
		records = fmt.Appendf(records, "type=SYSCALL msg=audit(1772366400.000:%d): arch=c000003e syscall=59 success=yes exit=0 items=2 auid=1000", n)
	}
	for _, text := range [...][]byte{encoded, records} {
		if ours, theirs := len(Append(nil, text)), len(s2.Encode(nil, text)); ours > theirs {
			t.Errorf("%.20s: %d bytes became %d, and %d with S2", text, len(text), ours, theirs)
		}
	}
}

func TestEventsShrink(t *testing.T) {
	r, text := rand.New(rand.NewPCG(1, 2)), []byte(nil)
	for n := range 2000 {
		text = fmt.Appendf(text, `{"kind":"Event","apiVersion":"audit.k8s.io/v1","auditID":"%016x","requestURI":"/api/v1/namespaces/default/pods/api-%d",`+
			`"user":{"username":"system:serviceaccount:team-%d:operator","groups":["system:serviceaccounts","system:authenticated"]}}`, r.Uint64(), n, r.IntN(30))
	}
	eachWay(func() {
		block := Append(nil, text)
		if expectBlockOf(t, block, text); len(block) > len(text)/4 {
			t.Errorf("with vectors %v, %d bytes became %d", vectors, len(text), len(block))
		}
	})
}
