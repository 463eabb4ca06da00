package chain

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"slices"
	"strconv"
	"unicode/utf8"
)

// maxDepth is that of encoding/json, through which every source's JSON has passed.
const maxDepth = 10_000

// canonical writes the format's text and value, so that a store may reorder members, escape
// other characters and respell numbers. It runs for every entry, and allocates only for rare spellings.
type canonical struct {
	out     []byte
	rest    []byte   // of the JSON being read
	members []member // of the objects that are open
}

// member is where an object's member lies in out.
type member struct{ start, name, value, end int }

func (c *canonical) texts(texts ...string) {
	// Labels are short and ASCII, lengths and all, which the pass that copies them shows.
	out, bits := c.out, 0
	for _, text := range texts {
		out, bits = append(out, byte(len(text))), bits|len(text)
		for i := range len(text) {
			out, bits = append(out, text[i]), bits|int(text[i])
		}
	}
	if bits < utf8.RuneSelf {
		c.out = out
		return
	}
	for _, text := range texts {
		c.text(bytesOf(text))
	}
}

// text returns where the bytes begin, after their length.
func (c *canonical) text(text []byte) (start int) {
	if !utf8.Valid(text) {
		text = []byte(string(bytes.Runes(text)))
	}
	c.out = append(binary.AppendUvarint(c.out, uint64(len(text))), text...)
	return len(c.out) - len(text)
}

// json appends a value. Text that is no JSON gets some encoding too, perhaps that of JSON which it
// resembles, so a verifier must refuse it.
func (c *canonical) json(text []byte) {
	switch {
	case len(text) == 0:
		c.out = append(c.out, 0)
	case isPlainString(text):
		c.out = append(binary.AppendUvarint(append(c.out, 's'), uint64(len(text)-2)), text[1:len(text)-1]...)
	default:
		c.rest = text
		c.value(0)
		c.rest = nil
	}
}

// isPlainString reports whether text is a string of ASCII with no escape. It is also false below 10 bytes.
func isPlainString(text []byte) bool {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	if len(text) < 10 || text[0] != '"' || text[len(text)-1] != '"' {
		return false
	}
	inside, found := text[1:len(text)-1], uint64(0)
	for i := 0; i < len(inside); i += 8 {
		word := binary.LittleEndian.Uint64(inside[min(i, len(inside)-8):])
		found |= word | ((word ^ '"'*ones) - ones) | ((word ^ '\\'*ones) - ones)
	}
	return found&highs == 0
}

// peek skips white space and separators, and returns the next byte or 0.
func (c *canonical) peek() byte {
	for ; len(c.rest) > 0; c.rest = c.rest[1:] {
		if b := c.rest[0]; b > ' ' && b != ',' && b != ':' {
			return b
		}
	}
	return 0
}

func (c *canonical) value(depth int) {
	switch first := c.peek(); {
	case first == 0 || depth > maxDepth:
		c.out, c.rest = append(c.out, 0), nil
	case first == '"':
		c.quoted()
	case first == '{':
		c.object(depth)
	case first == '[':
		for c.open(); !c.closes(']'); {
			c.value(depth + 1)
		}
		c.out = append(c.out, ']')
	default:
		end := bytes.IndexAny(c.rest[1:], ",]} \t\r\n") + 1
		if end == 0 {
			end = len(c.rest)
		}
		if first == 't' || first == 'f' || first == 'n' {
			c.out = append(c.out, first)
		} else {
			c.number(c.rest[:end])
		}
		c.rest = c.rest[end:]
	}
}

func (c *canonical) open() { c.out, c.rest = append(c.out, c.rest[0]), c.rest[1:] }

func (c *canonical) closes(bracket byte) bool {
	next := c.peek()
	if next == bracket {
		c.rest = c.rest[1:]
	}
	return next == bracket || next == 0
}

// quoted appends the string that rest begins with, and returns where its bytes begin.
func (c *canonical) quoted() (start int) {
	c.out = append(c.out, 's')
	end := 1 + bytes.IndexByte(c.rest[1:], '"')
	if end > 0 && bytes.IndexByte(c.rest[:end], '\\') < 0 {
		start, c.rest = c.text(c.rest[1:end]), c.rest[end+1:]
		return start
	}
	for end = 1; end < len(c.rest) && c.rest[end] != '"'; end++ {
		if c.rest[end] == '\\' {
			end++
		}
	}
	end = min(end+1, len(c.rest))
	var text string
	if json.Unmarshal(c.rest[:end], &text) != nil {
		text = string(c.rest[:end])
	}
	c.rest = c.rest[end:]
	return c.text(bytesOf(text))
}

// object keeps members of one name in their order.
func (c *canonical) object(depth int) {
	c.open()
	base, start := len(c.members), len(c.out)
	for !c.closes('}') {
		m := member{start: len(c.out)}
		m.name = c.quoted()
		m.value = len(c.out)
		c.value(depth + 1)
		m.end = len(c.out)
		c.members = append(c.members, m)
	}
	if members, end := c.members[base:], len(c.out); len(members) > 1 {
		slices.SortStableFunc(members, func(a, b member) int { return bytes.Compare(c.out[a.name:a.value], c.out[b.name:b.value]) })
		for _, m := range members {
			c.out = append(c.out, c.out[m.start:m.end]...)
		}
		c.out = append(c.out[:start], c.out[end:]...)
	}
	c.out, c.members = append(c.out, '}'), c.members[:base]
}

// number is exact: it drops zeros and moves the point, and never rounds.
func (c *canonical) number(text []byte) {
	c.out = append(c.out, 'd')
	mantissa, exponent := text, int64(0)
	if i := bytes.IndexAny(text, "eE"); i >= 0 {
		var err error
		if exponent, err = strconv.ParseInt(string(text[i+1:]), 10, 32); err != nil {
			c.text(text)
			return
		}
		mantissa = text[:i]
	}
	unsigned := bytes.TrimPrefix(mantissa, []byte("-"))
	whole, fraction, _ := bytes.Cut(unsigned, []byte("."))
	var all, plain [32]byte
	digits := bytes.TrimLeft(append(append(all[:0], whole...), fraction...), "0")
	significant := bytes.TrimRight(digits, "0")
	if len(significant) == 0 {
		c.texts("0")
		return
	}
	exponent += int64(len(digits) - len(significant) - len(fraction))
	signed := append(append(plain[:0], mantissa[:len(mantissa)-len(unsigned)]...), significant...)
	c.text(strconv.AppendInt(append(signed, 'e'), exponent, 10))
}
