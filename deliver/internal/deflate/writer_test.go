package deflate

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	general "github.com/klauspost/compress/gzip"
)

func compressed(t testing.TB, w *Writer, text []byte, step int) []byte {
	var out bytes.Buffer
	w.Reset(&out)
	for part := range slices.Chunk(text, step) {
		if n, err := w.Write(part); n != len(part) || err != nil {
			t.Fatalf("wrote %d of %d: %v", n, len(part), err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// stretch makes text of size bytes from a fuzzer's few: seed, and then noise and copies of all lengths
// and distances, some too far to match.
func stretch(seed []byte, size uint32) []byte {
	r, text := rand.New(rand.NewPCG(uint64(len(seed)), uint64(size))), bytes.Clone(seed)
	size %= 4 * windowSize
	for alphabet, noise := 1+r.IntN(256), 1<<r.IntN(17); len(text) < int(size); {
		for range 1 + r.IntN(noise) {
			text = append(text, byte(r.IntN(alphabet)))
		}
		for distance, n := min(len(text), 1<<r.IntN(17)+r.IntN(3)-r.IntN(2)|1<<r.IntN(16)), r.IntN(600); n > 0; n-- {
			text = append(text, text[len(text)-distance])
		}
	}
	return text[:max(len(seed), int(size))]
}

func addSeeds(f *testing.F) {
	for size := range uint32(40) {
		f.Add(bytes.Repeat([]byte{0}, int(size)), uint32(0))
		f.Add([]byte(`{"verb":"get"}`), size*9973)
		f.Add([]byte(nil), windowSize-20+size)
	}
	f.Add(bytes.Repeat([]byte("a"), 3*windowSize), uint32(0))
	f.Add(bytes.Repeat(stretch(nil, maxDistance), 5), uint32(0))
}

func FuzzAReaderGetsTheTextBack(f *testing.F) {
	addSeeds(f)
	used := NewWriter()
	f.Fuzz(func(t *testing.T, seed []byte, size uint32) {
		text := stretch(seed, size)
		zipped := compressed(t, NewWriter(), text, len(text)+1)
		reader, err := gzip.NewReader(bytes.NewReader(zipped))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(reader); err != nil || !bytes.Equal(got, text) {
			t.Fatalf("%d bytes came back as %d others: %v", len(text), len(got), err)
		}
		if !bytes.Equal(compressed(t, used, text, 1+int(size%1000)), zipped) {
			t.Fatal("the bytes depend on the writes, or on an earlier stream")
		}
	})
}

func TestCodesAreCompleteAndShortEnoughForAnyCounts(t *testing.T) {
	fibonacci := []uint32{1, 1}
	for len(fibonacci) < 22 {
		fibonacci = append(fibonacci, fibonacci[len(fibonacci)-1]+fibonacci[len(fibonacci)-2])
	}
	for _, c := range []struct {
		counts  []uint32
		maxSize int
	}{{fibonacci, maxCodeSize}, {fibonacci[:sizeSymbols], maxSizeCodeSize}, {[]uint32{0, 0, 0}, maxCodeSize}, {[]uint32{0, 9, 0}, maxCodeSize}} {
		codes, covered := make([]code, len(c.counts)), 0
		assignCodes(codes, c.counts, c.maxSize)
		for i, code := range codes {
			if int(code.size) > c.maxSize || code.size == 0 && c.counts[i] > 0 {
				t.Fatalf("counts %v got the codes %v", c.counts, codes)
			} else if code.size > 0 {
				covered += 1 << (c.maxSize - int(code.size))
			}
		}
		if covered != 1<<c.maxSize {
			t.Errorf("the codes %v are not complete", codes)
		}
	}
}

func entries() (text []byte) {
	r := rand.New(rand.NewPCG(1, 2))
	for n := range 2000 {
		text = fmt.Appendf(text, `{"kind":"Event","apiVersion":"audit.k8s.io/v1","auditID":"%016x","requestURI":"/api/v1/namespaces/team-%d/pods/api-%d",`+
			`"user":{"username":"system:serviceaccount:team-%[2]d:operator","groups":["system:serviceaccounts","system:authenticated"]}}`+"\n", r.Uint64(), r.IntN(300), n)
	}
	return text
}

func TestEntriesTakeNoMoreBytesThanWithAGeneralCompressor(t *testing.T) {
	text, theirs := entries(), new(bytes.Buffer)
	w, err := general.NewWriterLevel(theirs, general.BestSpeed)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := w.Write(text); err != nil || w.Close() != nil {
		t.Fatal("the general compressor failed")
	}
	if ours := compressed(t, NewWriter(), text, len(text)); len(ours) > theirs.Len() {
		t.Errorf("%d bytes, against %d", len(ours), theirs.Len())
	}
}
