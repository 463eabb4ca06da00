package logrecord

import (
	"slices"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
)

// The fields of KeyValue, AnyValue and ArrayValue, in opentelemetry-proto's common.proto.
const (
	pairKey, pairValue = 1, 2

	anyString, anyBool, anyInt, anyArray = 1, 2, 3, 5

	arrayValues = 1
)

// Message is a protobuf message that is being written.
type Message []byte

// Begin opens a nested message, and returns what End needs.
func (m *Message) Begin(field protowire.Number) (start int) {
	*m = append(protowire.AppendTag(*m, field, protowire.BytesType), 0)
	return len(*m)
}

// End closes a nested message. Begin left one byte for its length, so a long one moves up.
func (m *Message) End(start int) {
	size := len(*m) - start
	if extra := protowire.SizeVarint(uint64(size)) - 1; extra > 0 {
		*m = slices.Grow(*m, extra)[:len(*m)+extra]
		copy((*m)[start+extra:], (*m)[start:start+size])
	}
	protowire.AppendVarint((*m)[:start-1], uint64(size))
}

// Header starts a nested message whose size is known.
func (m *Message) Header(field protowire.Number, size int) {
	*m = protowire.AppendVarint(protowire.AppendTag(*m, field, protowire.BytesType), uint64(size))
}

// Text writes a string. A receiver may refuse a whole request for one that is not UTF-8.
func (m *Message) Text(field protowire.Number, text string) {
	*m = protowire.AppendString(protowire.AppendTag(*m, field, protowire.BytesType), validText(text))
}

// validText has U+FFFD for each byte that is not UTF-8, as every schema does.
func validText(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	return strings.Map(func(r rune) rune { return r }, text)
}

func (m *Message) varint(field protowire.Number, n uint64) {
	*m = protowire.AppendVarint(protowire.AppendTag(*m, field, protowire.VarintType), n)
}

func (m *Message) fixed64(field protowire.Number, n uint64) {
	*m = protowire.AppendFixed64(protowire.AppendTag(*m, field, protowire.Fixed64Type), n)
}

// openPair is a KeyValue whose value is being written.
type openPair struct{ pair, value int }

// beginPair opens the pair whose key is prefix and name, which are UTF-8.
func (m *Message) beginPair(field protowire.Number, prefix, name string) (p openPair) {
	p.pair = m.Begin(field)
	m.Header(pairKey, len(prefix)+len(name))
	*m = append(append(*m, prefix...), name...)
	p.value = m.Begin(pairValue)
	return p
}

func (m *Message) endPair(p openPair) {
	m.End(p.value)
	m.End(p.pair)
}

// Attribute writes a KeyValue of text, unless the text is empty.
func (m *Message) Attribute(field protowire.Number, key, text string) {
	if text != "" {
		p := m.beginPair(field, "", key)
		m.Text(anyString, text)
		m.endPair(p)
	}
}
