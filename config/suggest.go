package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/internal/sourcename"
	"github.com/auditfwd/auditfwd/internal/spelling"
)

var indexes = regexp.MustCompile(`\[\d+\]`)

// unknownKey explains a key that its table lacks. The table's type is "" if it has none.
func unknownKey(table, tableType, name string, fields []field) error {
	owner, names := keysOf(table, tableType, fields)
	guess, near := spelling.Nearest(name, names)
	if near && spelling.Distance(name, guess) <= 1 {
		return fmt.Errorf("unknown key; did you mean %q?", guess)
	}
	if file := strings.ToLower(name) + "_file"; slices.Contains(names, file) {
		return fmt.Errorf("unknown key; put the value in a file, and name that in %q; %s takes %s", file, owner, strings.Join(names, ", "))
	}
	related, isRelated := relatedKey(name, names)
	homes := homesOf(name, table)
	switch {
	case len(homes) > 0 && isRelated:
		return fmt.Errorf("unknown key here; it belongs %s; or did you mean %q?", either(homes), related)
	case len(homes) > 0:
		return errors.New("unknown key here; it belongs " + either(homes))
	case near:
		return fmt.Errorf("unknown key; did you mean %q?", guess)
	case isRelated:
		guess = related
	}
	return fmt.Errorf("unknown key; the nearest is %q; %s takes %s", guess, owner, strings.Join(names, ", "))
}

// keysOf returns the keys that a table takes, given its type, and what to call the table.
func keysOf(table, tableType string, fields []field) (owner string, names []string) {
	takes := func(field) bool { return true }
	owner = "this section"
	switch indexes.ReplaceAllString(table, "") {
	case "":
		owner = "the top of the file"
	case "destination":
		if kind, known := kindOf(DestinationType(tableType)); known {
			owner = fmt.Sprintf("type %q", tableType)
			takes = func(f field) bool {
				return kind.takes(f.name) || !slices.ContainsFunc(destinationKinds, func(other destinationKind) bool { return other.takes(f.name) })
			}
		}
	case "source":
		tableType = sourcename.Type(tableType)
		if slices.ContainsFunc(fields, func(f field) bool { return slices.Contains(f.types, tableType) }) {
			owner = fmt.Sprintf("type %q", tableType)
			takes = func(f field) bool { return f.types == nil || slices.Contains(f.types, tableType) }
		}
	}
	for _, f := range fields {
		if takes(f) {
			names = append(names, f.name)
		}
	}
	return owner, names
}

// homesOf lists the other tables that have a key. A key in the wrong table is as common as a
// misspelt one, because in TOML a key belongs to whichever header is above it.
func homesOf(name, table string) (homes []string) {
	for _, known := range knownKeys() {
		if known.name == name && known.table != indexes.ReplaceAllString(table, "") {
			homes = append(homes, describeTable(known.table))
		}
	}
	return homes
}

// relatedKey returns the candidate that shares most words with name, as token_file does with
// bearer_token, and username with user. Spelling decides between equals.
func relatedKey(name string, candidates []string) (guess string, found bool) {
	const shortestStem = 4
	words := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return r == '_' || r == '-' })
	var best []string
	most := 1
	for _, candidate := range candidates {
		shared := 0
		for other := range strings.SplitSeq(candidate, "_") {
			isSame := func(word string) bool {
				return word == other || min(len(word), len(other)) >= shortestStem && (strings.HasPrefix(other, word) || strings.HasPrefix(word, other))
			}
			if slices.ContainsFunc(words, isSame) {
				shared++
			}
		}
		if shared > most {
			best, most = nil, shared
		}
		if shared == most {
			best = append(best, candidate)
		}
	}
	guess, _ = spelling.Nearest(name, best)
	return guess, len(best) > 0
}

func describeTable(table string) string {
	switch table {
	case "":
		return "at the top of the file, above the first section"
	case "source", "destination", "source.watch":
		return "in [[" + table + "]]"
	default:
		return "in [" + table + "]"
	}
}

// validateChoice accepts one of choices, or the empty value that stands for a default.
func validateChoice[T ~string](key string, value T, choices ...T) error {
	if value == "" || slices.Contains(choices, value) {
		return nil
	}
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
	}
	if guess, near := spelling.Nearest(string(value), names); near {
		return keyErrorf(key, "unknown value %q; did you mean %q?", value, guess)
	}
	return keyErrorf(key, "unknown value %q; use %s", value, either(names))
}

// either joins words as "a, b or c".
func either(words []string) string {
	last := len(words) - 1
	if last < 1 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:last], ", ") + " or " + words[last]
}
