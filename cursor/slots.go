package cursor

import (
	"errors"
	"io"
	"os"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

var errNoSlot = errors.New("the record has no slot that is large enough")

// slots is the two places that one name's updates go to in turn, so that a write which a power cut
// tears leaves the record before it whole. They are allocated in advance, and so work on a full disk.
type slots struct {
	offset, size int64
	next         int64 // 0 or 1
}

// appendSlots opens the file at path, and gives each name slots with room for its record to grow.
// It returns nil if it cannot.
func appendSlots(path string, recordSizes map[string]int) (*os.File, map[string]*slots) {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil, nil
	}
	all := map[string]*slots{}
	end, err := file.Seek(0, io.SeekEnd)
	page := make([]byte, boltfile.PageSize)
	for name, size := range recordSizes {
		s := &slots{offset: end, size: onDisk(int64(size)) + boltfile.PageSize}
		all[name] = s
		// A page at a time: the kernel caches a larger write as one unit, and writes all of it back for any change.
		for ; err == nil && end < s.offset+2*s.size; end += boltfile.PageSize {
			_, err = file.Write(page)
		}
	}
	if err != nil {
		_ = file.Close()
		return nil, nil
	}
	return file, all
}

func (s *slots) write(file *os.File, frame []byte) error {
	if s == nil || int64(len(frame)) > s.size {
		return errNoSlot
	}
	_, err := file.WriteAt(frame, s.offset+s.next*s.size)
	s.next = 1 - s.next
	return err
}
