package chain

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
)

func encode(text string) string {
	var c canonical
	c.json([]byte(text))
	return string(c.out)
}

func TestSpellingsOfOneValueAgreeAndOthersDiffer(t *testing.T) {
	values := [][]string{
		{``}, {`null`}, {`true`}, {`false`}, {`""`}, {`[]`, `[ ]`}, {`{}`, "{\n}"}, {`[[]]`}, {`[null]`}, {`"1"`},
		{`0`, `-0`, `0.0`, `0e7`}, {`1`, `1.0`, `10e-1`, `0.1E+1`}, {`-1`}, {`10`, `1e1`}, {`1e40`, `1.0E40`},
		{`9007199254740993`}, {`9007199254740992`}, {`1e99999999999`},
		{`"é/<😀"`, `"\u00e9\/\u003c\ud83d\ude00"`}, {`"\ud800"`, `"\ufffd"`, "\"\xff\""}, {`"a\\"`}, {`"a\""`},
		{`["a","b"]`}, {`["b","a"]`}, {`["ab"]`}, {`["a,b"]`},
		{`{"a":1,"b":{"x":[1,2],"y":null}}`, ` { "b" : {"y":null,"x":[1, 2]}, "\u0061":1 } `},
		{`{"a":1,"a":2}`}, {`{"a":2,"a":1}`}, {`{"a":2}`}, {`{"a":{"b":1}}`}, {`{"a":{},"b":1}`},
	}
	seen := map[string]string{}
	for _, spellings := range values {
		first := encode(spellings[0])
		if other, taken := seen[first]; taken {
			t.Errorf("%s is taken for %s", spellings[0], other)
		}
		seen[first] = spellings[0]
		for _, spelling := range spellings[1:] {
			if encode(spelling) != first {
				t.Errorf("%s is not taken for %s", spelling, spellings[0])
			}
		}
	}
}

// encoding/json stands for a store: it sorts members and escapes other characters.
func FuzzAValueSurvivesAStore(f *testing.F) {
	for _, seed := range []string{`{"b":[1.50,"<\ud800"],"a":{"":null}}`, `{"a`, `[}`, `{1:"\`, `-`} {
		f.Add(seed)
	}
	for place := range 18 {
		for _, odd := range []string{``, `"`, `\/`, "é", "\xff"} {
			f.Add(`"` + strings.Repeat("a", place) + odd + strings.Repeat("b", 17-place) + `"`)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, general := encode(text), canonical{rest: []byte(text)}
		if general.value(0); want != string(general.out) {
			t.Fatalf("%q is %q by a shortcut, and otherwise %q", text, want, general.out)
		}
		decoder := json.NewDecoder(bytes.NewReader([]byte(text)))
		decoder.UseNumber()
		var value any
		if !json.Valid([]byte(text)) || decoder.Decode(&value) != nil {
			return
		}
		stored, _ := json.MarshalIndent(value, "", " ")
		// It is shorter if the store dropped a member that was there twice, which does change the value.
		if got := encode(string(stored)); got != want && len(got) >= len(want) {
			t.Errorf("%s became %s", text, stored)
		}
	})
}
