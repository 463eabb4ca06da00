package tail

import (
	"os"
	"slices"
	"strings"
	"testing"
)

// The text is written in two parts, with a restart between them.
func FuzzLinesAreThoseOfAPlainSplit(f *testing.F) {
	f.Add("one\r\n\n \t\n\uFEFFtwo\n", "half\x00\x00\x00three\n")
	f.Add("\r\r\n", "\xff\n{")
	f.Fuzz(func(t *testing.T, first, second string) {
		r, text := newRig(t), ""
		for _, part := range []string{"no encoding's mark\n" + first + "\n", second + "\n"} {
			text += part
			r.must(os.WriteFile(r.path, []byte(text), 0o600))
			r.once()
		}
		var want []string
		for line := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == '\n' || c == 0 }) {
			if line = strings.TrimSuffix(strings.TrimPrefix(line, "\uFEFF"), "\r"); strings.Trim(line, " \t\r") != "" {
				want = append(want, line)
			}
		}
		if !slices.Equal(r.lines, want) || len(r.losses) > 0 {
			t.Errorf("got %q and %v, want %q", r.lines, r.losses, want)
		}
	})
}

// Whatever a file's encoding or compression is taken to be, a second run finds nothing new in it.
func FuzzAnyFileIsReadOnce(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\n\x00\x00\xd8b\x00"))
	f.Add([]byte("\x00a\x00\n\x00"))
	f.Add([]byte("\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\x4b\xe4\x02\x00\x07\xa1\xea\xdd\x02\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig(t)
		r.must(os.WriteFile(r.path, data, 0o600))
		_ = r.follow(t.Context(), true)
		before := slices.Clone(r.lines)
		if _ = r.follow(t.Context(), true); !slices.Equal(r.lines, before) {
			t.Errorf("got %q, and then %q", before, r.lines)
		}
	})
}
