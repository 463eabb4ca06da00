package cursor

import (
	"errors"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

var errNoSlot = errors.New("the record has no slot that is large enough")

// slots is the two places that one name's updates go to in turn, so that a write which a power cut
// tears leaves the record before it whole. They are allocated in advance, and so work on a full disk.
type slots struct {
	offset, size int64
	next         int64 // 0 or 1
	sector       int   // the unit of a write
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
	sector := writeDirectly(file)
	for _, s := range all {
		s.sector = sector
	}
	return file, all
}

// writeDirectly has writes to file bypass the page cache, which would write a whole page for a record
// that fills a sector or two. It returns the unit of a write, which is 1 if the kernel offers no direct ones.
func writeDirectly(file *os.File) (sector int) {
	var stat unix.Statx_t
	err := unix.Statx(int(file.Fd()), "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat)
	if err != nil || stat.Dio_offset_align == 0 || max(stat.Dio_offset_align, stat.Dio_mem_align) > boltfile.PageSize {
		return 1
	}
	if _, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, unix.O_DIRECT); err != nil {
		return 1
	}
	return int(stat.Dio_offset_align)
}

// pageAligned returns so many zeros at an address that suits a direct write.
func pageAligned(size int) []byte {
	buffer := make([]byte, size+boltfile.PageSize)
	skip := -uintptr(unsafe.Pointer(&buffer[0])) % boltfile.PageSize
	return buffer[skip:][:size]
}

func (s *slots) write(file *os.File, frame []byte) error {
	if s == nil || int64(len(frame)) > s.size {
		return errNoSlot
	}
	sectors := pageAligned((len(frame) + s.sector - 1) / s.sector * s.sector)
	copy(sectors, frame)
	_, err := file.WriteAt(sectors, s.offset+s.next*s.size)
	s.next = 1 - s.next
	return err
}
