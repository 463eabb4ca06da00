package documents

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"math"
	"math/bits"
	"strconv"
	"time"
	"unicode/utf16"
	"unicode/utf8"
)

// Each entry has to be checked, searched and compared with its repeats whatever the order of its
// members and their escapes. The parser does all three in one pass, and allocates nothing.

const (
	maxDepth = 10_000
	// keptDepth is beyond that of any field of ecs. What is deeper is only hashed, and so is the inside of
	// an array's elements, which keeps a page of search hits small.
	keptDepth = 16
	// exactDigits is how many a float64 keeps.
	exactDigits = 15
)

var (
	errShort  = errors.New("it breaks off")
	errSyntax = errors.New("it is not JSON")
	// seed is random, so that nobody can prepare two contents with one hash.
	seed = maphash.MakeSeed()
)

// value is one JSON value. A parser lists each before its members or elements.
type value struct {
	// name is the member's, and text a string's, both unescaped.
	name, text, json []byte
	// hash is equal for values that differ only in form. It includes the name.
	hash uint64
	// size counts the value and all that are listed within it.
	size int
}

// Tree is a value followed by what is within it. An empty tree is a member that is absent.
type Tree []value

// Each yields the members or elements.
func (t Tree) Each(yield func(Tree) bool) {
	for i := 1; i < len(t) && yield(t[i:i+t[i].size]); {
		i += t[i].size
	}
}

// Get returns the first member of a name.
func (t Tree) Get(name string) Tree {
	for i := 1; i < len(t); i += t[i].size {
		if string(t[i].name) == name {
			return t[i : i+t[i].size]
		}
	}
	return nil
}

// Is reports whether the value begins with the given byte, such as a brace.
func (t Tree) Is(first byte) bool { return len(t) > 0 && t[0].json[0] == first }

// Name returns a member's name.
func (t Tree) Name() []byte { return t[0].name }

// Text returns a string's value.
func (t Tree) Text() []byte {
	if len(t) == 0 {
		return nil
	}
	return t[0].text
}

// JSON returns the value as it is spelt.
func (t Tree) JSON() []byte {
	if len(t) == 0 {
		return nil
	}
	return t[0].json
}

// Hash is equal for members that differ only in order, escapes and the spelling of numbers and times.
func (t Tree) Hash() uint64 {
	if len(t) == 0 {
		return 0
	}
	return t[0].hash
}

// Count returns a whole number, however it is spelt and also from a string, or 0 for anything else.
func (t Tree) Count() uint64 {
	n, err := strconv.ParseFloat(string(bytes.Trim(t.JSON(), `"`)), 64)
	if err != nil || n < 0 || n > MaxSeq || n != math.Trunc(n) {
		return 0
	}
	return uint64(n)
}

// IsTrue reports whether the value is true, or the string that a flat store makes of that.
func (t Tree) IsTrue() bool { return t.Is('t') || string(t.Text()) == "true" }

// Time returns the time in a string.
func (t Tree) Time() (at time.Time, ok bool) { return parseTime(t.Text()) }

func parseTime(text []byte) (at time.Time, ok bool) {
	const shortest = len("2006-01-02T15:04:05Z")
	ok = len(text) >= shortest && text[10] == 'T' && text[4] == '-' && at.UnmarshalText(text) == nil
	return at.UTC(), ok
}

// Parser reads JSON into trees. Its zero value is ready.
type Parser struct {
	// skipHashes leaves the hashes of strings and names without meaning.
	skipHashes bool

	data   []byte
	at     int
	values Tree
	// unescaped has room for all of data, so that texts in it never move.
	unescaped []byte
	err       error
}

// Parse reads the value that data begins with. The tree is valid until the next call.
func (p *Parser) Parse(data []byte) (Tree, error) {
	if cap(p.unescaped) < len(data) {
		p.unescaped = make([]byte, len(data))
	}
	p.data, p.at, p.values, p.unescaped, p.err = data, 0, p.values[:0], p.unescaped[:0], nil
	p.value(nil, 0, keptDepth)
	return p.values, p.err
}

// fail keeps the first error, and ends the input.
func (p *Parser) fail() {
	if p.err == nil {
		if p.err = errSyntax; p.at >= len(p.data) {
			p.err = errShort
		}
	}
	p.at = len(p.data)
}

