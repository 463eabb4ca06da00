package spool

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

// hangLimit is far above what a slow memory card needs for a commit.
const hangLimit = 10 * time.Second

var errHung = fmt.Errorf("the disk has not answered for %s; see the kernel's log", hangLimit)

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
