package spool

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/internal/field"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/quote"
	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/chain"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	flagDetailInRaw = 1 << iota
	flagProvenance
	flagSubjectInRaw
	flagObjectInRaw
	flagSealed
)

// mappingShift is where a record's flags have the entry's mapping.
const mappingShift = 5

// flagOrigin is above the mapping's eight bits.
const flagOrigin = 1 << (mappingShift + 8)

const (
	// maxLabelSets bounds a reader's cache, since audited users choose some labels.
	maxLabelSets = 256
	maxLabelSize = 512
)

// records is entries before compression. Their numbers and labels are apart from their text, since
// each compresses better among its like. Two of them are joined by joining each part.
type records struct {
	count        int
	heads, texts []byte
}

func (r *records) size() int { return len(r.heads) + len(r.texts) }

func (r *records) join(later records) {
	r.count, r.heads, r.texts = r.count+later.count, append(r.heads, later.heads...), append(r.texts, later.texts...)
}

func (r *records) clone() records {
	return records{r.count, bytes.Clone(r.heads), bytes.Clone(r.texts)}
}

func (r *records) reset() { *r = records{heads: r.heads[:0], texts: r.texts[:0]} }

// preceding is what a record takes from the one before it.
type preceding struct {
	provenance          entry.Provenance
	observed, timestamp instant
	origin              entry.Origin
}

// instant is a time in parts, of which the first and the last seldom change.
type instant struct{ seconds, micros, nanos int64 }

func (last *instant) appendNext(dst []byte, t time.Time) []byte {
	now := instant{t.Unix(), int64(t.Nanosecond() / 1000), int64(t.Nanosecond() % 1000)}
	dst = binary.AppendVarint(binary.AppendVarint(dst, now.seconds-last.seconds), now.micros-last.micros)
	dst, *last = binary.AppendVarint(dst, now.nanos-last.nanos), now
	return dst
}

func (last *instant) readNext(f *field.Reader) time.Time {
	*last = instant{last.seconds + f.Varint(), last.micros + f.Varint(), last.nanos + f.Varint()}
	return time.Unix(last.seconds, last.micros*1000+last.nanos).UTC()
}

// recordBuilder makes records.
type recordBuilder struct {
	records
	last  preceding
	quote []byte
	// hasher is large, so only a sealed spool makes one.
	hasher *chain.Hasher
}

// add copies e. With lean, it spends time to leave out what e's raw repeats.
func (b *recordBuilder) add(e *entry.Entry, lean, sealed bool) {
	flags := uint64(e.Mapping) << mappingShift
	subject, object := e.Subject, e.Object
	if e.DetailInRaw {
		flags |= flagDetailInRaw
	}
	if sealed {
		flags |= flagSealed
	}
	if e.Origin.IsRelayed() {
		flags |= flagOrigin
	}
	if lean && e.DetailInRaw && len(e.Raw) <= quote.MaxSize {
		if b.quote = quote.Subject(b.quote[:0], e.Raw); bytes.Equal(b.quote, subject) {
			flags, subject = flags|flagSubjectInRaw, nil
		}
		if b.quote = quote.Object(b.quote[:0], e.Raw); bytes.Equal(b.quote, object) {
			flags, object = flags|flagObjectInRaw, nil
		}
	}
	heads := b.heads
	if b.count > 0 && b.last.provenance == e.Provenance {
		heads = binary.AppendUvarint(heads, flags)
	} else {
		heads, b.last = binary.AppendUvarint(heads, flags|flagProvenance), preceding{provenance: e.Provenance}
		for _, text := range [...]string{e.RunID, e.Input.Name, e.Input.Path, e.Input.Peer, e.OperatorLabels} {
			heads = field.Append(heads, text)
		}
	}
	var scratch [maxLabelSize]byte
	labels := scratch[:0]
	for _, label := range [...]string{e.Source, e.EventType, e.Action, e.Result, string(e.Outcome), e.Operation, e.Category, e.Hostname} {
		labels = field.Append(labels, label)
	}
	heads = b.last.timestamp.appendNext(b.last.observed.appendNext(field.Append(heads, labels), e.ObservedAt), e.Timestamp)
	for _, text := range [...][]byte{e.Raw, subject, object, e.Detail} {
		heads, b.texts = binary.AppendUvarint(heads, uint64(len(text))), append(b.texts, text...)
	}
	b.heads = heads
	if flags&flagOrigin != 0 {
		b.addOrigin(e)
	}
	b.count++
}

