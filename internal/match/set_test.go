package match

import "testing"

func TestAStarStandsForAnyRunOfCharactersAndNothingElseIsSpecial(t *testing.T) {
	s := newSet([]string{"system:*", "*@example.com", "a*b*b", "ab*ba", "who?", "[x]"})
	for text, want := range map[string]bool{
		"system:node:a/b": true, "system:": true, "system:*": true, "ana@example.com": true, "abb": true, "a-b-b-b": true, "who?": true, "[x]": true,
		"System:a": false, "my-system:a": false, "ana@example.com.test": false, "ab": false, "aba": false, "whom": false, "x": false,
	} {
		if s.has(text) != want {
			t.Errorf("%s: want %v", text, want)
		}
	}
	if newSet([]string{"*"}).has("") {
		t.Error("* matched a value that is absent")
	}
}
