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
	"unicode/utf8"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Clean returns text as one line, with hidden characters and bytes that are not UTF-8 written as
// escapes such as \n and \x1b.
func Clean(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, entry.IsHidden) {
		return text
	}
	var clean strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if entry.IsHidden(r) || r == utf8.RuneError && size == 1 {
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

// AppendJSON appends valid JSON to dst, with its hidden characters escaped.
func AppendJSON(dst, json []byte) []byte { return append(dst, entry.EscapeHidden(json)...) }
