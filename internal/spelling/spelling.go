// Package spelling guesses which key, value or flag was meant.
package spelling

import "strings"

// Nearest returns the candidate most like word, and whether it is like enough to be what was meant.
func Nearest(word string, candidates []string) (guess string, near bool) {
	least := 0
	for _, candidate := range candidates {
		if d := Distance(word, candidate); guess == "" || d < least {
			guess, least = candidate, d
		}
	}
	return guess, least <= max(1, len(guess)/3)
}

var wordSeparators = strings.NewReplacer("_", "", "-", "", " ", "")

// squash drops what naming styles disagree on, so that batchSize and batch-size equal batch_size.
func squash(name string) string { return strings.ToLower(wordSeparators.Replace(name)) }

// Distance counts the insertions, deletions, replacements and swaps between two squashed names.
func Distance(a, b string) int {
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
