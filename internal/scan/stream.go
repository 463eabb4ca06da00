package scan

import (
	"bytes"
	"iter"
)

// Stream follows the strings and brackets of JSON that arrives in pieces. It validates nothing, so
// that a faulty value does not take its neighbours with it.
type Stream struct {
	depth             int
	inString, escaped bool
}

// InString reports whether the text so far ends inside a string.
func (s *Stream) InString() bool { return s.inString }

// Next returns the first offset from i on that is neither white space nor within a string, or
// len(text). A string counts by its opening quote. The caller goes on from the offset after it.
func (s *Stream) Next(text []byte, i int) int {
	for ; s.inString && i < len(text); i++ {
		if s.escaped {
			s.escaped = false
			continue
		}
		for text[i] != '"' && text[i] != '\\' {
			if i++; i == len(text) {
				return i
			}
		}
		s.escaped = text[i] == '\\'
		s.inString = s.escaped
	}
	if i = skipSpace(text, i); i < len(text) {
		s.inString = text[i] == '"'
	}
	return i
}

// ValueEnd returns how much of piece belongs to a value, and whether the value ends there. It ends
// with its closing bracket, or before a comma, colon or closing bracket that is not its own.
func (s *Stream) ValueEnd(piece []byte) (n int, ended bool) {
	for i := s.Next(piece, 0); i < len(piece); i = s.Next(piece, i+1) {
		switch c := piece[i]; {
		case c == '{', c == '[':
			s.depth++
		case s.depth == 0:
			if c == ',' || c == ':' || c == '}' || c == ']' {
				return i, true
			}
		case c == '}', c == ']':
			if s.depth--; s.depth == 0 {
				return i + 1, true
			}
		}
	}
	return len(piece), false
}

// Children yields the quoted name and the value of each field, or nil and each item, of the text that
// follows an opening bracket. It stops at the closing one. If there is none, the last value may be cut.
func Children(text []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		var name []byte
		for i := skipSpace(text, 0); i < len(text) && text[i] != '}' && text[i] != ']'; {
			size, _ := new(Stream).ValueEnd(text[i:])
			part := trimEnd(text[i : i+size])
			i = skipSpace(text, i+max(size, 1))
			switch {
			case size == 0: // a comma or a colon
			case at(text, i) == ':':
				name = part
			case yield(name, part):
				name = nil
			default:
				return
			}
		}
	}
}

// Compact returns JSON, which may be damaged, without the white space between its tokens.
func Compact(text []byte) []byte {
	var s Stream
	compact := make([]byte, 0, len(text))
	for i := s.Next(text, 0); i < len(text); {
		next := s.Next(text, i+1)
		compact = append(compact, trimEnd(text[i:next])...)
		i = next
	}
	return compact
}

// Unescape returns the text that stands between a string's quotes. The string may be cut, and what
// is not an escape of JSON stays as it is, as do bytes that are not UTF-8.
func Unescape(text []byte) []byte {
	if bytes.IndexByte(text, '\\') < 0 {
		return text
	}
	return appendUnescaped(make([]byte, 0, len(text)), text)
}

func trimEnd(text []byte) []byte {
	for len(text) > 0 && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	return text
}
