package scan

import (
	"bytes"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/internal/fenced"
)

// build decodes with Enter, Key and Item, where Value alone would skip.
func build(s *Scanner) any {
	switch {
	case s.Enter('{'):
		object := map[string]any{}
		for key, ok := s.Key(); ok; key, ok = s.Key() {
			object[string(bytes.Runes(key))] = build(s)
		}
		return object
	case s.Enter('['):
		array := []any{}
		for s.Item() {
			array = append(array, build(s))
		}
		return array
	}
	value := s.Value()
	switch string(value) {
	case "null":
		return nil
	case "true", "false":
		return value[0] == 't'
	}
	if IsString(value) {
		return string(bytes.Runes(Text(value)))
	}
	return json.Number(value)
}

// eachWay fuzzes the portable code, and the vector code if this processor runs it.
func eachWay(f *testing.F, check func(*testing.T, []byte)) {
	native := vectors
	f.Fuzz(func(t *testing.T, text []byte) {
		defer func() { vectors = native }()
		for _, vectors = range slices.Compact([]bool{native, false}) {
			check(t, text)
		}
	})
}

func FuzzScannerAgreesWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{
		` {"a" : [1, -0.5e+3, true, false, null, {}, [ ]], "a\u0062":"\ud83d\ude00\ud83d\u0041\b\f\n\r\t\/\\\""} `,
		`""`, `"~]["`, `"\n"`, "\"\x7f\"", `"more than a word"`, `"more than a word\n"`, `"more than a word é"`, `{,"a":1}`,
		`{"a":1,}`, `[1,]`, `[,1]`, `{"a"}`, `[}`, `{"a":1]`, `01`, `1.`, `-`, `1e`, `-.5`, `tru`, `"\u12g4"`, `"\x"`, `"\`, `1 2`, "",
		"\"a long string \x1f with a control\"", "\"a long string ! # \x7f\xff\xdc\xa2 \\\\\"", "[\x00]", "1\x00",
		`"{\"a\":\"\",\"\"\"\"\"\"\":[\"more than a word \\\"é\\\"\"],\"b\":\"\\\\\"}"`,
	} {
		f.Add([]byte(seed))
	}
	// A string ends, or goes wrong, at each place around the end of a vector, of a word of marks and of a stretch.
	for _, around := range []int{vectorSize, 64, stretch, 2 * stretch} {
		for size := around - 12; size < around+4; size++ {
			for _, end := range []string{`":"b","c":["d"]}`, `\"":1}`, `\u0041":{"":""}}`, "\x1f\":1}", `"`, ``} {
				f.Add([]byte(`{"` + strings.Repeat("a", size) + end))
				f.Add([]byte(`{"k":"v","":"` + strings.Repeat("a", size-11) + `","` + end))
			}
		}
	}
	eachWay(f, func(t *testing.T, text []byte) {
		if len(text) > 10_000 {
			t.Skip("it could nest deeper than encoding/json allows")
		}
		skipped, walked := New(text), New(text)
		skipped.Value()
		got, valid := build(&walked), json.Valid(text)
		if skipped.Done() != valid || walked.Done() != valid {
			t.Fatalf("valid: skipped %v, walked %v, want %v", skipped.Done(), walked.Done(), valid)
		}
		if value := bytes.TrimSpace(text); valid && IsString(value) {
			if plain := !bytes.ContainsFunc(value, func(r rune) bool { return r == '\\' || r >= 0x7f }); IsPlain(value) != plain {
				t.Fatalf("IsPlain(%q) is %v", value, !plain)
			}
		}
		var want any
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		if valid && (decoder.Decode(&want) != nil || !reflect.DeepEqual(got, want)) {
			t.Fatalf("got %#v, want %#v", got, want)
		}
	})
}

func TestScanningStaysInsideTheText(t *testing.T) {
	page := fenced.Page(t)
	for size := 2; size < stretch+2*vectorSize; size++ {
		text := page[len(page)-size:]
		copy(text, `"`+strings.Repeat("a", size-2)+`"`)
		if s := New(text); len(s.Value()) != size {
			t.Fatalf("a string of %d bytes was not read whole", size)
		}
	}
}

func TestOnlyAnArrayThatNeedsNoRewritingIsPlain(t *testing.T) {
	for size := range 20 {
		pad := strings.Repeat("a", size)
		if array := `["system:masters","` + pad + `"]`; !ArePlain([]byte(array)) {
			t.Errorf("%s is not plain", array)
		}
		for _, odd := range []string{`",null,"`, `", "`, "\"\n,\"", `\n`, "\x7f", "é", "\xff"} {
			for _, array := range []string{`["` + pad + odd + `"]`, `["` + odd + pad + `"]`, `["system:` + pad + odd + `masters"]`} {
				if ArePlain([]byte(array)) {
					t.Errorf("%q is plain", array)
				}
			}
		}
		for _, array := range []string{`[null,"` + pad + `"]`, `["` + pad + `",null]`, `["` + pad + `" ]`} {
			if ArePlain([]byte(array)) {
				t.Errorf("%s is plain", array)
			}
		}
	}
}
