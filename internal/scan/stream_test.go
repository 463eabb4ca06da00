package scan

import (
	"bytes"
	"encoding/json"
	"slices"
	"testing"
	"unicode/utf8"
)

func TestDamagedTextIsReadAsFarAsItGoes(t *testing.T) {
	var got []string
	for name, value := range Children([]byte(` "a" : tru ,"b":{"c":"}\"" },, "d":["cut\`)) {
		got = append(got, string(name)+"="+string(value))
	}
	if want := []string{`"a"=tru`, `"b"={"c":"}\"" }`, `"d"=["cut\`}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	const escaped, want = `\"\x22\u00e9\u00` + "\xff\\", `"\x22é\u00` + "\xff\\"
	if got := Unescape([]byte(escaped)); string(got) != want {
		t.Errorf("got %q", got)
	}
}

func FuzzStreamAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{` [1 , "a \\",{"b" :["]\""]},[ ],null ] `, `"\ud83d\ude00\ud83d \n"`, `[{"a":1}`, `["\`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var got []json.RawMessage
		_, afterBracket, _ := bytes.Cut(text, []byte("["))
		for _, item := range Children(afterBracket) {
			got = append(got, item)
		}
		var items []json.RawMessage
		if json.Unmarshal(text, &items) == nil && !slices.EqualFunc(got, items, func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }) {
			t.Errorf("items %q, want %q", got, items)
		}
		var want bytes.Buffer
		if compact := Compact(text); json.Compact(&want, text) == nil && !bytes.Equal(compact, want.Bytes()) {
			t.Errorf("compacted %q, want %q", compact, &want)
		}
		var contents string
		quoted := slices.Concat([]byte(`"`), text, []byte(`"`))
		if plain := Unescape(text); json.Unmarshal(quoted, &contents) == nil && utf8.Valid(text) && string(plain) != contents {
			t.Errorf("unescaped %q, want %q", plain, contents)
		}
	})
}
