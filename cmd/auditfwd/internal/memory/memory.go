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
	// the spool and the workers have let go of their buffers.
	tick       = 12 * time.Second
	quietBytes = 512 << 10
	quietTicks = 2
	// worthBytes is how much must have been allocated for another trim to be worth its collections.
	worthBytes = 2 << 20
)

// Tend tunes the collector unless GOGC does, and gives memory back once started is closed and after
// work, until ctx ends.
func Tend(ctx context.Context, started <-chan struct{}) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
		// It counts as live heap, but is never touched, and so is never resident.
		defer runtime.KeepAlive(make([]byte, headroom*100/gcPercent))
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for trimmed, last, quiet := uint64(0), allocated(), 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-started:
			unmapProgram() // most of what start-up touched is never needed again
			started = nil
			continue
		case <-ticker.C:
		}
		now := allocated()
		if quiet++; now-last >= quietBytes {
			quiet = 0
		}
		if last = now; quiet >= quietTicks && now-trimmed >= worthBytes {
			runtime.GC() // a sync.Pool outlasts one collection
			debug.FreeOSMemory()
			unmapProgram()
			trimmed = now
		}
	}
}

func allocated() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
