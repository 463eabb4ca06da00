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
	held   *encoder
	expiry *time.Timer
}

func (s *spare) take() *encoder {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.held
	s.held = nil
	return e
}

func (s *spare) get() *encoder {
	if e := s.take(); e != nil {
		return e
	}
	return &encoder{zstd: must(zstd.NewWriter(nil, zstd.WithEncoderLevel(s.level), zstd.WithWindowSize(s.window),
		zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false), zstd.WithLowerEncoderMem(true), zstd.WithAllLitEntropyCompression(true)))}
}

func (s *spare) put(e *encoder) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held = e
	if s.expiry == nil {
		s.expiry = time.AfterFunc(keepSpare, func() { s.take() })
	}
	s.expiry.Reset(keepSpare)
}
