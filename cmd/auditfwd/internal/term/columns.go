package term

import (
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// Columns returns how wide a clean text is on a terminal.
func Columns(text string) (total int) {
	for _, r := range text {
		total += runeColumns(r)
	}
	return total
}

func runeColumns(r rune) int {
	if r < utf8.RuneSelf {
		return 1
	}
	if unicode.In(r, unicode.Mn, unicode.Me) {
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

// Shorten replaces the middle of a text that is too wide with an ellipsis. The end of a path or a name
// often says the most.
func Shorten(text string, columns int) string {
	if text == "" || Columns(text) <= columns {
		return text
	}
	runes, room := []rune(text), columns-1
	head, tail := 0, len(runes)
	for forHead := room - room/2; runeColumns(runes[head]) <= forHead; head++ {
		forHead -= runeColumns(runes[head])
		room -= runeColumns(runes[head])
	}
	for ; runeColumns(runes[tail-1]) <= room; tail-- {
		room -= runeColumns(runes[tail-1])
	}
	return string(runes[:head]) + "…" + string(runes[tail:])
}
