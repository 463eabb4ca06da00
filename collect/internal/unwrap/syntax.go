package unwrap

import (
	"bytes"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
)

const (
	// maxNesting is beyond what the API server accepts in a body.
	maxNesting = 1 << 14
	// maxHead is the most of an open object's text that is kept while the items in it are passed on.
	maxHead = 4096
)

// syntax checks the structure of a series of JSON objects and arrays as it arrives, and knows which are open.
type syntax struct {
	scan.Stream
	at int
	// open has the series, and then the open containers.
	open []container
	// last is the last bracket, comma or colon, or k for a key, v for a value, or s within a scalar.
	last byte
	// closed is where the container that closed last began.
	closed int
	// broken is set once at is the offset of a byte that cannot stand there.
	broken bool
}

type container struct {
	// These are the offsets of its bracket, of its current field or item, of that one's value, and of the end of the one before.
	start, child, value, finished int
	object                        bool
	// hidden is set if no event may be looked for in it.
	hidden bool
	role   role // of the current field
	traits
}

func (c *container) hidesValue() bool { return c.hidden || c.isOpaque() || c.isAudited(c.role) }

func syntaxFrom(start int) syntax {
	return syntax{at: start, open: []container{{start: start, child: start, value: start, finished: start}}}
}

func (x *syntax) top() *container { return &x.open[len(x.open)-1] }

func (x *syntax) isClosed() bool { return !x.broken && len(x.open) == 1 }

// visible returns the open containers that are not hidden.
func (x *syntax) visible() []container {
	if i := slices.IndexFunc(x.open, func(c container) bool { return c.hidden }); i >= 0 {
		return x.open[:i]
	}
	return x.open
}

// advance reads on in text, which is the text of the last call or longer.
func (x *syntax) advance(text []byte) {
	for !x.broken {
		x.at = x.Next(text, x.at)
		if x.at == len(text) {
			return
		}
		x.broken = !x.step(text)
		if !x.broken {
			x.at++
		}
	}
}

// step takes the byte at x.at, and reports whether it may stand there.
func (x *syntax) step(text []byte) bool {
	c, top, outside := text[x.at], x.top(), len(x.open) == 1
	afterValue := x.last == 'v' || x.last == 's'
	keyIsDue := top.object && (x.last == '{' || x.last == ',')
	valueIsDue := !keyIsDue && !afterValue && x.last != 'k'
	switch {
	case (c == '{' || c == '[') && (valueIsDue || outside) && len(x.open) <= maxNesting:
		hidden := top.hidesValue() || len(x.open) > maxDepth || top.value-top.child > maxHead
		x.open = append(x.open, container{start: x.at, child: x.at + 1, value: x.at + 1, object: c == '{', hidden: hidden})
	case outside:
		return c == ','
	case c == '"' && keyIsDue:
		c = 'k'
	case c == '"' && valueIsDue:
		c = 'v'
	case c == ':' && x.last == 'k':
		top.role = top.noteName(unquoted(bytes.TrimSpace(text[top.child:x.at])))
		top.value = x.at + 1
	case c == ',' && afterValue:
		top.noteValue(top.role, unquoted(bytes.TrimSpace(text[top.value:x.at])))
		top.finished, top.child, top.value = x.at, x.at+1, x.at+1
	case (c == '}' || c == ']') && top.object == (c == '}') && (afterValue || x.last == '{' || x.last == '['):
		x.closed = top.start
		x.open = x.open[:len(x.open)-1]
		x.top().finished = x.at + 1
		if len(x.open) == 1 {
			x.top().child, x.top().value = x.at+1, x.at+1
		}
		c = 'v'
	case valueIsDue && strings.IndexByte("-0123456789tfn", c) >= 0, x.last == 's' && strings.IndexByte(".+-0123456789Eaelrsu", c) >= 0:
		c = 's'
	default:
		return false
	}
	x.last = c
	return true
}

// afterTear returns where the text begins that was appended to a torn line, or -1.
//
// What a server wrote is valid JSON up to the tear, whatever its clients sent, so a syntax error proves that
// the tear has been passed. Only a tear just where a value is due makes no error. If that is within a body,
// an appended event and a quoted one are the same bytes, and the line stays whole.
func (x *syntax) afterTear(text []byte) int {
	const serverEventStart = `{"kind":"Event",`
	if !x.broken {
		visible := x.visible()
		owner := visible[len(visible)-1]
		inWrapper := len(visible) == len(x.open) && !owner.isEvent() && !owner.isResource() && !owner.isAudited(owner.role) && text[x.closed] == '{'
		if hasSuffix(text, "}") && !x.InString() && owner.object && owner.role != roleBody && (inWrapper || hasPrefix(text[x.closed:], serverEventStart)) {
			return x.closed
		}
		return -1
	}
	from := x.at
	if len(x.open) > 1 && hasSuffix(text[:from], `{"`) {
		from -= len(`{"`) // the torn string took these for its end
	}
	// The appended line may have a header, which has none of these.
	if i := bytes.IndexAny(text[from:], `{}"`); i >= 0 && text[from+i] == '{' {
		return from + i
	}
	return -1
}

// path returns JSON that opens the containers down to this depth again, with a placeholder for what is finished in the last.
func (x *syntax) path(text []byte, depth int) (path []byte) {
	for i, c := range x.open[1 : depth+1] {
		path = append(path, text[c.start])
		switch isLast := i+1 == depth; {
		case isLast && c.object:
			path = append(path, `"":0`...)
		case isLast:
			path = append(path, '0')
		case c.object && c.value-c.start <= maxHead: // its fields may name the writer
			path = append(path, text[c.start+1:c.value]...)
		case c.object:
			path = append(path, text[c.child:c.value]...)
		}
	}
	return path
}
