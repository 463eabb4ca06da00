package spool

import (
	"crypto/rand"
	"fmt"
	"math"
	"slices"
)

// Stream is a run of entries that share the first part of their ids. A spool begins with one, named
// by its own id. A copy of it goes on under a new one, since the original may have used the same
// sequence numbers for other events.
type Stream struct {
	ID string `json:"id"`
	// It has the sequence numbers from First up to, but not including, End. First is 0 in a spool's
	// own stream, and End is the largest number in the newest.
	First uint64 `json:"first"`
	End   uint64 `json:"-"`
	// CopiedFrom is the id of the stream before, if there was one.
	CopiedFrom string `json:"copied_from"`
}

// StreamOf returns the stream that seq belongs to, or will.
func (s *Spool) StreamOf(seq uint64) Stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	end := uint64(math.MaxUint64)
	for _, stream := range slices.Backward(s.state.Streams) {
		if stream.End = end; stream.First <= seq {
			return stream
		}
		end = stream.First
	}
	return Stream{ID: s.ID(), End: end}
}

// beginStream gives a new id to the entries that are still to come.
func (s *Spool) beginStream() {
	st := s.state
	st.Streams = slices.DeleteFunc(st.Streams, func(stream Stream) bool { return stream.First >= st.Next })
	oldest := st.First
	for _, cursor := range st.Cursors {
		oldest = min(oldest, cursor+1)
	}
	for len(st.Streams) > 1 && st.Streams[1].First <= oldest {
		st.Streams = st.Streams[1:]
	}
	st.Streams = append(st.Streams, Stream{ID: formatID(randomID()), First: st.Next, CopiedFrom: s.StreamOf(st.Next).ID})
}

func randomID() uint64 {
	var random [8]byte
	_, _ = rand.Read(random[:])
	return le.Uint64(random[:])
}

func formatID(id uint64) string { return fmt.Sprintf("%016x", id) }
