package spool

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

const (
	headName = "head"
	// headReserve is allocated at once, so that a full disk still has room for the head.
	headReserve = 4 * boltfile.PageSize
	// maxHeadSize keeps a position that holds a huge unfinished event from being on disk twice.
	maxHeadSize = 64 * boltfile.PageSize
)

var bootID = sync.OnceValue(func() string { return readText("/proc/sys/kernel/random/boot_id") })

// errPositionsNotInHead means that the head holds everything but the positions.
var errPositionsNotInHead = errors.New("no room for the source positions in the spool's head")

// head is the open file that holds the second copy of the state. It is for one goroutine.
type head struct {
	file *os.File
	home home
	// placed is unset until the file has the head's name. Renaming it changes its times.
	placed bool
	size   int64
}

func openHead(path string) (*head, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	h := &head{file: file, home: homeOf(path), placed: filepath.Base(path) == headName}
	if h.size, err = file.Seek(0, io.SeekEnd); err == nil && h.size < headReserve {
		_, err = file.Write(make([]byte, headReserve-h.size))
		h.size = headReserve
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return h, nil
}

// write overwrites the head with st.
func (h *head) write(st *state, id uint64, durable bool) error {
	stamped := *st
	if stamped.Boot, stamped.Home = bootID(), new(h.home); h.placed {
		stamped.Home.Written = kernelTime()
	}
	var partial error
	var err error
	if frame := stamped.frame(id); len(frame) > maxHeadSize || h.overwrite(frame) != nil {
		stamped.Positions, partial = nil, errPositionsNotInHead
		err = h.overwrite(stamped.frame(id))
	}
	if err == nil && durable {
		err = h.file.Sync()
	}
	return cmp.Or(err, partial)
}

func (h *head) overwrite(frame []byte) error {
	n, err := h.file.WriteAt(frame, 0)
	h.size = max(h.size, int64(n))
	if need := max(int64(len(frame)), headReserve); err == nil && h.size > 2*need && h.file.Truncate(need) == nil {
		h.size = need
	}
	return err
}

func (h *head) close() error {
	if h == nil {
		return nil
	}
	return h.file.Close()
}

// renewHead writes st durably to a new file that takes the head's place, so that no earlier copy of
// the head passes for this one. On a full disk the old file is overwritten.
func (s *Spool) renewHead(st *state) (err error) {
	path := s.path(headName)
	temp := path + boltfile.TempSuffix
	_ = os.Remove(temp)
	fresh, err := openHead(temp)
	if err == nil {
		err = fresh.write(st, s.id, true)
	}
	if err == nil {
		err = s.replaceHead(temp)
	}
	if err == nil {
		_, s.head, fresh.placed = s.head.close(), fresh, true
		if !st.Clean {
			_ = s.head.write(st, s.id, false) // with its time, now
		}
		return boltfile.Sync(s.dir)
	}
	_, _ = fresh.close(), os.Remove(temp)
	if s.head == nil {
		if s.head, err = openHead(path); err != nil {
			return err
		}
	}
	return s.head.write(st, s.id, true)
}

// replaceHead renames temp to the head. If the old head lives on under another name, as in a backup
// made of hard links, it is the very file that it names, so it is made to name none.
func (s *Spool) replaceHead(temp string) error {
	path := s.path(headName)
	st, _ := s.readHead()
	old, _ := os.OpenFile(path, os.O_WRONLY, 0)
	defer old.Close()
	if err := os.Rename(temp, path); err != nil {
		return err
	}
	var stat unix.Stat_t
	if st != nil && unix.Fstat(int(old.Fd()), &stat) == nil && stat.Nlink > 0 {
		st.Home = nil
		_, _ = old.WriteAt(st.frame(s.id), 0)
	}
	return nil
}

// readHead returns nil if the head is missing or damaged.
func (s *Spool) readHead() (*state, error) {
	// A read can overlap a write by the running process, and must not take that for damage.
	for try := 1; ; try++ {
		st, err := s.readHeadOnce()
		if st != nil || err != nil || !s.readOnly || try == 5 {
			return st, err
		}
		time.Sleep(time.Millisecond)
	}
}

func (s *Spool) readHeadOnce() (*state, error) {
	data, err := os.ReadFile(s.path(headName))
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.EIO) {
		return nil, err
	}
	if payload, ok := boltfile.Payload(data); ok {
		return parseState(payload, s.id), nil
	}
	return nil, nil
}
