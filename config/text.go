package config

import (
	"strings"

	"github.com/auditfwd/auditfwd/internal/charset"
)

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// plainText undoes what editors and shells do to a file: byte-order marks, UTF-16, CRLF and a DOS
// end-of-file mark. Bytes of a legacy code page become U+FFFD, which is harmless in a comment and
// refused in a value. Only the first character is sure to be ASCII, since it may begin a comment.
func plainText(data []byte) string {
	if utf16 := charset.UTF16ByFirst(data, 1); utf16 != nil {
		data, _ = utf16.NewDecoder().Bytes(data[:len(data)/2*2]) // it replaces what it cannot decode
	}
	text := lineEnds.Replace(strings.ToValidUTF8(string(data), "\uFFFD"))
	// Files joined with cat have a mark at the start of each part.
	text = strings.ReplaceAll(strings.TrimLeft(text, "\uFEFF"), "\n\uFEFF", "\n")
	return strings.TrimRight(text, "\x1a")
}
