package spool

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// blocksPerCommit is how much a busy source gathers for one pair of fsyncs.
	blocksPerCommit = 8
	// leanStart is how much of a commit of quick blocks is made lean, since it may turn out to be a small
	// one, which ends in a dense block.
	leanStart = 64 << 10
	// maxQuickGathering is how long a quick block may take to fill. With slower entries the CPU that it
	// saves is nothing, and the flash that it wears is most of the cost.
	maxQuickGathering = time.Second
)

// builders are lent only between a writer's first Add and its Commit, so that idle writers hold no memory.
var builders = sync.Pool{New: func() any { return new(recordBuilder) }}

// Writer gathers one source's entries for a commit. It is for one goroutine.
type Writer struct {
	spool   *Spool
	pending request
	// The block that is being gathered.
	builder *recordBuilder
	codec   codec
	began   time.Time
}

// NewWriter returns a writer whose positions are saved under the source's name.
func (s *Spool) NewWriter(source string) *Writer {
	return &Writer{spool: s, pending: request{source: source}}
}

// Add copies e.
func (w *Writer) Add(e *entry.Entry) {
	if w.builder == nil {
		w.builder = builders.Get().(*recordBuilder)
	}
	if e.IsLoss() {
		var loss entry.Loss // on the heap, so not for every entry
		if json.Unmarshal(e.Raw, &loss) == nil {
			w.pending.losses = append(w.pending.losses, spooledLoss{First: w.pending.count, Loss: retold(loss, &e.Origin)})
		}
	}
	// The block is cut before the record that would overfill it, which keeps it in zstd's window.
	b, size := w.builder, len(e.Raw)+len(e.Subject)+len(e.Object)+len(e.Detail)+maxLabelSize
	if b.count > 0 && b.size()+size > w.spool.blockSize(w.codec) {
		w.cutBlock()
	}
	if b.count == 0 {
		w.codec, w.began = w.spool.chooseCodec(), e.ObservedAt
	} else if e.ObservedAt.Sub(w.began) > maxQuickGathering {
		w.codec = dense
	}
	if need, whole := len(b.texts)+size, w.spool.blockSize(w.codec); need > cap(b.texts) && need > leanStart {
		b.texts = slices.Grow(b.texts, max(need, whole)-len(b.texts)) // at once, and not in steps
	}
	chained := w.spool.opts.Sealing != nil && !w.pending.isCheckpoint
	if chained {
		w.pending.leaves = append(w.pending.leaves, b.leaf(e))
		w.pending.observed.widen(e.ObservedAt)
	}
	b.add(e, w.codec == dense || len(w.pending.blocks) == 0 && b.size() < leanStart, chained || e.Sealed)
	w.pending.count++
	// If the next is unlikely to fit, a commit that Full asks for should not have to take it alone.
	if b.size()+2*b.size()/b.count > w.spool.blockSize(w.codec) {
		w.cutBlock()
	}
}

// retold returns a loss as this spool would state it, if its notice were lost in turn. Another node's
// sequence numbers must not pass for this spool's.
func retold(loss entry.Loss, origin *entry.Origin) entry.Loss {
	if !origin.IsRelayed() {
		return loss
	}
	// Only losses of one reason merge, so reasons that a sender made up would fill the state.
	known := []entry.Reason{entry.Evicted, entry.Corrupt, entry.Rejected, entry.Truncated, entry.FileGone, entry.KernelOverflow, entry.NotRunning}
	if !slices.Contains(known, loss.Reason) {
		loss.Reason = entry.Evicted
	}
	return entry.Loss{
		Reason: loss.Reason, Count: loss.Count, OutageStart: loss.OutageStart, OutageEnd: loss.OutageEnd,
		Note: fmt.Sprintf("node %s declared this loss in %s", origin.NodeID, origin.ID()),
	}
}

func (w *Writer) cutBlock() {
	b := w.builder
	if b.size() > quickBlockSize {
		w.codec = dense // quick would need a second buffer as large
	}
	cut := w.spool.codecs.pack(w.codec, b.records)
	w.pending.blocks = append(w.pending.blocks, cut)
	w.pending.size += int64(len(cut.packed()))
	if b.reset(); cap(b.texts)+cap(b.heads) > largeBlockSize {
		b.records = records{}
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
	r := w.take()
	r.position, r.positionSize = bytes.Clone(position), packedSize(position)
	switch in := scan.New(position); {
	case position != nil && (in.Value() == nil || !in.Done()):
		return errors.New("BUG: a source's position is not JSON")
	case position == nil && r.count == 0:
		return nil
	}
	err := w.spool.submit(ctx, r)
	for _, b := range r.blocks {
		b.recycle()
	}
	return err
}

// take returns what was added, and leaves the writer empty.
func (w *Writer) take() *request {
	switch b := w.builder; {
	case b == nil || b.count == 0:
	case len(w.pending.blocks) == 0 && b.size() < w.spool.blockSize(dense)/2:
		w.pending.small, w.pending.size = b.clone(), int64(b.size())
	default:
		w.cutBlock()
	}
	r := w.pending
	if w.builder != nil {
		w.builder.reset()
		builders.Put(w.builder)
	}
	w.builder, w.pending = nil, request{source: r.source}
	return &r
}
