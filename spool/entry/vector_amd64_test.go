//go:build !purego

package entry

import (
	"bytes"
	"testing"
)

func FuzzVectorsGiveThePortableText(f *testing.F) {
	if !vectors {
		f.Skip("this processor runs the portable code")
	}
	for c := range 256 {
		// Each byte at some place in a vector, and each set of places to escape.
		text := bytes.Repeat([]byte("a"), 200)
		for place := range 8 {
			if c>>place&1 != 0 {
				text[place], text[24+place], text[40+place], text[48+place] = '"', '\\', '"', '\\'
			}
		}
		text[64+c%131] = byte(c)
		f.Add(text[:200-c%17])
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		quoted, exact := AppendBytes(nil, text)
		escaped := EscapeHidden(text)
		vectors = false
		defer func() { vectors = true }()
		if want, wantExact := AppendBytes(nil, text); !bytes.Equal(quoted, want) || exact != wantExact {
			t.Errorf("quoted as %q, want %q", quoted, want)
		}
		if want := EscapeHidden(text); !bytes.Equal(escaped, want) {
			t.Errorf("escaped as %q, want %q", escaped, want)
		}
	})
}
