package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var indexes = regexp.MustCompile(`\[\d+\]`)

// unknownKey explains a key that its table lacks. A key in the wrong table is as common as a
// misspelt one, because in TOML a key belongs to whichever header is above it.
func unknownKey(table, name string, fields []field) error {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	guess, near := nearest(name, names)
	var homes []string
	for _, known := range knownKeys() {
		if known.name == name && known.table != indexes.ReplaceAllString(table, "") {
			homes = append(homes, describeTable(known.table))
		}
	}
	switch {
	case near && (len(homes) == 0 || distance(name, guess) <= 1):
		return fmt.Errorf("unknown key; did you mean %q?", guess)
	case len(homes) > 0:
		return errors.New("unknown key here; it belongs " + either(homes))
	default:
		return fmt.Errorf("unknown key; the nearest is %q, of %s", guess, strings.Join(names, ", "))
	}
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
	if guess, near := nearest(string(value), names); near {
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

// nearest returns the candidate most like word, and whether it is like enough to be what was meant.
func nearest(word string, candidates []string) (guess string, near bool) {
	least := 0
	for _, candidate := range candidates {
		if d := distance(word, candidate); guess == "" || d < least {
			guess, least = candidate, d
		}
	}
	return guess, least <= max(1, len(guess)/3)
}

var wordSeparators = strings.NewReplacer("_", "", "-", "", " ", "")

// squash drops what naming styles disagree on, so that batchSize and batch-size equal batch_size.
func squash(name string) string { return strings.ToLower(wordSeparators.Replace(name)) }

// distance counts the insertions, deletions, replacements and swaps between two squashed names.
func distance(a, b string) int {
	a, b = squash(a), squash(b)
	older, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := 1; i <= len(a); i++ {
		older, previous, row = previous, row, older
		row[0] = i
		for j := 1; j <= len(b); j++ {
			replace := previous[j-1]
			if a[i-1] != b[j-1] {
				replace++
			}
			row[j] = min(previous[j]+1, row[j-1]+1, replace)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
	}
	return row[len(b)]
}
