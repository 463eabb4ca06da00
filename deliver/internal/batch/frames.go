package batch

import (
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// framing is how the batch of a wire.Framed sender fills. Each frame is compressed as soon as it is
// full, so a batch that fills a long link takes little more memory than its bytes on the wire.
type framing struct {
	open *relay.Builder
	full []relay.Frame
	// first is the index of the open frame's first entry.
	first int
	// framedSize is that of all entries, and took how long the full frames took to compress.
	framedSize int
	took       time.Duration
}

func (b *Batch) addToFrame(e *entry.Entry, here schema.Origin) {
	if !b.open.Fits(e) {
		start := time.Now()
		b.full = append(b.full, b.openFrame())
		b.took += time.Since(start)
		b.open.Reset()
		b.first = len(b.Seqs)
	}
	b.open.Add(e, identity(e, here))
	b.Seqs = append(b.Seqs, e.Seq)
	b.framedSize += relay.SizeOf(e)
}

// openFrame names the frame by its place in this spool. A replay has another tag, so a hub does not take it for a resend.
func (b *Batch) openFrame() relay.Frame {
	return b.open.Frame(fmt.Sprintf("%s:%d:%s", b.SpoolID, b.Seqs[b.first], b.Tag), b.Best)
}

// setFrames leaves the last frame open, since a batch that was prepared in advance may yet get a heartbeat.
func (b *Batch) setFrames() (size int) {
	b.Frames = append(slices.Clip(b.full), b.openFrame())
	for _, frame := range b.Frames {
		size += len(frame.Packed)
	}
	return size
}

// identity returns e's origin as the next hub is to have it.
func identity(e *entry.Entry, here schema.Origin) entry.Origin {
	if !e.Origin.IsRelayed() {
		return entry.Origin{NodeID: here.NodeID, SpoolID: here.SpoolID, Seq: e.Seq, OwnID: here.OwnID, Ahead: here.Ahead}
	}
	origin := e.Origin
	origin.Ahead = origin.Ahead || here.Ahead
	return origin
}
