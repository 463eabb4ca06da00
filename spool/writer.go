package spool

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"runtime"
	"sync"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// blocksPerCommit is how much a busy source gathers for one pair of fsyncs.
const blocksPerCommit = 8

// recordBuffers are lent only between a writer's first Add and its Commit, so that idle writers
// hold no memory.
var recordBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Writer gathers one source's entries for a commit. It is for one goroutine.
type Writer struct {
	spool      *Spool
	pending    request
	records    *[]byte
	inBlock    int
	provenance entry.Provenance // of the last record
}

// NewWriter returns a writer whose positions are saved under the source's name.
func (s *Spool) NewWriter(source string) *Writer {
	return &Writer{spool: s, pending: request{source: source}}
}

// Add copies e.
func (w *Writer) Add(e *entry.Entry) {
	if w.records == nil {
		w.records = recordBuffers.Get().(*[]byte)
	}
	var loss entry.Loss
	if e.IsLoss() && json.Unmarshal(e.Raw, &loss) == nil {
		w.pending.losses = append(w.pending.losses, spooledLoss{First: w.pending.count, Loss: loss})
	}
	// The block is cut before the record that would overfill it, which keeps it in zstd's window.
	if w.inBlock > 0 && len(*w.records)+len(e.Raw)+len(e.Detail)+maxLabelSize > w.spool.blockSize {
		w.cutBlock(false)
	}
	var before *entry.Provenance
	if w.inBlock > 0 {
		before = &w.provenance
	}
	*w.records, w.provenance = appendRecord(*w.records, e, before), e.Provenance
	w.inBlock++
	w.pending.count++
}

func (w *Writer) cutBlock(mergeable bool) {
	records := *w.records
	room := len(records)/6 + 64
	if len(records) > largeBlockSize {
		room = len(records) // growing in steps would leave several times that behind
	}
	b := block{count: w.inBlock, packed: w.spool.encoder().EncodeAll(records, make([]byte, 0, room))}
	if mergeable {
		b.records = records
	}
	w.pending.blocks = append(w.pending.blocks, b)
	w.pending.size += int64(len(b.packed))
	if *w.records, w.inBlock = records[:0], 0; cap(records) > largeBlockSize {
		*w.records = nil
		runtime.GC() // so that the commit's copies reuse the memory
	}
}

// Len is the number of entries added since the last commit.
func (w *Writer) Len() int { return int(w.pending.count) }

// Full reports whether it is time to commit. Half of the cap at most goes into one commit, so that
// the next can be gathered while this one is delivered.
func (w *Writer) Full() bool {
	opts := &w.spool.opts
	return len(w.pending.blocks) >= blocksPerCommit || w.pending.size >= opts.SegmentSize/4 ||
		opts.MaxEntries > 0 && w.pending.count >= max(opts.MaxEntries/2, 1)
}

// Commit makes the entries and the position durable together; a nil position keeps the old one. It
// waits while the spool is at its cap or its disk fails. The writer is empty afterwards either way.
func (w *Writer) Commit(ctx context.Context, position json.RawMessage) error {
	if w.inBlock > 0 {
		w.cutBlock(len(*w.records) < w.spool.blockSize/2)
	}
	r := w.pending
	r.position, r.positionSize = bytes.Clone(position), packedSize(position)
	defer w.reset()
	switch {
	case position != nil && !json.Valid(position):
		return errors.New("BUG: a source's position is not JSON")
	case position == nil && r.count == 0:
		return nil
	}
	return w.spool.submit(ctx, &r)
}

func (w *Writer) reset() {
	if w.records != nil {
		recordBuffers.Put(w.records)
	}
	w.records, w.pending = nil, request{source: w.pending.source}
}
