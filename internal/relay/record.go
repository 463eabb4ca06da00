package relay

import (
	"encoding/binary"
	"time"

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

// record is an entry that waits for its frame. Its layout never leaves the process, but for its context
// and its kind: those are the fields that many entries share, as a frame's tables have them.
type record struct {
	context, kind, ownID         []byte
	seq                          uint64
	observed, timestamp          time.Time
	raw, subject, object, detail []byte
	// derived is empty, or has the three fields of an entry.Derived.
	derived []byte
}

// AppendRecord appends e in the form that Encoder.Frame takes. Its identity is origin.
func AppendRecord(dst []byte, e *entry.Entry, origin entry.Origin) []byte {
	var marks byte
	for i, set := range [...]bool{e.DetailInRaw, e.Sealed, e.Reduced, origin.Ahead, e.Derived != nil} {
		if set {
			marks |= 1 << i
		}
	}
	var scratch [512]byte
	shared := binary.AppendUvarint(append(scratch[:0], marks), uint64(e.Mapping))
	for _, text := range [...]string{
		origin.NodeID, origin.SpoolID, origin.Via, e.RunID, e.Hostname, e.OperatorLabels, e.Source, e.Input.Name, e.Input.Path, e.Input.Peer,
	} {
		shared = appendField(shared, text)
	}
	dst, shared = appendField(dst, shared), scratch[:0]
	for _, text := range [...]string{e.EventType, e.Action, e.Result, string(e.Outcome), e.Operation, e.Category} {
		shared = appendField(shared, text)
	}
	dst = appendField(dst, shared)
	dst = appendField(binary.AppendUvarint(dst, origin.Seq), origin.OwnID)
	dst = appendTime(appendTime(dst, e.ObservedAt, epoch), e.Timestamp, epoch)
	for _, text := range [...][]byte{e.Raw, e.Subject, e.Object, e.Detail} {
		dst = appendField(dst, text)
	}
	if d := e.Derived; d != nil {
		dst = appendField(appendField(appendField(dst, d.Detail), d.ECS), d.OTLP)
	}
	return dst
}

func (r *record) parse(line []byte) {
	f := fields{rest: line}
	*r = record{
		context: f.field(), kind: f.field(), seq: f.uvarint(), ownID: f.field(), observed: f.time(epoch), timestamp: f.time(epoch),
		raw: f.field(), subject: f.field(), object: f.field(), detail: f.field(),
	}
	r.derived = f.rest
}

// parseContext returns an entry with the fields of a context. Its Derived, if any, is empty.
func parseContext(context []byte) (e entry.Entry, ok bool) {
	f := fields{rest: context}
	marks, version := f.uvarint(), f.uvarint()
	e = entry.Entry{DetailInRaw: marks&markDetailInRaw != 0, Sealed: marks&markSealed != 0, Reduced: marks&markReduced != 0, Mapping: entry.Mapping(version)}
	e.Origin.Ahead = marks&markAhead != 0
	if marks&markDerived != 0 {
		e.Derived = new(entry.Derived)
	}
	for _, text := range [...]*string{
		&e.Origin.NodeID, &e.Origin.SpoolID, &e.Origin.Via, &e.RunID, &e.Hostname, &e.OperatorLabels, &e.Source, &e.Input.Name, &e.Input.Path, &e.Input.Peer,
	} {
		*text = f.text()
	}
	return e, f.finished() && marks <= allMarks && version == uint64(e.Mapping)
}

// parseKind returns the labels of a kind, which has neither the source nor the hostname.
func parseKind(kind []byte) (labels entry.Labels, ok bool) {
	f := fields{rest: kind}
	labels = entry.Labels{
		EventType: f.text(), Action: f.text(), Result: f.text(), Outcome: entry.Outcome(f.text()), Operation: f.text(), Category: f.text(),
	}
	return labels, f.finished()
}
