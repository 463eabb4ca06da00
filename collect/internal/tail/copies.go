package tail

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// This file knows a copy that someone made of a log, as audit.log.bak, among the matches of a pattern.
// A copy is a log that begins at its end: what is added to it is read, and its position outlasts the original.

// findCopies returns the paths of the wanted matches that are no logs yet, and copy another match. One
// that may still be being written is taken from wanted, since its end is not known.
func (s *session) findCopies(wanted, matches []match, isLog func(string) bool) (rest []match, copies map[string]bool, waiting bool) {
	copies = map[string]bool{}
	rest = slices.DeleteFunc(wanted, func(m match) bool {
		if isLog(m.path) || !slices.ContainsFunc(matches, m.isCopyOf) {
			return false
		}
		copies[m.path] = true
		growing := !s.env.Once && time.Since(changeTime(m.info)).Abs() < settle
		waiting = waiting || growing
		return growing
	})
	return rest, copies, waiting
}

// isCopyOf reports whether m is named after other, and begins and ends with the bytes that other has there.
func (m match) isCopyOf(other match) bool {
	size := m.info.Size()
	// The name is longer, so no two files are copies of each other.
	if len(m.path) <= len(other.path) || size > other.info.Size() || !strings.HasPrefix(m.path, stemOf(other.path)) ||
		filepath.Dir(m.path) != filepath.Dir(other.path) || os.SameFile(m.info, other.info) {
		return false
	}
	own := endsOf(m.path, size)
	return own != nil && bytes.Equal(own, endsOf(other.path, size))
}

// endsOf returns the first and the last bytes of a file up to size, or nil if they cannot be read.
func endsOf(path string, size int64) []byte {
	const most = 4 << 10
	fd, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer fd.Close()
	n := min(size, most)
	ends := make([]byte, 2*n)
	if _, err := fd.ReadAt(ends[:n], 0); err != nil {
		return nil
	}
	if _, err := fd.ReadAt(ends[n:], size-n); err != nil {
		return nil
	}
	return ends
}
