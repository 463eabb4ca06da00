// Package term writes for a person at a terminal: safe text, colour and progress.
//
// Audit text is written by whoever is being audited, and a terminal obeys what it is sent, so all
// text from an event or a server goes through Clean or AppendJSON.
package term

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// unsafe reports whether r can command a terminal, start a line or reorder the text around it.
func unsafe(r rune) bool {
	return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' || r > unicode.MaxLatin1 && unicode.Is(unicode.Bidi_Control, r)
}

// Clean returns text as one line, with control characters and bytes that are not UTF-8 written as
// escapes such as \n and \x1b.
func Clean(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, unsafe) {
		return text
	}
	var clean strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if unsafe(r) || r == utf8.RuneError && size == 1 {
			clean.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		} else {
			clean.WriteString(text[:size])
		}
		text = text[size:]
	}
	return clean.String()
}

// LineWriter cleans each write as one line, for a logger.
type LineWriter struct{ W io.Writer }

func (w LineWriter) Write(line []byte) (int, error) {
	_, err := fmt.Fprintln(w.W, Clean(strings.TrimSuffix(string(line), "\n")))
	return len(line), err
}

// AppendJSON appends valid JSON to dst, escaping the control characters that JSON lets stand in a
// string (DEL, C1, bidirectional marks). The value is unchanged, except that bytes which are not
// UTF-8 become U+FFFD.
func AppendJSON(dst, json []byte) []byte {
	copied := 0
	for i := 0; i < len(json); {
		if json[i] < unicode.MaxASCII {
			i++
			continue
		}
		r, size := utf8.DecodeRune(json[i:])
		if unsafe(r) || r == utf8.RuneError && size == 1 {
			dst = fmt.Appendf(append(dst, json[copied:i]...), `\u%04x`, r)
			copied = i + size
		}
		i += size
	}
	return append(dst, json[copied:]...)
}