// peek returns the next byte that is not a space, or 0 at the end.
func (p *Parser) peek() byte {
	for ; p.at < len(p.data); p.at++ {
		if c := p.data[p.at]; c > ' ' || c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

func (p *Parser) take(c byte) bool {
	if p.peek() != c {
		return false
	}
	p.at++
	return true
}

// value lists the value unless levels is negative, and so many levels within it.
func (p *Parser) value(name []byte, depth, levels int) (hash uint64) {
	first := p.peek()
	start, index := p.at, len(p.values)
	if levels >= 0 {
		p.values = append(p.values, value{})
	}
	var text []byte
	switch {
	case depth > maxDepth:
		p.fail()
	case first == '"' && p.skipHashes:
		text = p.string()
	case first == '"':
		text = p.string()
		if at, ok := parseTime(text); ok {
			hash = maphash.Comparable(seed, [2]int64{at.Unix(), int64(at.Nanosecond())})
		} else {
			hash = maphash.Bytes(seed, text)
		}
	case first == '{':
		hash = p.object(depth, levels)
	case first == '[':
		hash = p.array(depth, levels)
	default:
		hash = p.scalar()
	}
	if !p.skipHashes {
		hash = Mix(hash, maphash.Bytes(seed, name))
	}
	if levels >= 0 {
		p.values[index] = value{name, text, p.data[start:p.at], hash, len(p.values) - index}
	}
	return hash
}

func (p *Parser) object(depth, levels int) (hash uint64) {
	if p.at++; p.take('}') {
		return '{'
	}
	for p.peek() == '"' {
		name := p.string()
		if !p.take(':') {
			break
		}
		if hash += p.value(name, depth+1, levels-1); p.take('}') {
			return hash
		} else if !p.take(',') {
			break
		}
	}
	p.fail()
	return 0
}

func (p *Parser) array(depth, levels int) (hash uint64) {
	if p.at++; p.take(']') {
		return '['
	}
	for {
		if hash = Mix(hash, p.value(nil, depth+1, min(levels-1, 0))); p.take(']') {
			return hash
		} else if !p.take(',') {
			p.fail()
			return 0
		}
	}
}

// scalar hashes a number as a float64, with its digits if it has more than that keeps.
func (p *Parser) scalar() uint64 {
	start := p.at
	for ; p.at < len(p.data); p.at++ {
		if c := p.data[p.at]; (c < '0' || c > '9') && (c < 'a' || c > 'z') && c != '-' && c != '+' && c != '.' && c != 'E' {
			break
		}
	}
	word := p.data[start:p.at]
	switch string(word) {
	case "true", "false", "null":
		return uint64(word[0])
	}
	number, err := strconv.ParseFloat(string(word), 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) || word[len(word)-1] > '9' {
		p.fail()
	}
	hash := maphash.Comparable(seed, math.Float64bits(number))
	if len(word) > exactDigits {
		mantissa, _, _ := bytes.Cut(bytes.ToLower(word), []byte("e"))
		if digits := bytes.Trim(bytes.ReplaceAll(mantissa, []byte("."), nil), "-0"); len(digits) > exactDigits {
			hash = Mix(hash, maphash.Bytes(seed, digits))
		}
	}
	return hash
}

// simpleEscapes has what a backslash and one letter stand for, and isSpecial what ends a plain run.
var (
	simpleEscapes = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}
	isSpecial     = func() (table [256]bool) {
		for c := range table {
			table[c] = c < ' ' || c == '"' || c == '\\'
		}
		return table
	}()
)

// plainRun returns how many of eight bytes come before the first special one.
func plainRun(word uint64) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	// A byte borrows if it is a quote, a backslash or a control. A borrow can only mislead about later bytes.
	borrows := ((word ^ ones*'"') - ones) | ((word ^ ones*'\\') - ones) | (word - ones*' ')
	return bits.TrailingZeros64(borrows&^word&highs) / 8
}

func (p *Parser) string() []byte {
	data, start := p.data, p.at+1
	i := start
	for run := 8; run == 8 && i+8 <= len(data); i += run {
		run = plainRun(binary.LittleEndian.Uint64(data[i:]))
	}
	for i < len(data) && !isSpecial[data[i]] {
		i++
	}
	if i < len(data) && data[i] == '"' {
		p.at = i + 1
		return data[start:i]
	}
	out := p.unescaped[len(p.unescaped):cap(p.unescaped)]
	n := copy(out, data[start:i])
	for i < len(data) {
		// Most of raw is short runs between escaped quotes. The output is never ahead of the input.
		for i+10 <= len(data) {
			word := binary.LittleEndian.Uint64(data[i:])
			binary.LittleEndian.PutUint64(out[n:], word)
			run := plainRun(word)
			i += run
			n += run
			if binary.LittleEndian.Uint16(data[i:]) == '\\'|'"'<<8 {
				out[n] = '"'
				i += 2
				n++
			} else if run < 8 {
				break
			}
		}
		if i == len(data) {
			break
		}
		c := data[i]
		switch {
		case !isSpecial[c]:
			out[n], n, i = c, n+1, i+1
		case c == '"':
			p.at, p.unescaped = i+1, p.unescaped[:len(p.unescaped)+n]
			return out[:n]
		case c == '\\' && i+1 < len(data) && simpleEscapes[data[i+1]] != 0:
			out[n], n, i = simpleEscapes[data[i+1]], n+1, i+2
		default:
			r, size := unicodeEscape(data[i:])
			if i += size; r < 0 {
				p.at = i
				p.fail()
				return nil
			}
			n += utf8.EncodeRune(out[n:], r)
		}
	}
	p.at = i
	p.fail()
	return nil
}

// unicodeEscape reads \uXXXX, or a surrogate pair of them. If there is none, it returns -1 and how
// many bytes could have begun one.
func unicodeEscape(data []byte) (r rune, size int) {
	if r, size = codeUnit(data); utf16.IsSurrogate(r) {
		low, more := codeUnit(data[size:])
		if r = utf16.DecodeRune(r, low); r != utf8.RuneError {
			size += more
		}
	}
	return r, size
}

func codeUnit(data []byte) (r rune, size int) {
	for size, c := range data[:min(len(data), 6)] {
		switch lower := c | 0x20; {
		case size < 2 && c == `\u`[size]:
		case size >= 2 && c >= '0' && c <= '9':
			r = r<<4 | rune(c-'0')
		case size >= 2 && lower >= 'a' && lower <= 'f':
			r = r<<4 | rune(lower-'a'+10)
		default:
			return -1, size
		}
	}
	if len(data) < 6 {
		return -1, len(data)
	}
	return r, 6
}

// Mix combines two hashes, in order.
func Mix(a, b uint64) uint64 {
	high, low := bits.Mul64(a^0x9e3779b97f4a7c15, b^0xc2b2ae3d27d4eb4f)
	return high ^ low
}
