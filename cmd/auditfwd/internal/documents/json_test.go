package documents

import (
	"bytes"
	"encoding/json"
	"testing"
	"unicode/utf8"
)

func hashOf(t *testing.T, text string) uint64 {
	tree, err := new(Parser).Parse([]byte(text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return tree.Hash()
}

func TestAHashIgnoresSpellingAndNothingElse(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`"2026-03-01T12:00:00.5Z"`, `"2026-03-01T13:00:00.500+01:00"`, true},
		{`"2026-03-01T12:00:00.500000001Z"`, `"2026-03-01T12:00:00.5Z"`, false},
		{`[1e20]`, `[100000000000000000000.0]`, true},
		{`[9007199254740993]`, `[9.007199254740993E15]`, true},
		{`[9007199254740993]`, `[9007199254740992]`, false},
		{`[1,2]`, `[2,1]`, false},
		{`{"a":{"b":1}}`, `{"b":{"a":1}}`, false},
	} {
		if same := hashOf(t, c.a) == hashOf(t, c.b); same != c.same {
			t.Errorf("%s and %s: %v", c.a, c.b, same)
		}
	}
}

// The standard library says what is JSON, and rewrites it as a store might.
func FuzzRespelling(f *testing.F) {
	f.Add([]byte(`{"b":[1.0,-2e3,true,null,{}],"a":"\ud83d\ude00\ud800<\/\n"}`))
	f.Add([]byte(`{"node_id":"n","a.b":"1","a":"2","a.c.d":"3","":"","_msg":"{}"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		NewReader(func(*Document) {}).Read("in", bytes.NewReader(data))
		var decoded any
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		if !json.Valid(data) || !utf8.Valid(data) || decoder.Decode(&decoded) != nil {
			return
		}
		rewritten, _ := json.Marshal(decoded)
		// Only a repeated name makes the library drop a value.
		isWhole := bytes.Count(data, []byte(":")) == bytes.Count(rewritten, []byte(":"))
		if before := hashOf(t, string(data)); isWhole && before != hashOf(t, string(rewritten)) {
			t.Errorf("%s became %s", data, rewritten)
		}
	})
}
