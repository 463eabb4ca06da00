package unwrap

import (
	"bytes"
	"encoding/binary"
)

// block holds the lines of a blockEnvelope, up to the bound.
type block struct {
	envelope *blockEnvelope
	text     []byte
	// These are of a binary field of the journal's export: its first bytes, which are its size, and how many it has had.
	inBinary bool
	size     []byte
	written  uint64
}

const sizeBytes = 8

func (b *block) add(text []byte, most int) {
	b.text = append(b.text, text[:max(0, min(len(text), most-len(b.text)))]...)
}

// continueBlock reports whether line belongs to the open block, which is ended if not.
func (l *layer) continueBlock(line []byte, whole bool) bool {
	b := l.block
	if !whole || !b.envelope.continues.Match(line) {
		l.endBlock()
		return false
	}
	if !isBlank(line) {
		b.add([]byte("\n"), l.bounds.held)
		b.add(line, l.bounds.held)
	}
	if b.envelope == journalExport && !containsAny(line, "=") {
		b.add([]byte("\n"), l.bounds.held)
		*b = block{envelope: b.envelope, text: b.text, inBinary: true}
	}
	return true
}

// writeBinary takes a piece with its line end, which in a binary field is data. A size that
// no field has shows that the entry is damaged, and the field then ends with its line.
func (l *layer) writeBinary(piece []byte) {
	b := l.block
	b.size = append(b.size, piece[:min(len(piece), sizeBytes-len(b.size))]...)
	b.written += uint64(len(piece))
	if len(b.size) == sizeBytes && hasSuffix(piece, "\n") {
		size := binary.LittleEndian.Uint64(b.size)
		b.inBinary = size < 1<<32 && b.written <= sizeBytes+size
	}
	if !b.inBinary {
		piece = bytes.TrimSuffix(piece, []byte("\n"))
	}
	b.add(piece, l.bounds.held)
}

func (l *layer) endBlock() {
	b := l.block
	l.block = nil
	switch {
	case b == nil:
	case len(b.text) >= l.bounds.held:
		l.emitDamaged(b.text, true)
	case b.envelope == journalExport:
		l.takeJournal(journalFromExport(b.text), b.text, source{})
	default:
		l.emitOther(b.text, 1, b.envelope == klogValue)
	}
}
