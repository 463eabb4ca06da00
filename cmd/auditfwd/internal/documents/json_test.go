package documents

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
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

func TestTheFirstOfARepeatedMemberCounts(t *testing.T) {
	const text = `{"id":"s:1","sour\u0063e":"a","source":"b","raw":"\"x\"","raw":"y","timestamp":"2026-03-01T12:00:00Z","observed_at":"2026-03-01T12:00:00Z"}`
	var got string
	NewReader(func(d *Document) { got = string(d.Source) + string(d.Raw()) }).Read("in", strings.NewReader(text))
	if got != `a"x"` {
		t.Errorf("got %q", got)
	}
}

// A string that is not unescaped must be checked as strictly as one that is.
func FuzzStringsAgreeWithEncodingJSON(f *testing.F) {
	for _, piece := range []string{
		`\"`, `\":\"a\",\"`, `\\`, `\\\"`, `\\"`, `\"#`, `\]`, `\/\b\f\n\r\t`, `\x`, `\u00e9`, `\u00g9`, `\ud83d\ude00`, `\ud83d\"`,
		`"`, `\`, `é`, `é"`, "\x1f", "\\\n",
	} {
		for offset := range 18 {
			f.Add([]byte(`\"` + strings.Repeat("a", offset) + piece))
			f.Add([]byte(`\"` + strings.Repeat("a", offset) + piece + `and then \"more\" than a word`))
		}
	}
	f.Fuzz(func(t *testing.T, contents []byte) {
		data := []byte(`"` + string(contents) + `"`)
		var want string
		decoder := json.NewDecoder(bytes.NewReader(data))
		wantErr := decoder.Decode(&want)
		_, isInvalid := errors.AsType[*json.SyntaxError](wantErr)
		for _, parser := range []Parser{{}, {skipHashes: true}} {
			tree, err := parser.Parse(data)
			if (err == nil) != (wantErr == nil) || errors.Is(err, errSyntax) != isInvalid {
				t.Fatalf("%q: got %v, want %v", data, err, wantErr)
			}
			if err == nil && (string(bytes.Runes(tree.Text())) != want || int64(len(tree.JSON())) != decoder.InputOffset()) {
				t.Fatalf("%q: got %q from %q, want %q", data, tree.Text(), tree.JSON(), want)
			}
		}
	})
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
