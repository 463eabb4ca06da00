package documents

import (
	"hash/maphash"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// longestName is the longest action or type that a shortened entry is sure to keep.
const longestName = 64

// Outline has short hashes of what a shortened copy may keep of an entry, in any schema: the subject, the
// object, the detail, and all else but raw. A part that is empty is 0. A shortened copy is never proved,
// so one change in 65,536 that is missed only makes the verdict milder.
type Outline [4]uint16

// Fits reports whether a shortened copy with this outline can have been made from the whole entry.
func (o Outline) Fits(whole Outline) bool {
	for i, part := range o {
		if part != 0 && part != whole[i] {
			return false
		}
	}
	return true
}

// Outline returns that of e, which is the document's entry.
func (d *Document) Outline(e *entry.Entry) Outline {
	detail := e.Detail
	switch {
	case e.Reduced:
		detail = nil // it is derived from what the policy left of raw
	case e.DetailInRaw && len(detail) == 0:
		d.buffers.text = kube.AppendEntryDetail(d.buffers.text[:0], e)
		detail = d.buffers.text
	}
	labels := e.Labels
	for _, name := range []*string{&labels.Action, &labels.EventType} {
		if len(*name) > longestName {
			*name = ""
		}
	}
	rest := maphash.Comparable(seed, labels) + maphash.Comparable(seed, e.Input) + maphash.String(seed, e.RunID)
	rest += maphash.Comparable(seed, [2]int64{e.Timestamp.UnixMilli(), e.ObservedAt.UnixMilli()}) // a store may keep no more
	rest += uint64(d.hashPart([]byte(e.OperatorLabels)))
	return Outline{d.hashPart(e.Subject), d.hashPart(e.Object), d.hashPart(detail), max(uint16(rest), 1)}
}

func (d *Document) hashPart(text []byte) uint16 {
	if string(text) == "" || string(text) == "{}" || string(text) == `""` {
		return 0
	}
	tree, _ := d.buffers.parser.Parse(text)
	return max(uint16(tree.Hash()), 1)
}
