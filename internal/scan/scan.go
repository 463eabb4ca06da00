// Package scan validates JSON and hands out its parts in one pass, without copying them.
//
// It accepts what encoding/json accepts, and any depth of nesting besides: a request body is
// written by whoever is being audited, who must not be able to make the event unreadable.
// Stream is for JSON that arrives in pieces or may be damaged.
package scan

// Scanner walks one JSON text. After a syntax error every method reports that there is no more.
type Scanner struct {
	data   []byte
	pos    int
	opened bool // a container was just entered, so no comma is due
	failed bool
	marks  marks
}

// New returns a scanner at the start of data.
func New(data []byte) Scanner { return Scanner{data: data} }

// Pos is the offset of the first byte not yet consumed.
func (s *Scanner) Pos() int { return s.pos }

// Since returns what was consumed from an earlier Pos.
func (s *Scanner) Since(pos int) []byte { return s.data[pos:s.pos] }

// Done reports whether the text was valid and nothing but white space is left.
func (s *Scanner) Done() bool { return !s.failed && skipSpace(s.data, s.pos) == len(s.data) }

// Failed reports whether there has been a syntax error.
func (s *Scanner) Failed() bool { return s.failed }

// AfterWholeValue tells a member's value from a torn string that seems to end at a quote of the text
// that ran into it. A cut may follow the value, or a note in square brackets that stands for one.
func (s *Scanner) AfterWholeValue() bool {
	next := s.Peek()
	return next == ',' || next == '}' || next == 0 || next == '['
}

// Peek skips white space and returns the next byte, or 0 at the end.
func (s *Scanner) Peek() byte {
	for ; s.pos < len(s.data); s.pos++ {
		if c := s.data[s.pos]; !isSpace(c) {
			return c
		}
	}
	return 0
}

// Enter consumes the bracket '{' or '[' if the next value starts with it.
func (s *Scanner) Enter(bracket byte) bool {
	if s.Peek() != bracket {
		return false
	}
	s.pos++
	s.opened = true
	return true
}

// Key moves to the next value of an entered object and returns its decoded key, or leaves the
// object. The caller consumes each value.
func (s *Scanner) Key() (key []byte, ok bool) {
	// As the API server writes it, a key has no space around it and no escape.
	data, start := s.data, s.pos
	if !s.opened {
		start++
	}
	end := s.marks.skip(start + 1)
	if uint(end+1) < uint(len(data)) && data[end] == '"' && data[end+1] == ':' && data[start] == '"' && (s.opened || data[start-1] == ',') {
		s.pos, s.opened = end+2, false
		return data[start+1 : end], true
	}
	return s.anyKey()
}

func (s *Scanner) anyKey() (key []byte, ok bool) {
	if !s.next('}') {
		return nil, false
	}
	data := s.data
	start := skipSpace(data, s.pos)
	if at(data, start) != '"' {
		return nil, s.fail()
	}
	end, escaped := s.stringEnd(start + 1)
	if end < 0 {
		return nil, s.fail()
	}
	colon := skipSpace(data, end)
	if at(data, colon) != ':' {
		return nil, s.fail()
	}
	s.pos = colon + 1
	if escaped {
		return AppendText(nil, data[start:end]), true
	}
	return data[start+1 : end-1], true
}

// Item moves to the next value of an entered array, or leaves the array.
func (s *Scanner) Item() bool { return s.next(']') }

func (s *Scanner) next(closer byte) bool {
	c, first := s.Peek(), s.opened
	s.opened = false
	switch {
	case c == closer:
		s.pos++
		return false
	case first:
		return true
	case c == ',':
		s.pos++
		return true
	}
	return s.fail()
}

// Value consumes the next value and returns its text, or nil if it is invalid.
func (s *Scanner) Value() []byte {
	data, start := s.data, s.pos
	if end := s.marks.skip(start + 1); uint(end) < uint(len(data)) && data[start] == '"' && data[end] == '"' {
		s.pos = end + 1
		return data[start : end+1]
	}
	return s.anyValue()
}

func (s *Scanner) anyValue() []byte {
	var end int
	if s.Peek() == '"' {
		end, _ = s.stringEnd(s.pos + 1)
	} else {
		end = s.valueEnd(s.pos)
	}
	if end < 0 {
		s.fail()
		return nil
	}
	value := s.data[s.pos:end]
	s.pos = end
	return value
}

func (s *Scanner) fail() bool {
	s.failed, s.pos = true, len(s.data)
	return false
}

// Member returns the text of an object's last member of that name, or nil.
func Member(object []byte, name string) (value []byte) {
	s := New(object)
	if !s.Enter('{') {
		return nil
	}
	for key, ok := s.Key(); ok; key, ok = s.Key() {
		if v := s.Value(); string(key) == name {
			value = v
		}
	}
	return value
}

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\n' || c == '\t' || c == '\r') }

func skipSpace(data []byte, i int) int {
	for i < len(data) && isSpace(data[i]) {
		i++
	}
	return i
}

func at(data []byte, i int) byte {
	if uint(i) < uint(len(data)) {
		return data[i]
	}
	return 0
}

// valueEnd returns the offset after the value that starts at i, or -1.
func (s *Scanner) valueEnd(i int) int {
	var (
		data    = s.data
		shallow [64]byte
		outer   = shallow[:0] // the closing brackets that are due after closer
		closer  byte          // 0 outside any container
	)
	for {
		i = skipSpace(data, i)
		if closer == '}' {
			if at(data, i) != '"' {
				return -1
			}
			if i = s.marks.skip(i + 1); at(data, i) == '"' {
				i++
			} else if i, _ = s.stringEnd(i); i < 0 {
				return -1
			}
			if i = skipSpace(data, i); at(data, i) != ':' {
				return -1
			}
			i = skipSpace(data, i+1)
		}
		switch c := at(data, i); c {
		case '"':
			if i = s.marks.skip(i + 1); at(data, i) == '"' {
				i++
			} else {
				i, _ = s.stringEnd(i)
			}
		case '{', '[':
			// In ASCII each closing bracket is two after its opening one.
			if i = skipSpace(data, i+1); at(data, i) != c+2 {
				outer, closer = append(outer, closer), c+2
				continue
			}
			i++
		case 't':
			i = literalEnd(data, i, "true")
		case 'f':
			i = literalEnd(data, i, "false")
		case 'n':
			i = literalEnd(data, i, "null")
		default:
			i = numberEnd(data, i)
		}
		for {
			if i < 0 || closer == 0 {
				return i
			}
			i = skipSpace(data, i)
			c := at(data, i)
			i++
			if c == ',' {
				break
			}
			if c != closer {
				return -1
			}
			outer, closer = outer[:len(outer)-1], outer[len(outer)-1]
		}
	}
}

func literalEnd(data []byte, i int, literal string) int {
	if end := i + len(literal); end <= len(data) && string(data[i:end]) == literal {
		return end
	}
	return -1
}

func numberEnd(data []byte, i int) int {
	if at(data, i) == '-' {
		i++
	}
	if at(data, i) == '0' {
		i++
	} else {
		i = digitsEnd(data, i)
	}
	if at(data, i) == '.' {
		i = digitsEnd(data, i+1)
	}
	if at(data, i)|0x20 == 'e' {
		if i++; at(data, i) == '+' || at(data, i) == '-' {
			i++
		}
		i = digitsEnd(data, i)
	}
	return i
}

// digitsEnd returns the offset after one or more digits, or -1.
func digitsEnd(data []byte, start int) int {
	i := start
	for at(data, i)-'0' <= 9 {
		i++
	}
	if i == start {
		return -1
	}
	return i
}
