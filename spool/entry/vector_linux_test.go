package entry

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/auditfwd/auditfwd/internal/fenced"
)

func TestEscapingStaysInsideItsBuffers(t *testing.T) {
	from, to := fenced.Page(t), fenced.Page(t)
	page := len(from)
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
