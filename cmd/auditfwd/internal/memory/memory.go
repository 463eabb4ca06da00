// Package memory keeps the daemon's resident set near what it is using. These are settings of a whole
// process, so an embedder gets none of them.
package memory

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// gcPercent is below Go's 100 because the heap is mostly buffers, and huge entries make it large.
	gcPercent = 40
	// headroom is garbage allowed beyond that, without which a small heap is collected all the time.
	headroom = 2 << 20

	// A process is quiet in a tick in which it allocates under quietBytes. After quietTicks of those,
	// the spool has let go of its buffers.
	tick       = 12 * time.Second
	quietBytes = 512 << 10
	quietTicks = 2
	// worthBytes is how much must have been allocated for another trim to be worth its collections.
	worthBytes = 2 << 20
)

// Tend tunes the collector unless GOGC does, and gives memory back after work, until ctx ends.
func Tend(ctx context.Context) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
		// It counts as live heap, but is never touched, and so is never resident.
		defer runtime.KeepAlive(make([]byte, headroom*100/gcPercent))
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for trims := (schedule{last: allocated()}); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if trims.isDue(allocated()) {
			runtime.GC() // a sync.Pool outlasts one collection
			debug.FreeOSMemory()
		}
	}
}

// schedule decides when memory is given back.
type schedule struct {
	// These many bytes had been allocated at the last tick, and at the last trim.
	last, trimmed uint64
	quiet         int // ticks in a row
}

// isDue is called at each tick. Letting go of a buffer allocates nothing, and a worker does so only
// some time after its last batch, however late that leaves. So a trim also comes whenever the quiet has doubled.
func (s *schedule) isDue(allocated uint64) bool {
	if s.quiet++; allocated-s.last >= quietBytes {
		s.quiet = 0
	}
	s.last = allocated
	doubled := s.quiet > quietTicks && s.quiet&(s.quiet-1) == 0
	due := doubled || s.quiet >= quietTicks && allocated-s.trimmed >= worthBytes
	if due {
		s.trimmed = allocated
	}
	return due
}

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
