package quote

import (
	"bytes"
	"testing"
)

func FuzzAfterFindsWhatCutFinds(f *testing.F) {
	for _, text := range []string{``, `"name":"`, `name":"a`, `{"username":"a","name":"b"}`, `"name":"name":"`} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		const start = `"name":"`
		if _, want, _ := bytes.Cut(text, []byte(start)); !bytes.Equal(after(text, start), want) {
			t.Errorf("got %q, want %q", after(text, start), want)
		}
	})
}
