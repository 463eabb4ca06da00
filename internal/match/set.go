package match

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"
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

func (s set) isEmpty() bool { return len(s.exact)+len(s.patterns) == 0 }

// has reports whether text is in s. An entry with no such value is in no pattern, not even "*".
func (s set) has(text string) bool {
	return s.exact[text] || text != "" && slices.ContainsFunc(s.patterns, func(parts []string) bool { return matches(parts, text) })
}

// hasText is has for a field that is empty when the entry lacks it.
func (s set) hasText(text string) bool { return text != "" && s.has(text) }

// matches takes each part at its first place, which needs no second try however the text is made.
func matches(parts []string, text string) bool {
	text, found := strings.CutPrefix(text, parts[0])
	for i := 1; found && i < len(parts)-1; i++ {
		_, text, found = strings.Cut(text, parts[i])
	}
	return found && strings.HasSuffix(text, parts[len(parts)-1])
}

// holds reports whether value is a string or a number whose text is in s.
func (s set) holds(value gjson.Result) bool {
	if value.Type == gjson.Number {
		return s.has(value.String()) // which spells 1e3 and 1000.0 as 1000
	}
	return value.Type == gjson.String && s.has(value.Str)
}

// holdsAny is holds for the items of an array.
func (s set) holdsAny(array gjson.Result) bool {
	return array.IsArray() && slices.ContainsFunc(array.Array(), s.holds)
}