func (b *recordBuilder) leaf(e *entry.Entry) chain.Leaf {
	if b.hasher == nil {
		b.hasher = new(chain.Hasher)
	}
	return b.hasher.Leaf(e)
}

var errBadRecord = fmt.Errorf("%w record", boltfile.ErrDamaged)

// recordParser reads records.
type recordParser struct {
	heads, texts field.Reader
	last         preceding
	// format1 means that the records are all in texts, as that format has them.
	format1 bool

	labels          map[string]*entry.Labels
	subject, object []byte
}

func (p *recordParser) start(r records, format1 bool) {
	p.heads, p.texts, p.last, p.format1 = field.Reader{Rest: r.heads}, field.Reader{Rest: r.texts}, preceding{}, format1
}

func (p *recordParser) next(e *entry.Entry) error {
	e.Sealed, e.Reduced = false, false
	e.Origin, e.Derived = entry.Origin{}, nil
	if p.format1 {
		return p.nextOfFormat1(e)
	}
	h := &p.heads
	flags := h.Uvarint()
	if flags&flagProvenance != 0 {
		p.last = preceding{provenance: entry.Provenance{
			RunID: h.Text(), Input: entry.Input{Name: h.Text(), Path: h.Text(), Peer: h.Text()}, OperatorLabels: h.Text(),
		}}
	}
	labels := h.Bytes()
	e.ObservedAt, e.Timestamp = p.last.observed.readNext(h), p.last.timestamp.readNext(h)
	for _, text := range [...]*[]byte{&e.Raw, &e.Subject, &e.Object, &e.Detail} {
		*text = p.texts.Take(h.Uvarint())
	}
	if flags&flagOrigin != 0 {
		p.readOrigin(e)
	}
	if h.Bad || p.texts.Bad {
		return errBadRecord
	}
	if flags&flagSubjectInRaw != 0 {
		p.subject = quote.Subject(p.subject[:0], e.Raw)
		e.Subject = p.subject
	}
	if flags&flagObjectInRaw != 0 {
		p.object = quote.Object(p.object[:0], e.Raw)
		e.Object = p.object
	}
	e.Labels, e.Provenance, e.DetailInRaw = *p.parseLabels(labels), p.last.provenance, flags&flagDetailInRaw != 0
	e.Sealed = flags&flagSealed != 0
	e.Mapping = entry.Mapping(flags >> mappingShift)
	return nil
}

func (p *recordParser) nextOfFormat1(e *entry.Entry) error {
	f := &p.texts
	flags, labels := f.Uvarint(), f.Bytes()
	for _, t := range [...]*time.Time{&e.ObservedAt, &e.Timestamp} {
		*t = time.Unix(f.Varint(), int64(f.Uvarint())).UTC()
	}
	e.Subject, e.Object, e.Detail, e.Raw = f.Bytes(), f.Bytes(), f.Bytes(), f.Bytes()
	if f.Bad {
		return errBadRecord
	}
	e.Labels, e.Provenance, e.DetailInRaw = *p.parseLabels(labels), entry.Provenance{}, flags&flagDetailInRaw != 0
	e.Mapping = mapping.V1
	return nil
}

func (p *recordParser) parseLabels(encoded []byte) *entry.Labels {
	if labels, ok := p.labels[string(encoded)]; ok {
		return labels
	}
	text := (&field.Reader{Rest: encoded}).Text
	labels := &entry.Labels{
		Source: text(), EventType: text(), Action: text(), Result: text(), Outcome: entry.Outcome(text()),
		Operation: text(), Category: text(), Hostname: text(),
	}
	if p.labels == nil || len(p.labels) >= maxLabelSets {
		p.labels = map[string]*entry.Labels{}
	}
	if len(encoded) <= maxLabelSize {
		p.labels[string(encoded)] = labels
	}
	return labels
}
