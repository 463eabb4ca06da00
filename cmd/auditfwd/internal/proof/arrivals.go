package proof

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/chain"
)

const (
	// An arrival is stored as seq u64 | seconds u32 | standing u8 | leaf.
	arrivalSize = 8 + 4 + 1 + len(chain.Leaf{})
	chunkSize   = 64 * arrivalSize
	// maxHeldChunks is how many stay in memory before a file is used: half a million entries.
	maxHeldChunks = 1 << 13
)

var le = binary.LittleEndian

// arrival is all that is kept of one copy of an entry.
type arrival struct {
	seq      uint64
	seconds  uint32
	standing standing
	leaf     chain.Leaf
}

func arrivalOf(seq uint64, observed time.Time, how standing, leaf chain.Leaf) arrival {
	return arrival{seq, uint32(min(max(observed.Unix(), 0), math.MaxUint32)), how, leaf}
}

// arrivals is one stream's, until it is judged.
type arrivals struct {
	open    []byte
	held    [][]byte
	offsets []int64
}

// store keeps arrivals. Entries come in any order, so no leaf can be let go before the last has come, and
// a fleet's would not fit in memory beside what reconcile holds. They wait in a temporary file, which has
// no name and no audit text.
type store struct {
	// room is how many more chunks may stay in memory. It goes below zero if the file cannot be written.
	room int
	file *os.File
	size int64
	err  error // of reading
}

func (s *store) add(to *arrivals, a arrival) {
	to.open = append(append(le.AppendUint32(le.AppendUint64(to.open, a.seq), a.seconds), byte(a.standing)), a.leaf[:]...)
	if len(to.open) < chunkSize {
		return
	}
	if s.room == 0 && s.write(to.open) {
		to.offsets, s.size = append(to.offsets, s.size), s.size+int64(chunkSize)
	} else {
		to.held, s.room = append(to.held, slices.Clone(to.open)), s.room-1
	}
	to.open = to.open[:0]
}

func (s *store) write(chunk []byte) (ok bool) {
	if s.file == nil {
		file, err := os.CreateTemp("", "auditfwd-leaves-")
		if err != nil {
			return false
		}
		s.file, _ = file, os.Remove(file.Name())
	}
	_, err := s.file.WriteAt(chunk, s.size)
	return err == nil
}

// drain visits a stream's arrivals, in no order, and forgets them.
func (s *store) drain(from *arrivals, visit func(arrival)) {
	each := func(chunk []byte) {
		for b := range slices.Chunk(chunk, arrivalSize) {
			visit(arrival{le.Uint64(b), le.Uint32(b[8:]), standing(b[12]), chain.Leaf(b[13:])})
		}
	}
	for _, chunk := range append(from.held, from.open) {
		each(chunk)
	}
	chunk := make([]byte, chunkSize)
	for _, offset := range from.offsets {
		if _, err := s.file.ReadAt(chunk, offset); err != nil {
			s.err = cmp.Or(s.err, fmt.Errorf("the entries' digests cannot be read back; set TMPDIR to a directory that works: %w", err))
			break
		}
		each(chunk)
	}
	*from = arrivals{}
}
