package unwrap

import (
	"bytes"
	"iter"
)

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
	tokenError // the byte at the lexer's offset cannot stand there, or is nested too deep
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
// is inside a string or a number is left to the parser. No library can wait for more text without a
// goroutine, or say which containers are open at a syntax error.
type lexer struct {
	at    int
	start int // of the last token, or of the container that it closed
	stack []container
	want  expectation
	// token is the one that the text ended in.
	token token
}

// next reads on in text, which is the text of the last call or longer.
func (x *lexer) next(text []byte) token {
	for x.token == tokenNone {
		if x.at >= len(text) {
			return tokenNone
		}
		if t := x.punctuation(text[x.at]); t != tokenNone {
			return t
		}
	}
	i := x.at
	if x.token == tokenScalar {
		for i < len(text) && isScalarByte(text[i]) {
			i++
		}
	} else {
		i = stringEnd(text, i)
	}
	x.at = i
	if i >= len(text) {
		return tokenNone
	}
	t := x.token
	x.token, x.want = tokenNone, wantCommaOrClose
	if t != tokenScalar {
		x.at++
	}
	if t == tokenKey {
		x.want = wantColon
	}
	return t
}

// stringEnd returns the offset of the first quote from i on that is not escaped. If there is none, it
// returns where to go on in a longer text, which is past the byte that a last backslash escapes.
func stringEnd(text []byte, i int) int {
	for i < len(text) {
		end := len(text)
		if quote := bytes.IndexByte(text[i:], '"'); quote >= 0 {
			end = i + quote
		}
		backslashes := 0
		for end-backslashes > i && text[end-backslashes-1] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return end
		}
		i = end + 1
	}
	return i
}

// punctuation takes one byte outside of any string or scalar.
func (x *lexer) punctuation(c byte) (t token) {
	depth := len(x.stack)
	value := x.want == wantValue || x.want == wantValueOrClose
	switch {
	case c == ' ', c == '\n', c == '\t', c == '\r', c == ',' && depth == 0:
	case (c == '{' || c == '[') && value:
		if depth == maxNesting {
			return tokenError
		}
		x.stack = append(x.stack, container{x.at, c == '{'})
		x.start = x.at
		x.want = wantValueOrClose
		t = tokenOpen
		if c == '{' {
			x.want = wantKeyOrClose
		}
	case depth == 0:
		return tokenError
	case c == '"' && value:
		x.start, x.token = x.at, tokenString
	case c == '"' && (x.want == wantKey || x.want == wantKeyOrClose):
		x.start, x.token = x.at, tokenKey
	case c == ':' && x.want == wantColon:
		x.want = wantValue
	case c == ',' && (x.want == wantCommaOrClose || x.want == wantValueOrClose): // a chunk may begin with [,
		x.want = wantValue
		if x.inObject() {
			x.want = wantKey
		}
	case (c == '}' || c == ']') && x.inObject() == (c == '}') &&
		(x.want == wantCommaOrClose || x.want == wantKeyOrClose || x.want == wantValueOrClose):
		x.start = x.stack[depth-1].start
		x.stack = x.stack[:depth-1]
		x.want = wantCommaOrClose
		t = tokenClose
		if depth == 1 {
			x.want = wantValue
		}
	case value && (isDigit(c) || c == '-' || c == 't' || c == 'f' || c == 'n'):
		x.start, x.token = x.at, tokenScalar
	default:
		return tokenError
	}
	x.at++
	return t
}

func (x *lexer) inObject() bool { return x.stack[len(x.stack)-1].object }

func (x *lexer) inString() bool { return x.token == tokenString || x.token == tokenKey }

// restart forgets what is open, and goes on at the given offset.
func (x *lexer) restart(at int) { *x = lexer{at: at, stack: x.stack[:0]} }

// accepts reads all of text, and reports whether it has no error.
func (x *lexer) accepts(text []byte) bool {
	for {
		switch x.next(text) {
		case tokenNone:
			return true
		case tokenError:
			return false
		}
	}
}

type span struct{ start, end int }

func (s span) size() int { return s.end - s.start }

// child is a field of an object, or an item, which has no name.
type child struct {
	span
	name span
	// unfinished is set for a container that the text ends in.
	unfinished bool
}

// children yields the values at one depth of valid JSON: 0 for a series of values, or 1 for those in a container.
func children(text []byte, of span, depth int) iter.Seq[child] {
	return func(yield func(child) bool) {
		x := lexer{at: of.start, stack: make([]container, 0, 8)}
		var name span
		for {
			switch t := x.next(text[:of.end]); {
			case t == tokenNone, t == tokenError:
				if len(x.stack) > depth {
					yield(child{span{x.stack[depth].start, of.end}, name, true})
				} else if x.token == tokenScalar {
					yield(child{span{x.start, of.end}, name, false})
				}
				return
			case t == tokenOpen, len(x.stack) != depth:
			case t == tokenKey:
				name = span{x.start, x.at}
			case !yield(child{span{x.start, x.at}, name, false}):
				return
			}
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
