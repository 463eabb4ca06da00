package entry

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func FuzzAppendBytesRoundTripsAndStaysText(f *testing.F) {
	for _, seed := range []string{
		"", "plain", `{"a":"b\"c\\"}`, strings.Repeat(`"`, 9001), "tab\there\nand\x1b[2J", "\x7f\u009b\u2028",
		"caf\xe9 and café", "1234567\xff", `!#"[]\]\[!"#!`, strings.Repeat("x", 4095) + "é\"",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		quoted, exact := AppendBytes([]byte{' '}, text)
		var got string
		if err := json.Unmarshal(quoted, &got); err != nil {
			t.Fatalf("%q is not JSON: %v", quoted, err)
		}
		if want := string([]rune(string(text))); got != want || exact != utf8.Valid(text) {
			t.Fatalf("got %q (exact %v), want %q", got, exact, want)
		}
		if !utf8.Valid(quoted) || strings.ContainsFunc(string(quoted), unicode.IsControl) {
			t.Fatalf("%q holds a control character or is not UTF-8", quoted)
		}
	})
}
