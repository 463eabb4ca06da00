package chain

import (
	"bytes"
	"crypto/sha256"
	"hash/maphash"
)

const (
	// When either limit is reached, all subjects are forgotten.
	maxSubjects, maxSubjectBytes = 1024, 256 << 10
	// knownHeader is what comes before a subject's text: its digest, and its size.
	knownHeader = sha256.Size + 4
)

var subjectSeed = maphash.MakeSeed()

// subjects remembers digests, since a few clients make most of a cluster's requests. What it holds
// lies close together, because a miss of the processor's cache costs as much as hashing 100 bytes.
type subjects struct {
	// slots is a hash table of offsets in known, each that of a text. It is never more than half full.
	slots [2 * maxSubjects]uint32
	count int
	known []byte
}

// sum returns the digest of a subject, which is valid until the next call. It leaves c's output as it was.
func (s *subjects) sum(text []byte, c *canonical) []byte {
	if s.count == maxSubjects || len(s.known) > maxSubjectBytes {
		*s = subjects{known: s.known[:0]}
	}
	slot := maphash.Bytes(subjectSeed, text) % uint64(len(s.slots))
	for ; s.slots[slot] != 0; slot = (slot + 1) % uint64(len(s.slots)) {
		known := s.known[s.slots[slot]-knownHeader:]
		if bytes.Equal(known[knownHeader:][:be.Uint32(known[sha256.Size:])], text) {
			return known[:sha256.Size]
		}
	}
	start := len(c.out)
	c.out = append(c.out, 'S')
	c.json(text)
	sum, at := sha256.Sum256(c.out[start:]), len(s.known)
	c.out, s.known = c.out[:start], append(s.known, sum[:]...)
	if len(text) <= maxIdleBuffer {
		s.known = append(be.AppendUint32(s.known, uint32(len(text))), text...)
		s.slots[slot], s.count = uint32(at+knownHeader), s.count+1
	}
	return s.known[at:][:sha256.Size]
}
