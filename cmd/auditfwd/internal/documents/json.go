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

	"github.com/auditfwd/auditfwd/internal/scan"
)

// Each entry has to be checked, searched and compared with its repeats whatever the order of its
// members and their escapes. The parser does all three in one pass.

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
	// name is the member's, and text a string's, both unescaped. A text with escapes may be nil until it is asked for.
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
	if t[0].text == nil {
		t[0].text = scan.Text(t[0].json)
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
	if n, isSmall := smallNumber(t.JSON()); isSmall || len(t) == 0 {
		return n
	}
	n, err := strconv.ParseFloat(string(bytes.Trim(t.JSON(), `"`)), 64)
	if err != nil || n < 0 || n > MaxSeq || n != math.Trunc(n) {
		return 0
	}
	return uint64(n)
}

// smallNumber reads plain digits that a float64 keeps exactly, at a fraction of strconv's cost.
func smallNumber(text []byte) (n uint64, ok bool) {
	for _, c := range text {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = n*10 + uint64(c-'0')
	}
	return n, len(text) > 0 && len(text) <= exactDigits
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
	// skipHashes leaves hashes without meaning, so that a string need not be unescaped until it is asked for.
	skipHashes bool

	data   []byte
	at     int
	values Tree
	// unescaped holds the texts that had escapes.
	unescaped []byte
	err       error
}

// Parse reads the value that data begins with. The tree is valid until the next call.
func (p *Parser) Parse(data []byte) (Tree, error) {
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
		text = p.text()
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
		v := &p.values[index] // a literal would be built aside and copied, which is slower
		v.name, v.text = name, text
		v.json = p.data[start:p.at]
		v.hash, v.size = hash, len(p.values)-index
	}
	return hash
}

func (p *Parser) object(depth, levels int) (hash uint64) {
	if p.at++; p.take('}') {
		return '{'
	}
	for p.peek() == '"' {
		name := p.text()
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
	if n, isSmall := smallNumber(word); isSmall {
		return maphash.Comparable(seed, math.Float64bits(float64(n)))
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

// text reads a string, and returns it unescaped.
func (p *Parser) text() []byte {
	start := p.at
	if plain := p.string(); plain != nil || p.err != nil {
		return plain
	}
	held := len(p.unescaped)
	p.unescaped = scan.AppendText(p.unescaped, p.data[start:p.at])
	return p.unescaped[held:]
}

// string checks a string, and returns its text unless that has escapes.
func (p *Parser) string() []byte {
	data, start := p.data, p.at+1
	isPlain := true
	for i := skipPlain(data, start); i < len(data); i = skipPlain(data, i) {
		switch c := data[i]; {
		case c == '"' && isPlain:
			p.at = i + 1
			return data[start:i]
		case c == '"':
			p.at = i + 1
			return nil
		case c >= ' ' && c != '\\':
			i++
		default:
			size, ok := escapeSize(data[i:])
			if !ok {
				p.at = i + size
				p.fail()
				return nil
			}
			isPlain = false
			i = skipEscapedQuotes(data, i+size)
		}
	}
	p.at = len(data)
	p.fail()
	return nil
}

// escapeSize measures the escape that data begins with. If there is none, size is how many bytes could have begun one.
func escapeSize(data []byte) (size int, ok bool) {
	if data[0] != '\\' {
		return 0, false
	}
	if len(data) == 1 {
		return 1, false
	}
	switch data[1] {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return 2, true
	case 'u':
		digits := data[2:min(len(data), 6)]
		size = 2 + len(digits) - len(bytes.TrimLeft(digits, "0123456789abcdefABCDEF"))
		return size, size == 6
	}
	return 1, false
}

// Eight bytes are tested at once by a subtraction, which sets the high bit of each that borrows. A borrow can
// mislead about later bytes, but never about the first that is marked.
const ones, highs = 0x0101010101010101, 0x8080808080808080

// skipPlain moves from i to the first quote, backslash or control, or else to the last few bytes.
func skipPlain(data []byte, i int) int {
	for ; i+8 <= len(data); i += 8 {
		word := binary.LittleEndian.Uint64(data[i : i+8])
		// Flipping bit 1 puts the quote just above the controls.
		borrows := ((word ^ ones*2) - ones*0x21) | ((word ^ ones*'\\') - ones)
		if special := borrows &^ word & highs; special != 0 {
			return i + bits.TrailingZeros64(special)/8
		}
	}
	return i
}

// skipEscapedQuotes moves from the end of an escape over plain ASCII and escaped quotes, which are nearly all of
// raw. It takes whole words, since a processor cannot predict where each quote is, and never stops within an escape.
func skipEscapedQuotes(data []byte, i int) int {
	if data[i-1] == '\\' {
		return i // it would pass for the start of another escape
	}
	for ; i+8 <= len(data); i += 8 {
		window := data[i-1 : i+8]
		before, word := binary.LittleEndian.Uint64(window), binary.LittleEndian.Uint64(window[1:])
		unpaired := ((before ^ ones*'\\') - ones) ^ ((word ^ ones*'"') - ones)
		if (unpaired|(word-ones*' ')|word)&highs != 0 {
			break
		}
	}
	if data[i-1] == '\\' {
		return i - 1
	}
	return i
}

// Mix combines two hashes, in order.
func Mix(a, b uint64) uint64 {
	high, low := bits.Mul64(a^0x9e3779b97f4a7c15, b^0xc2b2ae3d27d4eb4f)
	return high ^ low
}
