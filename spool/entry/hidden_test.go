package entry

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode"
)

func TestHiddenCharactersAreEscapedWhereverTheyStand(t *testing.T) {
	const hidden = "\x7f\u0085\u00ad\u034f\u061c\u180e\u200b\u200d\u200f\u2028\u202a\u202e\u2060\u2066\u2069\u3164\ufe0f\ufeff\ufff9\U0001d173\U000e0041\U000e0100"
	for _, r := range hidden {
		for before := range 70 {
			text := strings.Repeat("x", before) + string(r) + strings.Repeat("y", 40)
			for _, quoted := range [][]byte{AppendString(nil, text), EscapeHidden([]byte(`"` + text + `"`))} {
				var got string
				if err := json.Unmarshal(quoted, &got); err != nil || got != text || bytes.ContainsFunc(quoted, func(r rune) bool { return r > '~' }) {
					t.Fatalf("%U: %+q, %v", r, quoted, err)
				}
			}
		}
	}
}

func TestTextThatShowsIsLeftAsItIs(t *testing.T) {
	const text = "zoë Жук 日本語 שלום سلام 🙂 \u00a0\ufffd~"
	quoted := AppendString(nil, text)
	if escaped := EscapeHidden(quoted); string(quoted) != `"`+text+`"` || &escaped[0] != &quoted[0] {
		t.Errorf("got %s, then %s", quoted, escaped)
	}
	for r := range rune(1 << 16) {
		if IsHidden(r) != unicode.In(r, hiddenClasses...) {
			t.Fatalf("the table is wrong about %U", r)
		}
	}
}
