package filter

import (
	"encoding/json"
	"slices"
	"strings"
)

// set is the values of one list. In a value, * stands for any run of characters.
type set struct {
	exact map[string]bool
	// patterns are the values that have a *, each cut at every one.
	patterns [][]string
}

func newSet(list []string) set {
	s := set{exact: map[string]bool{}}
	for _, value := range list {
		if parts := strings.Split(value, "*"); len(parts) > 1 {
			s.patterns = append(s.patterns, parts)
		} else {
			s.exact[value] = true
		}
	}
	return s
}

// has reports whether text is in s. An entry with no such value is in no pattern, not even "*".
func (s set) has(text string) bool {
	return s.exact[text] || text != "" && slices.ContainsFunc(s.patterns, func(parts []string) bool { return matches(parts, text) })
}

// matches takes each part at its first place, which needs no second try however the text is made.
func matches(parts []string, text string) bool {
	text, found := strings.CutPrefix(text, parts[0])
	for i := 1; found && i < len(parts)-1; i++ {
		_, text, found = strings.Cut(text, parts[i])
	}
	return found && strings.HasSuffix(text, parts[len(parts)-1])
}

// holds reports whether value is a JSON string or number whose text is in s.
func (s set) holds(value json.RawMessage) bool {
	if len(value) == 0 {
		return false
	}
	if value[0] != '"' {
		return (value[0] == '-' || value[0] >= '0' && value[0] <= '9') && s.has(string(value))
	}
	var text string
	return json.Unmarshal(value, &text) == nil && s.has(text)
}
