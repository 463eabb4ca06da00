package relay

import (
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"
)

// keepSpare is a little above the default report_interval.
const keepSpare = 20 * time.Second

// spare keeps one encoder of a level while it is in use now and then. A sync.Pool would keep one for
// each processor, and make them anew after each few collections.
type spare struct {
	level  zstd.EncoderLevel
	window int

	mu     sync.Mutex
	held   *zstd.Encoder
	expiry *time.Timer
}

func (s *spare) take() *zstd.Encoder {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.held
	s.held = nil
	return e
}

func (s *spare) get() *zstd.Encoder {
	if e := s.take(); e != nil {
		return e
	}
	// With less memory the library moves its whole window for each block, once a frame has outgrown that.
	lowMemory := s.window >= FrameSize
	return must(zstd.NewWriter(nil, zstd.WithEncoderLevel(s.level), zstd.WithWindowSize(s.window),
		zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false), zstd.WithLowerEncoderMem(lowMemory), zstd.WithAllLitEntropyCompression(true)))
}

func (s *spare) put(e *zstd.Encoder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held = e
	if s.expiry == nil {
		s.expiry = time.AfterFunc(keepSpare, func() { s.take() })
	}
	s.expiry.Reset(keepSpare)
}
