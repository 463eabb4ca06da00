package proof

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"slices"
	"time"
	"unsafe"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/spool/chain"
)

// chunkLength is how many arrivals are written at a time.
const chunkLength = 64

// instant is a time in Unix nanoseconds, with those out of range at the ends of the range.
type instant int64

func instantOf(t time.Time) instant { return instant(t.Sub(time.Unix(0, 0))) }

func (i instant) time() time.Time { return time.Unix(0, int64(i)).UTC() }

// arrival is all that is kept of one copy of an entry, in 40 bytes.
type arrival struct {
	// packed is seq<<8 | the index of its standing<<2 | ahead | claims.
	packed   uint64
	observed instant
	// leaf is zero if the copy is not whole enough to give one.
	leaf    chain.Leaf
	outline documents.Outline
}

const (
	claims = 1 // it has a time in the period
	ahead  = 2 // it says that it came ahead of its turn
)

// Beside the reasons of its own, a copy may be in an epoch that is proved or that has a finding, or be a message:
// an unsealed entry of the forwarder's own. The zero value is one that no checkpoint has judged yet.
const chained, proved, reported, message Reason = "", "proved", "reported", "message"

// standings are what can be known of a copy. From Unsealed on, a later one is worse.
var standings = []Reason{chained, proved, reported, Unsealed, message, Imprecise, Added, Shortened, OtherKey, Altered}

func rank(standing Reason) uint64 { return uint64(slices.Index(standings, standing)) }

func (a *arrival) seq() uint64      { return a.packed >> 8 }
func (a *arrival) standing() Reason { return standings[a.packed&0xff>>2] }
func (a *arrival) set(s Reason)     { a.packed = a.packed&^0xfc | rank(s)<<2 }

// arrivals is one stream's, in no order: those in memory, and the offsets of chunks in the file.
type arrivals struct {
	held    []arrival
	offsets []int64
}

// store keeps arrivals. Entries come in any order, so no leaf can be let go before the last has come, and
// a fleet's would not fit in memory. They wait in a temporary file, which has no name and no audit text.
type store struct {
	file *os.File // if it is nil or cannot be written, they stay in memory
	size int64
	err  error // of reading
}

func newStore() store {
	file, err := os.CreateTemp("", "auditfwd-leaves-")
	if err == nil {
		_ = os.Remove(file.Name())
	}
	return store{file: file}
}

func bytesOf(chunk []arrival) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(&chunk[0])), len(chunk)*int(unsafe.Sizeof(chunk[0])))
}

func (s *store) add(to *arrivals, a arrival) {
	to.held = append(to.held, a)
	if len(to.held)%chunkLength != 0 {
		return
	}
	kept := len(to.held) - chunkLength
	if n, err := s.file.WriteAt(bytesOf(to.held[kept:]), s.size); err == nil {
		to.held, to.offsets = to.held[:kept], append(to.offsets, s.size)
		s.size += int64(n)
	}
}

// drain returns a stream's arrivals in order, without repeats, and forgets them.
func (s *store) drain(from *arrivals) []arrival {
	all := make([]arrival, len(from.offsets)*chunkLength+len(from.held))
	copy(all[len(from.offsets)*chunkLength:], from.held)
	for i, offset := range from.offsets {
		if _, err := s.file.ReadAt(bytesOf(all[i*chunkLength:][:chunkLength]), offset); err != nil {
			s.err = fmt.Errorf("the entries' digests cannot be read back; set TMPDIR to a directory that works: %w", err)
		}
	}
	*from = arrivals{}
	slices.SortFunc(all, func(a, b arrival) int {
		return cmp.Or(cmp.Compare(a.packed, b.packed), bytes.Compare(a.leaf[:], b.leaf[:]))
	})
	return slices.Compact(all)
}
