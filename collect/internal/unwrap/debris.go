package unwrap

import (
	"bytes"
	"regexp"
)

// This file keeps together the lines of one text that is no event, and may quote one.

// gatherDebris takes the lines of pretty-printed JSON whose start is lost. They stay together, since
// an object among them may be one that an event quotes, and a secret is known only by its setting.
func (l *layer) gatherDebris(line []byte) bool {
	const outermost = 2 // a body's members are indented further
	text := bytes.TrimLeft(line, " \t")
	indent, begun := len(line)-len(text), len(l.debris) > 0
	switch c := text[0]; {
	case indent == 0 && (isFromWithin(text) || l.debrisGoesOn() && !hasPrefix(text, `{"`) && isValueLine(text)):
	case c == '"', c == '}', c == ']':
		if indent == 0 && (!begun || text[0] == '"') {
			return false
		}
	case c == '{', c == '[':
		if indent <= outermost || !begun && shapeOf(text) == closedJSON {
			return false
		}
	default:
		if indent <= outermost || !begun {
			return false
		}
	}
	if len(l.debris)+len(line) >= l.bounds.event {
		l.endDebris()
	}
	if len(l.debris) > 0 {
		l.debris = append(l.debris, '\n')
	}
	l.debris = append(l.debris, line...)
	return true
}

// debrisGoesOn reports whether the debris was printed without indentation, and a value is due in it.
func (l *layer) debrisGoesOn() bool {
	last := l.debris[bytes.LastIndexByte(l.debris, '\n')+1:]
	return len(last) > 0 && skipSpace(last, 0) == 0 && bytes.ContainsAny(last[len(last)-1:], "[{,")
}

// isFromWithin reports whether a printer writes such a line only inside of a value: a member, the end
// of one that opens a container, or the end of a container that another value follows.
func isFromWithin(line []byte) bool {
	if line[0] == '"' && hasPrefix(line[closingQuote(line)+1:], ": ") || string(line) == "}," || string(line) == "]," {
		return true
	}
	opens := bytes.HasSuffix(line, []byte(`": [`)) || bytes.HasSuffix(line, []byte(`": {`))
	return opens && bytes.Count(line, []byte(`"`)) == 1
}

// isValueLine reports whether line could be one of a printed array.
func isValueLine(line []byte) bool {
	x := lexer{stack: []container{{}}}
	return x.accepts(line)
}

// valueStart ends a line of klog's if a value follows that has line ends, as an error may that quotes a request.
const valueStart = "=<"

// gatherValue reports whether line belongs to such a value, and ends the message if that is complete.
func (l *layer) gatherValue(line []byte) bool {
	closes := hasPrefix(line, " >")
	if !closes && !hasPrefix(line, "\t") {
		l.endDebris()
		return false
	}
	if l.addToDebris(line); closes && !bytes.HasSuffix(line, []byte(valueStart)) {
		l.endDebris()
	}
	return true
}

// blockStart is a key of YAML's whose value is the further indented lines that follow.
var blockStart = regexp.MustCompile(`^( *(?:- )?)[\w./"'-]+: [|>][-+\d]*$`)

// beginBlock reports whether line begins such a value.
func (l *layer) beginBlock(line []byte) bool {
	key := blockStart.FindSubmatch(line)
	if key != nil {
		l.debris, l.blockIndent = append(l.debris, line...), len(key[1])+1
	}
	return key != nil
}

// gatherBlock reports whether line belongs to such a value, which is ended if not.
func (l *layer) gatherBlock(line []byte) bool {
	if skipSpace(line, 0) < l.blockIndent && !isBlank(line) {
		l.endDebris()
		return false
	}
	l.addToDebris(line)
	return true
}

func (l *layer) addToDebris(line []byte) {
	if room := l.bounds.event - len(l.debris); room >= 0 { // one byte more shows that it is cut
		l.debris = append(append(l.debris, '\n'), line[:min(len(line), room)]...)
	}
}

func (l *layer) endDebris() {
	if len(l.debris) > 0 {
		l.judge(l.debris, len(l.debris) > l.bounds.event, l.inValue)
		l.debris, l.inValue, l.blockIndent = emptied(l.debris), false, 0
	}
}
