package logrecord

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	// maxAttributeBytes is Loki's default limit of 64 KiB for an entry's metadata, less room for what
	// is added later: the time, the resource, the scope and Loki's own pairs.
	maxAttributeBytes = 60 << 10
	// escapedSize is the most that one byte takes in JSON, as which Loki stores an array.
	escapedSize = len(`\u0000`)
)

// attribute is one encoded KeyValue of a record.
type attribute struct {
	name    string
	encoded []byte
	// storedSize is at least what a store counts for it.
	storedSize int
}

// limitAttributes removes the largest of the attributes that m has from start on, until the others
// fit, and returns their names.
func (m *Message) limitAttributes(start int) (removed []string) {
	if (len(*m)-start)*escapedSize <= maxAttributeBytes {
		return nil
	}
	var attributes []attribute
	total := 0
	for rest := (*m)[start:]; len(rest) > 0; {
		a := firstAttribute(rest)
		attributes = append(attributes, a)
		total += a.storedSize
		rest = rest[len(a.encoded):]
	}
	for total > maxAttributeBytes {
		largest := slices.MaxFunc(attributes, func(a, b attribute) int { return cmp.Compare(a.storedSize, b.storedSize) })
		i := slices.IndexFunc(attributes, func(a attribute) bool { return a.storedSize == largest.storedSize })
		attributes = slices.Delete(attributes, i, i+1)
		total -= largest.storedSize
		removed = append(removed, largest.name)
	}
	*m = (*m)[:start]
	for _, a := range attributes {
		*m = append(*m, a.encoded...)
	}
	return removed
}

// firstAttribute reads what beginPair and endPair wrote.
func firstAttribute(fields []byte) attribute {
	pair, rest := cutField(fields)
	name, pair := cutField(pair)
	value, _ := cutField(pair)
	a := attribute{name: string(name), encoded: fields[:len(fields)-len(rest)]}
	a.storedSize = len(a.encoded)
	if kind, _, _ := protowire.ConsumeTag(value); kind == anyArray {
		a.storedSize += escapingSize(value)
	}
	return a
}

// escapingSize is the most that JSON adds to the texts of an array.
func escapingSize(value []byte) (size int) {
	elements, _ := cutField(value)
	for len(elements) > 0 {
		var element []byte
		element, elements = cutField(elements)
		text, _ := cutField(element)
		for _, r := range string(text) {
			switch r {
			case '"', '\\':
				size++
			case '<', '>', '&', '\u2028', '\u2029':
				size += escapedSize - 1
			default:
				if r < ' ' {
					size += escapedSize - 1
				}
			}
		}
	}
	return size
}

// cutField takes the first field from fields, which must be one with a length.
func cutField(fields []byte) (content, rest []byte) {
	_, _, tagSize := protowire.ConsumeTag(fields)
	content, size := protowire.ConsumeBytes(fields[tagSize:])
	return content, fields[tagSize+size:]
}

// omitted names what the record lacks, if anything.
func (m *Message) omitted(names []string) {
	if len(names) == 0 {
		return
	}
	p := m.beginPair(recordAttributes, "", "auditfwd.omitted")
	array := m.Begin(anyArray)
	for _, name := range names {
		element := m.Begin(arrayValues)
		m.Text(anyString, name)
		m.End(element)
	}
	m.End(array)
	m.endPair(p)
}
