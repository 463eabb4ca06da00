package spool

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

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

func (last *instant) readNext(f *fields) time.Time {
	*last = instant{last.seconds + f.varint(), last.micros + f.varint(), last.nanos + f.varint()}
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
			heads = appendField(heads, text)
		}
	}
	var scratch [maxLabelSize]byte
	labels := scratch[:0]
	for _, label := range [...]string{e.Source, e.EventType, e.Action, e.Result, string(e.Outcome), e.Operation, e.Category, e.Hostname} {
		labels = appendField(labels, label)
	}
	heads = b.last.timestamp.appendNext(b.last.observed.appendNext(appendField(heads, labels), e.ObservedAt), e.Timestamp)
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

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

var errBadRecord = fmt.Errorf("%w record", boltfile.ErrDamaged)

// recordParser reads records.
type recordParser struct {
	heads, texts fields
	last         preceding
	// format1 means that the records are all in texts, as that format has them.
	format1 bool

	labels          map[string]*entry.Labels
	subject, object []byte
}

func (p *recordParser) start(r records, format1 bool) {
	p.heads, p.texts, p.last, p.format1 = fields{rest: r.heads}, fields{rest: r.texts}, preceding{}, format1
}

func (p *recordParser) next(e *entry.Entry) error {
	e.Sealed, e.Reduced = false, false
	e.Origin, e.Derived = entry.Origin{}, nil
	if p.format1 {
		return p.nextOfFormat1(e)
	}
	h := &p.heads
	flags := h.uvarint()
	if flags&flagProvenance != 0 {
		p.last = preceding{provenance: entry.Provenance{
			RunID: h.text(), Input: entry.Input{Name: h.text(), Path: h.text(), Peer: h.text()}, OperatorLabels: h.text(),
		}}
	}
	labels := h.field()
	e.ObservedAt, e.Timestamp = p.last.observed.readNext(h), p.last.timestamp.readNext(h)
	for _, text := range [...]*[]byte{&e.Raw, &e.Subject, &e.Object, &e.Detail} {
		*text = p.texts.take(h.uvarint())
	}
	if flags&flagOrigin != 0 {
		p.readOrigin(e)
	}
	if h.bad || p.texts.bad {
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
	flags, labels := f.uvarint(), f.field()
	for _, t := range [...]*time.Time{&e.ObservedAt, &e.Timestamp} {
		*t = time.Unix(f.varint(), int64(f.uvarint())).UTC()
	}
	e.Subject, e.Object, e.Detail, e.Raw = f.field(), f.field(), f.field(), f.field()
	if f.bad {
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
	text := (&fields{rest: encoded}).text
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

// fields reads values off bytes. Once bad is set, its results mean nothing.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) take(n uint64) []byte {
	if n > uint64(len(f.rest)) {
		f.bad = true
		return nil
	}
	taken := f.rest[:n:n]
	f.rest = f.rest[n:]
	return taken
}

func (f *fields) uvarint() uint64 {
	if rest := f.rest; len(rest) > 2 && rest[0]&rest[1] < 0x80 {
		// Most take one byte or two, in no order that a branch could learn.
		long := uint64(rest[0] >> 7)
		f.rest = rest[1+long:]
		return uint64(rest[0]&0x7f) | uint64(rest[1])<<7&-long
	}
	value, size := binary.Uvarint(f.rest)
	f.bad = f.bad || size <= 0
	f.rest = f.rest[max(size, 0):]
	return value
}

func (f *fields) varint() int64 {
	zigzag := f.uvarint()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

func (f *fields) field() []byte { return f.take(f.uvarint()) }

func (f *fields) text() string { return string(f.field()) }
