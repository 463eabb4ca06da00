package split

// nesting is how far into strings and containers a value has got.
type nesting struct {
	depth             int
	inString, escaped bool
}

// scan returns how much of chunk belongs to the value, and whether the value ends there.
func (s *nesting) scan(chunk []byte) (n int, ended bool) {
	for i := 0; i < len(chunk); i++ {
		switch c := chunk[i]; {
		case s.escaped:
			s.escaped = false
		case s.inString:
			for c != '"' && c != '\\' {
				if i++; i == len(chunk) {
					return i, false
				}
				c = chunk[i]
			}
			s.escaped, s.inString = c == '\\', c != '"'
		case c == '"':
			s.inString = true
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
	return len(chunk), false
}
