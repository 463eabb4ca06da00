package relay

import (
	"encoding/binary"
	"time"

	"github.com/auditfwd/auditfwd/internal/field"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The marks of a context.
const (
	markDetailInRaw = 1 << iota
	markSealed
	markReduced
	markAhead
	markDerived
	allMarks = 1<<iota - 1
)

// appendContext appends the fields that seldom differ between neighbours.
func appendContext(dst []byte, e *entry.Entry, origin *entry.Origin) []byte {
	var marks byte
	for i, set := range [...]bool{e.DetailInRaw, e.Sealed, e.Reduced, origin.Ahead, e.Derived != nil} {
		if set {
			marks |= 1 << i
		}
	}
	dst = binary.AppendUvarint(append(dst, marks), uint64(e.Mapping))
	for _, text := range [...]string{
		origin.NodeID, origin.SpoolID, origin.Via, e.RunID, e.Hostname, e.OperatorLabels, e.Source, e.Input.Name, e.Input.Path, e.Input.Peer,
	} {
		dst = field.Append(dst, text)
	}
	return dst
}

// parseContext returns an entry with the fields of a context. Its Derived, if any, is empty.
func parseContext(context []byte) (e entry.Entry, ok bool) {
	f := field.Reader{Rest: context}
	marks, version := f.Uvarint(), f.Uvarint()
	e = entry.Entry{DetailInRaw: marks&markDetailInRaw != 0, Sealed: marks&markSealed != 0, Reduced: marks&markReduced != 0, Mapping: entry.Mapping(version)}
	e.Origin.Ahead = marks&markAhead != 0
	if marks&markDerived != 0 {
		e.Derived = new(entry.Derived)
	}
	for _, text := range [...]*string{
		&e.Origin.NodeID, &e.Origin.SpoolID, &e.Origin.Via, &e.RunID, &e.Hostname, &e.OperatorLabels, &e.Source, &e.Input.Name, &e.Input.Path, &e.Input.Peer,
	} {
		*text = f.Text()
	}
	return e, f.Finished() && marks <= allMarks && version == uint64(e.Mapping)
}

// appendKind appends the labels that say what happened.
func appendKind(dst []byte, labels *entry.Labels) []byte {
	for _, text := range [...]string{labels.EventType, labels.Action, labels.Result, string(labels.Outcome), labels.Operation, labels.Category} {
		dst = field.Append(dst, text)
	}
	return dst
}

// parseKind returns the labels of a kind, which has neither the source nor the hostname.
func parseKind(kind []byte) (labels entry.Labels, ok bool) {
	f := field.Reader{Rest: kind}
	labels = entry.Labels{
		EventType: f.Text(), Action: f.Text(), Result: f.Text(), Outcome: entry.Outcome(f.Text()), Operation: f.Text(), Category: f.Text(),
	}
	return labels, f.Finished()
}

var epoch = time.Unix(0, 0).UTC()

// appendTime appends t as its distance from base.
func appendTime(dst []byte, t, base time.Time) []byte {
	dst = binary.AppendVarint(dst, t.Unix()-base.Unix())
	return binary.AppendVarint(dst, int64(t.Nanosecond()-base.Nanosecond()))
}

func readTime(f *field.Reader, base time.Time) time.Time {
	seconds := base.Unix() + f.Varint()
	nanos := int64(base.Nanosecond()) + f.Varint()
	f.Bad = f.Bad || nanos < 0 || nanos >= int64(time.Second)
	return time.Unix(seconds, nanos).UTC()
}
