package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"
)

// hangLimit is far above what a slow memory card needs for a commit.
const hangLimit = 10 * time.Second

var errHung = fmt.Errorf("the disk has not answered for %s; see the kernel's log", hangLimit)

// placeCheckInterval is how often an idle spool looks whether its directory is still there.
const placeCheckInterval = 10 * time.Second

// checkPlace returns an error if the directory no longer holds the lock that this process took.
func (s *Spool) checkPlace() error {
	held, heldErr := s.lock.Stat()
	there, err := os.Stat(s.path(lockName))
	if errors.Is(err, fs.ErrNotExist) || err == nil && heldErr == nil && !os.SameFile(held, there) {
		return fmt.Errorf("spool %s was removed or replaced while in use, with what it held; start the forwarder again", s.dir)
	}
	return nil
}

var errChanged = errors.New("was changed by another program")

// statSame describes the file that was just written, which was known as before, if that is not nil.
// One that someone has removed or replaced still takes writes, and keeps none.
func statSame(path string, before fs.FileInfo) (fs.FileInfo, error) {
	now, err := os.Stat(path)
	if err == nil && before != nil && !os.SameFile(before, now) {
		return nil, fmt.Errorf("%s %w", path, errChanged)
	}
	return now, err
}

// leaveChangedFiles finishes the segment unless it and its journal are as the last commit left them.
// Each write builds on the ones before, so nothing added to such a file could be read. The journal's
// entries are in memory, and go to the next segment.
func (s *Spool) leaveChangedFiles() {
	for _, left := range [...]fs.FileInfo{s.activeInfo, s.journal.info} {
		if left == nil {
			continue
		}
		now, err := statSame(s.path(left.Name()), left)
		if err != nil || now.Size() != left.Size() || !now.ModTime().Equal(left.ModTime()) {
			s.opts.Logger.Warn("spool file was changed or removed by another program; going on in a new one", "file", left.Name())
			s.finishSegment()
			return
		}
	}
}

// abandon commits nothing more, and returns when the spool is closed.
func (s *Spool) abandon(cause error) {
	s.requeue(nil, cause)
	if s.opts.Gone != nil {
		s.opts.Gone(cause)
	}
	<-s.closing
}

func isDiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func (s *Spool) logFault(err error) {
	s.faultLog.Do(func() { s.opts.Logger.Error("spool cannot be written; sources wait until it can", "error", err) })
}

// watchForHang shows a fault from hangLimit on, until answered is called. A disk that hangs gives no
// error, and its calls cannot be given up, so the spool would otherwise look well.
func (s *Spool) watchForHang() (answered func()) {
	shown := make(chan struct{})
	timer := time.AfterFunc(hangLimit, func() {
		s.setHang(errHung)
		close(shown)
		s.logFault(errHung)
	})
	return func() {
		if !timer.Stop() {
			<-shown
			s.setHang(nil)
		}
	}
}

func (s *Spool) setHang(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hang = err
	s.announceLocked()
}
