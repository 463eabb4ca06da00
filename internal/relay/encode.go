package relay

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/field"
	"github.com/auditfwd/auditfwd/internal/quote"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The flags that begin an entry's head. Each says that something is not as the decoder would assume.
const (
	flagContext   = 1 << iota // it differs from that of the entry before
	flagSeq                   // it does not follow the one before
	flagObserved              // it differs from that of the entry before
	flagTimestamp             // it is not the one in raw, or else observed
	flagGroup                 // its texts are in another group than those of the entry before
	allFlags      = 1<<iota - 1
)

// columns is a frame before compression. Each column compresses best apart from the others.
type columns struct{ ids, numbers, heads, texts []byte }

// preceding is what an entry takes from the ones before it in its frame.
type preceding struct {
	seq      uint64
	observed time.Time
	stage    int64
	clock    clock
	stamp    stamp
	requests []request
}

// Builder collects the entries of one frame, in columns. Its zero value is empty.
type Builder struct {
	columns
	preceding
	groups
	context         []byte
	contexts, kinds table
	requestOf       map[[16]byte]int
	// count is the number of entries, and size what they take once they are decoded.
	count, size int

	// These are of the entry at hand.
	kind             []byte
	values           [][]byte
	scratch, decoded []byte
}

// table numbers the values that a frame has had, from 1.
type table map[string]uint64

// appendRef appends a value's number, or 0 and the value if it is new.
func (t table) appendRef(dst, value []byte) []byte {
	if number, known := t[string(value)]; known {
		return binary.AppendUvarint(dst, number)
	}
	t[string(value)] = uint64(len(t) + 1)
	return field.Append(append(dst, 0), value)
}

// SizeOf is about what an entry takes once it is decoded.
func SizeOf(e *entry.Entry) int {
	const head = 200
	return head + sizeOfTexts(e)
}

func sizeOfTexts(e *entry.Entry) int {
	size := len(e.Raw) + len(e.Subject) + len(e.Object) + len(e.Detail)
	if d := e.Derived; d != nil {
		size += len(d.Detail) + len(d.ECS) + len(d.OTLP)
	}
	return size
}

// Fits reports whether e belongs in this frame. The first entry always does.
func (b *Builder) Fits(e *entry.Entry) bool {
	return b.count == 0 || b.count < MaxEntries && b.size+SizeOf(e) <= FrameSize
}

// Reset empties the builder. It keeps its memory, unless a huge entry has swollen that.
func (b *Builder) Reset() {
	if cap(b.texts) > 2*FrameSize {
		b.texts = nil
	}
	clear(b.requestOf)
	*b = Builder{
		columns:   columns{b.ids[:0], b.numbers[:0], b.heads[:0], b.texts[:0]},
		preceding: preceding{requests: b.requests[:0]}, groups: groups{runs: b.runs[:0]}, requestOf: b.requestOf,
	}
}

// Add adds e, whose identity is origin.
func (b *Builder) Add(e *entry.Entry, origin entry.Origin) {
	if b.count == 0 {
		b.observed = epoch
		b.contexts = table{}
		b.kinds = table{}
	}
	if b.requestOf == nil {
		b.requestOf = map[[16]byte]int{}
	}
	start := len(b.heads)
	b.heads = append(b.heads, 0)
	flags := b.addHead(e, &origin)
	timestamp := b.addTexts(e)
	flags |= b.addNumbers(e, &origin, timestamp)
	b.heads[start] = flags
	b.count++
	b.size += len(b.context) + len(b.kind) + sizeOfTexts(e)
}

func (b *Builder) addHead(e *entry.Entry, origin *entry.Origin) (flags byte) {
	b.kind = appendKind(b.kind[:0], &e.Labels)
	b.heads = b.kinds.appendRef(b.heads, b.kind)
	b.scratch = appendContext(b.scratch[:0], e, origin)
	if !bytes.Equal(b.scratch, b.context) {
		flags |= flagContext
		b.context = append(b.context[:0], b.scratch...)
		b.heads = b.contexts.appendRef(b.heads, b.context)
	}
	// One user's events are most alike, whichever process made them.
	key, _, _ := bytes.Cut(e.Subject, []byte(`pid":`))
	if b.enterGroup(key) {
		flags |= flagGroup
	}
	return flags
}

// addTexts returns the timestamp that the decoder will assume.
func (b *Builder) addTexts(e *entry.Entry) time.Time {
	b.texts = slices.Grow(b.texts, SizeOf(e)) // so that a huge entry does not grow it in steps
	timestamp, isKernel := b.addRaw(e)
	switch isShort := len(e.Raw) <= quote.MaxSize; {
	case e.DetailInRaw && isShort:
		b.addQuoted(e.Subject, opSubject, quote.Subject, e.Raw)
		b.addQuoted(e.Object, opObject, quote.Object, e.Raw)
		b.addText(e.Detail)
	case isKernel && isShort:
		b.values = appendValues(b.values[:0], e.Raw)
		b.addWithValues(e.Subject)
		b.addWithValues(e.Object)
		b.addWithValues(e.Detail)
	default:
		b.addText(e.Subject)
		b.addText(e.Object)
		b.addText(e.Detail)
	}
	if d := e.Derived; d != nil {
		b.addText(d.Detail)
		b.addText(d.ECS)
		b.addText(d.OTLP)
	}
	return timestamp
}

func (b *Builder) addNumbers(e *entry.Entry, origin *entry.Origin, assumed time.Time) (flags byte) {
	if origin.Seq != b.seq+1 {
		flags |= flagSeq
		b.numbers = binary.AppendVarint(b.numbers, int64(origin.Seq-b.seq))
	}
	b.seq = origin.Seq
	if origin.Seq == 0 {
		b.heads = field.Append(b.heads, origin.OwnID)
	}
	if !e.ObservedAt.Equal(b.observed) {
		flags |= flagObserved
		b.numbers = appendTime(b.numbers, e.ObservedAt, b.observed)
		b.observed = e.ObservedAt
	}
	if !e.Timestamp.Equal(assumed) {
		flags |= flagTimestamp
		b.numbers = appendTime(b.numbers, e.Timestamp, assumed)
	}
	return flags
}
