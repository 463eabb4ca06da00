package unwrap

// maxNesting is beyond what the API server accepts in a body.
const maxNesting = 1 << 14

type token uint8

const (
	tokenNone token = iota // more text is needed
	tokenOpen
	tokenClose
	tokenKey
	tokenString
	tokenScalar
	tokenError   // the byte at the lexer's offset cannot stand there
	tokenTooDeep // it may, but is not followed
)

type expectation uint8

const (
	wantValue expectation = iota
	wantValueOrClose
	wantKey
	wantKeyOrClose
	wantColon
	wantCommaOrClose
)

type container struct {
	start  int
	object bool
}

// lexer checks the structure of a series of JSON objects and arrays, and can stop at any byte. What
// is inside a string or a number is left to the parser. Offsets are negative once their text is dropped.
type lexer struct {
	at    int
	start int // of the last token, or of the container that it closed
	stack []container
	want  expectation
	// inside is the token that the text ended in.
	inside token
}

// next reads on in text, which is the text of the last call or longer.
func (x *lexer) next(text []byte) token {
	for x.inside == tokenNone {
		if x.at >= len(text) {
			return tokenNone
		}
		if t := x.punctuation(text[x.at]); t != tokenNone {
			return t
		}
	}
	i := x.at
	if x.inside == tokenScalar {
		for i < len(text) && isScalarByte(text[i]) {
			i++
		}
	} else {
		for ; i < len(text) && text[i] != '"'; i++ {
			if text[i] == '\\' {
				i++
			}
		}
	}
	if x.at = i; i >= len(text) {
		return tokenNone
	}
	t := x.inside
	x.inside, x.want = tokenNone, wantCommaOrClose
	if t != tokenScalar {
		x.at++
	}
	if t == tokenKey {
		x.want = wantColon
	}
	return t
}

// punctuation takes one byte outside of any string or scalar.
func (x *lexer) punctuation(c byte) (t token) {
	depth := len(x.stack)
	value := x.want == wantValue || x.want == wantValueOrClose
	switch {
	case c == ' ', c == '\n', c == '\t', c == '\r', c == ',' && depth == 0:
	case (c == '{' || c == '[') && value:
		if depth == maxNesting {
			return tokenTooDeep
		}
		x.stack, x.start, x.want, t = append(x.stack, container{x.at, c == '{'}), x.at, wantValueOrClose, tokenOpen
		if c == '{' {
			x.want = wantKeyOrClose
		}
	case depth == 0:
		return tokenError
	case c == '"' && value:
		x.start, x.inside = x.at, tokenString
	case c == '"' && (x.want == wantKey || x.want == wantKeyOrClose):
		x.start, x.inside = x.at, tokenKey
	case c == ':' && x.want == wantColon:
		x.want = wantValue
	case c == ',' && x.want == wantCommaOrClose:
		if x.want = wantValue; x.inObject() {
			x.want = wantKey
		}
	case (c == '}' || c == ']') && x.inObject() == (c == '}') &&
		(x.want == wantCommaOrClose || x.want == wantKeyOrClose || x.want == wantValueOrClose):
		x.start, x.stack, x.want, t = x.stack[depth-1].start, x.stack[:depth-1], wantCommaOrClose, tokenClose
		if depth == 1 {
			x.want = wantValue
		}
	case value && (isDigit(c) || c == '-' || c == 't' || c == 'f' || c == 'n'):
		x.start, x.inside = x.at, tokenScalar
	default:
		return tokenError
	}
	x.at++
	return t
}

func (x *lexer) inObject() bool { return x.stack[len(x.stack)-1].object }

func (x *lexer) inString() bool { return x.inside == tokenString || x.inside == tokenKey }

// restart forgets what is open, and goes on at the given offset.
func (x *lexer) restart(at int) { *x = lexer{at: at, stack: x.stack[:0]} }

// accepts reads all of text, and reports whether it has no error.
func (x *lexer) accepts(text []byte) bool {
	for {
		switch x.next(text) {
		case tokenNone:
			return true
		case tokenError, tokenTooDeep:
			return false
		}
	}
}

type shape int

const (
	notJSON shape = iota
	openJSON
	closedJSON
)

func shapeOf(text []byte) shape {
	var x lexer
	switch {
	case !startsJSON(text) || !x.accepts(text):
		return notJSON
	case len(x.stack) > 0:
		return openJSON
	}
	return closedJSON
}

func isDigit(c byte) bool { return c-'0' <= 9 }

func isLetter(c byte) bool { return c|0x20-'a' < 26 }

func isScalarByte(c byte) bool { return isDigit(c) || isLetter(c) || c == '.' || c == '-' || c == '+' }
