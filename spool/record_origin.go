package spool

import (
	"bytes"
	"encoding/binary"

	"github.com/auditfwd/auditfwd/internal/field"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The marks that begin the origin of a relayed entry's record.
const (
	markNode = 1 << iota // the node's names follow, and hold for later records too
	markAhead
	markReduced
	markDerived
)

func (b *recordBuilder) addOrigin(e *entry.Entry) {
	o, last := &e.Origin, &b.last.origin
	var marks byte
	if o.NodeID != last.NodeID || o.SpoolID != last.SpoolID || o.Via != last.Via {
		marks |= markNode
	}
	if o.Ahead {
		marks |= markAhead
	}
	if e.Reduced {
		marks |= markReduced
	}
	if e.Derived != nil {
		marks |= markDerived
	}
	b.heads = append(b.heads, marks)
	if marks&markNode != 0 {
		for _, name := range [...]string{o.NodeID, o.SpoolID, o.Via} {
			b.heads = field.Append(b.heads, name)
		}
	}
	b.heads = binary.AppendVarint(b.heads, int64(o.Seq-last.Seq))
	b.heads = field.Append(b.heads, o.OwnID)
	if d := e.Derived; d != nil {
		for _, text := range [...][]byte{d.Detail, d.ECS, d.OTLP} {
			b.texts = field.Append(b.texts, text)
		}
	}
	*last = *o
}

func (p *recordParser) readOrigin(e *entry.Entry) {
	h, o := &p.heads, &p.last.origin
	marks := h.Uvarint()
	if marks&markNode != 0 {
		o.NodeID = h.Text()
		o.SpoolID = h.Text()
		o.Via = h.Text()
	}
	o.Seq += uint64(h.Varint())
	o.OwnID = h.Text()
	o.Ahead = marks&markAhead != 0
	e.Origin, e.Reduced = *o, marks&markReduced != 0
	if marks&markDerived != 0 {
		next := func() []byte { return bytes.Clone(p.texts.Bytes()) }
		e.Derived = &entry.Derived{Detail: next(), ECS: next(), OTLP: next()}
	}
}
