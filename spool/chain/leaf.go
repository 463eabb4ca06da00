package chain

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"time"
	"unsafe"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxIdleBuffer is the largest buffer that a Hasher keeps from one entry to the next.
const maxIdleBuffer = 1 << 16

var be = binary.BigEndian

// Leaf is the digest of one entry, without its place.
type Leaf [16]byte

// Hasher makes leaves. Its zero value is ready, and it is for one goroutine.
type Hasher struct {
	hash  hash.Hash
	value canonical
	// origin is what a run of entries shares, so its digest is kept.
	origin    origin
	originSum [sha256.Size]byte
	subjects  subjects
}

type origin struct {
	source, hostname string
	entry.Provenance
}

// Leaf returns the digest of e. It is the same for e and for what a receiver reads back from e's document.
func (h *Hasher) Leaf(e *entry.Entry) Leaf {
	if o := (origin{e.Source, e.Hostname, e.Provenance}); h.hash == nil {
		h.hash = sha256.New()
		h.setOrigin(o)
	} else if o != h.origin {
		h.setOrigin(o)
	}
	c := &h.value
	subject := h.subjects.sum(e.Subject, c)
	c.out = appendTime(appendTime(append(c.out[:0], 'E'), e.ObservedAt), e.Timestamp)
	c.out = append(append(c.out, h.originSum[:]...), subject...)
	// The mapping is signed, or a document could be restated in a version that says less.
	detail, derivation := e.Detail, uint64(e.Mapping)<<1
	if e.DetailInRaw {
		detail = nil
		derivation |= 1
	}
	c.out = binary.AppendUvarint(c.out, derivation)
	c.texts(e.EventType, e.Action, e.Result, string(e.Outcome), e.Operation, e.Category)
	c.json(e.Object)
	c.json(detail)

	h.hash.Reset()
	h.hash.Write(c.out)
	h.hash.Write(e.Raw)
	c.out = h.hash.Sum(c.out[:0])
	leaf := Leaf(c.out)
	if cap(c.out) > maxIdleBuffer {
		*c = canonical{}
	}
	return leaf
}

func (h *Hasher) setOrigin(o origin) {
	h.origin = o
	if o.Input.Name == "" {
		o.Input = entry.Input{} // the full schema leaves all of it out
	}
	c := &h.value
	c.out = append(c.out[:0], 'O')
	c.texts(o.source, o.hostname, o.RunID, o.Input.Name, o.Input.Path, o.Input.Peer)
	c.json(bytesOf(o.OperatorLabels))
	h.originSum = sha256.Sum256(c.out)
}

func appendTime(dst []byte, t time.Time) []byte {
	t = entry.ClampTime(t)
	return be.AppendUint32(be.AppendUint64(dst, uint64(t.Unix())), uint32(t.Nanosecond()))
}

// bytesOf is for reading only.
func bytesOf(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }
