package entry

import (
	"bytes"
	"encoding/json"
	"os"
	"syscall"
	"testing"
)

// Assembly has no bounds checks, so the buffers end where memory does.
func TestEscapingStaysInsideItsBuffers(t *testing.T) {
	page := os.Getpagesize()
	fenced := func() []byte {
		memory, err := syscall.Mmap(-1, 0, 2*page, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
		if err == nil {
			t.Cleanup(func() { _ = syscall.Munmap(memory) })
			err = syscall.Mprotect(memory[page:], syscall.PROT_NONE)
		}
		if err != nil {
			t.Fatal(err)
		}
		return memory[:page:page]
	}
	from, to := fenced(), fenced()
	for _, fill := range []byte{'a', '"'} {
		copy(from, bytes.Repeat([]byte{fill}, page))
		for size := range 200 {
			text := from[page-size:]
			if n := plainVectors(text); n > size {
				t.Fatalf("%d of %d bytes are plain", n, size)
			}
			escapeVectors(to[page-2*size:], text)
			var back string
			if out, _ := AppendBytes(nil, text); json.Unmarshal(out, &back) != nil || back != string(text) {
				t.Fatalf("%q became %s", text, out)
			}
		}
	}
}
