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

// Whatever was saved, a line that is added to the log is read.
func FuzzNoPositionStopsReading(f *testing.F) {
	f.Add([]byte(`{"path":"audit.log","offset":200,"head":{"size":200,"digest":"0"},"earlier":[{"offset":1}],"done":["0"]}`), []byte(`[]`))
	f.Add([]byte(`{"logs":[{"id":1,"path":"a","newer":[{"id":2,"copy":true}],"skipped":true}]}`), []byte(`[{"id":1,"until":9}]`))
	f.Fuzz(func(t *testing.T, position, sightings []byte) {
		r := newRig(t)
		r.append(lines(1, 2))
		r.position, r.sighted = position, sightings
		r.once()
		r.append(lines(3, 3))
		r.once()
		if !slices.Contains(r.lines, strings.TrimSpace(lines(3, 3))) {
			t.Errorf("got %q", r.lines)
		}
	})
}
