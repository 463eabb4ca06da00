// Package batch reads the entries that a plan asks for, and turns them into a sender's request.
package batch

import (
	"cmp"
	"runtime"

	"github.com/auditfwd/auditfwd/deliver/internal/filter"
	"github.com/auditfwd/auditfwd/deliver/internal/plan"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// bufferSlack is how far beyond the byte limit a buffer may be, and still be used again. A large
// one grows by a quarter at a time, and may be that far.
const bufferSlack = 2 << 20

// Batch is a wire.Batch with the read that it came from.
type Batch struct {
	wire.Batch
	Found plan.Found
	read  plan.Read
	// filtered names the relayed entries that the batch leaves out.
	filtered []entry.Relayed
	// encodedFor is the attempt that Body was made for, if any.
	encodedFor *plan.Attempt
	// resent is the sequence number of the rejected entry that the batch has, if any.
	resent uint64
	framing
}

// size is that of the entries before compression.
func (b *Batch) size() int { return len(b.Lines) + b.framedSize }

// Builder makes one destination's batches. It is for one goroutine.
type Builder struct {
	Spool  *spool.Spool
	NodeID func() string
	Sender wire.Sender
	Filter *filter.Filter
	// OwnEvents means that the destination takes START and STOP, and HasIDs that it can check a sealed spool's entries.
	OwnEvents, HasIDs bool
	MaxBatchBytes     int
	// Turn is shared by all builders, and has room for one value. One is put in while a huge entry is read
	// and encoded, which takes several times the memory that sending it does.
	Turn chan struct{}

	hasTurn bool
	// readers has one for the entries in order, and one for urgent ones. Each keeps its block in memory.
	readers [2]*spool.Reader
	// next is the batch that is filling, or was prepared in advance. The spares have buffers for the one after it.
	next       *Batch
	spare      wire.Batch
	spareFrame *relay.Builder
}

func (bl *Builder) reader(kind plan.Kind, seq uint64) *spool.Reader {
	reader := &bl.readers[0]
	if kind == plan.Urgent {
		reader = &bl.readers[1]
	}
	if *reader == nil {
		*reader = bl.Spool.NewReader(seq)
		(*reader).BeforeLarge(bl.takeTurn)
	}
	(*reader).MoveTo(seq)
	return *reader
}

// New returns an empty batch with the spool id of entry seq.
func (bl *Builder) New(seq uint64) *Batch {
	stream, spare := bl.Spool.StreamOf(seq), bl.spare
	bl.spare = wire.Batch{}
	b := &Batch{Batch: wire.Batch{
		SpoolID: stream.ID, CopiedFrom: stream.CopiedFrom, CopiedAt: stream.First, NodeID: bl.NodeID(), Schema: bl.Sender.Schema(),
		Lines: spare.Lines[:0], Items: spare.Items[:0], Body: spare.Body[:0],
	}}
	if _, isFramed := bl.Sender.(wire.Framed); isFramed {
		b.open = cmp.Or(bl.spareFrame, new(relay.Builder))
		bl.spareFrame = nil
	}
	return b
}

// Detach says that b is to be sent, or given up. It takes back the lines, if Send reads the body instead.
func (bl *Builder) Detach(b *Batch) {
	if b == bl.next {
		bl.next = nil
	}
	bl.recycleFrame(b)
	if len(b.Body) == 0 {
		b.Body = nil
		return
	}
	bl.Recycle(&Batch{Batch: wire.Batch{Lines: b.Lines}})
	b.Lines = nil
}

// Recycle takes back the buffers of a batch that is done with, unless they are far above the usual.
func (bl *Builder) Recycle(b *Batch) {
	if b == nil || b == bl.next || max(cap(b.Lines), cap(b.Body)) > bl.MaxBatchBytes+max(bufferSlack, bl.MaxBatchBytes/4) {
		return
	}
	bl.recycleFrame(b)
	bl.spare.Lines = larger(bl.spare.Lines, b.Lines)
	bl.spare.Items = larger(bl.spare.Items, b.Items)
	bl.spare.Body = larger(bl.spare.Body, b.Body)
}

func (bl *Builder) recycleFrame(b *Batch) {
	if b.open != nil {
		b.open.Reset()
		bl.spareFrame, b.open = b.open, nil
	}
}

func larger[T any](a, b []T) []T {
	if cap(b) > cap(a) {
		return b
	}
	return a
}

// Release lets go of all memory and files. The builder may be used again.
func (bl *Builder) Release() {
	bl.next, bl.spare = nil, wire.Batch{}
	bl.spareFrame = nil
	bl.closeReaders()
}

func (bl *Builder) closeReaders() {
	for _, reader := range bl.readers {
		if reader != nil {
			reader.Close()
		}
	}
	bl.Filter.Release()
}

func (bl *Builder) takeTurn() {
	if !bl.hasTurn {
		bl.Turn <- struct{}{}
		bl.hasTurn = true
	}
}

// dropHuge lets go of the huge entry that was read, if any. Its buffers are collected at once, so that
// the next step reuses their memory; a collection costs far less than encoding the entry does.
func (bl *Builder) dropHuge() {
	if bl.hasTurn {
		bl.closeReaders()
		runtime.GC()
	}
}

// EndTurn lets other builders read a huge entry. It must come before any wait for a destination.
func (bl *Builder) EndTurn() {
	bl.dropHuge()
	if bl.hasTurn {
		bl.hasTurn = false
		<-bl.Turn
	}
}
