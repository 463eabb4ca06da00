package proof

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"slices"
	"time"
	"unsafe"

	"github.com/auditfwd/auditfwd/spool/chain"
)

const (
	chunkLength = 64
	// maxHeldChunks is how many stay in memory before a file is used: a quarter of a million entries.
	maxHeldChunks = 1 << 12
)

// instant is a time in Unix nanoseconds, with those out of range at the ends of the range.
type instant int64

func instantOf(t time.Time) instant { return instant(t.Sub(time.Unix(0, 0))) }

func (i instant) time() time.Time { return time.Unix(0, int64(i)).UTC() }

// standing is what is known of one copy of an entry.
type standing uint8

const (
	chained standing = iota // it has a leaf, which no checkpoint has judged yet
	proved
	reported // it is in an epoch that has a finding
	unsealed
	message // it is one of the forwarder's own, and unsealed
	shortened
	imprecise
	added
	foreign // it is a checkpoint of a key that was not given
	altered
)

// arrival is all that is kept of one copy of an entry, in 32 bytes.
type arrival struct {
	// packed is seq<<8 | standing<<3 | respelt | ahead | claims.
	packed   uint64
	observed instant
	leaf     chain.Leaf
}

const (
	claims  = 1 // it has a time in the period
	ahead   = 2 // it says that it came ahead of its turn
	respelt = 4 // the store seems to have changed a number or a time within its leaf
)

func (a *arrival) seq() uint64        { return a.packed >> 8 }
func (a *arrival) standing() standing { return standing(a.packed) >> 3 }
func (a *arrival) set(s standing)     { a.packed = a.packed&^0xf8 | uint64(s)<<3 }

// arrivals is one stream's, in no order.
type arrivals struct {
	open    []arrival
	held    [][]arrival
	offsets []int64
}

// store keeps arrivals. Entries come in any order, so no leaf can be let go before the last has come, and
// a fleet's would not fit in memory. They wait in a temporary file, which has no name and no audit text.
type store struct {
	// room is how many more chunks may stay in memory. It goes below zero if the file cannot be written.
	room int
	file *os.File
	size int64
	err  error // of reading
}

func bytesOf(chunk []arrival) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&chunk[0])), len(chunk)*int(unsafe.Sizeof(chunk[0])))
}

func (s *store) add(to *arrivals, a arrival) {
	if to.open = append(to.open, a); len(to.open) < chunkLength {
		return
	}
	if chunk := bytesOf(to.open); s.room == 0 && s.write(chunk) {
		to.offsets = append(to.offsets, s.size)
		s.size += int64(len(chunk))
	} else {
		to.held = append(to.held, slices.Clone(to.open))
		s.room--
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

// drain returns a stream's arrivals in order, without repeats, and forgets them.
func (s *store) drain(from *arrivals) []arrival {
	all := make([]arrival, len(from.offsets)*chunkLength, (len(from.offsets)+len(from.held)+1)*chunkLength)
	for i, offset := range from.offsets {
		if _, err := s.file.ReadAt(bytesOf(all[i*chunkLength:][:chunkLength]), offset); err != nil {
			s.err = fmt.Errorf("the entries' digests cannot be read back; set TMPDIR to a directory that works: %w", err)
		}
	}
	for _, chunk := range append(from.held, from.open) {
		all = append(all, chunk...)
	}
	*from = arrivals{}
	slices.SortFunc(all, func(a, b arrival) int {
		if a.packed != b.packed {
			return cmp.Compare(a.packed, b.packed)
		}
		return bytes.Compare(a.leaf[:], b.leaf[:])
	})
	return slices.Compact(all)
}
