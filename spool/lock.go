package spool

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	lockName     = "lock"
	stoppingMark = "stopping"
)

// InUseError is returned by Open for a spool that another process holds.
type InUseError struct {
	PID int // 0 if it is not known
	// Stopping means that the holder has begun to shut down.
	Stopping bool
}

func (e *InUseError) Error() string {
	owner := "another auditfwd"
	if e.PID != 0 {
		owner += fmt.Sprintf(" (pid %d)", e.PID)
	}
	return "in use by " + owner + "; stop that one, or give this one a spool of its own"
}

// lockDir takes a lock on the open file description. Unlike flock's, such a lock can be tested
// without taking it, so a reading command never makes a starting daemon fail.
func lockDir(dir string) (*os.File, error) {
	path := filepath.Join(dir, lockName)
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	err = unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK})
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		text := readText(path)
		pid, _, _ := strings.Cut(text, " ")
		inUse := &InUseError{Stopping: strings.HasSuffix(text, stoppingMark)}
		inUse.PID, _ = strconv.Atoi(pid)
		err = inUse
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	signLock(file, "")
	return file, nil
}

// signLock only informs other processes, so a full disk may refuse it.
func signLock(file *os.File, mark string) {
	_, _ = file.WriteAt(fmt.Appendf(nil, "%-10d %-*s\n", os.Getpid(), len(stoppingMark), mark), 0)
}

// Stopping tells a process that wants the spool that it will soon be free.
func (s *Spool) Stopping() { signLock(s.lock, stoppingMark) }

// unlock does not leave it to closing: a child that is between fork and exec shares the lock.
func unlock(file *os.File) error {
	if file == nil {
		return nil
	}
	return errors.Join(unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK}), file.Close())
}

// InUse reports whether a process has the spool in dir open for writing.
func InUse(dir string) bool {
	file, err := os.Open(filepath.Join(dir, lockName))
	if err != nil {
		return false
	}
	defer file.Close()
	lock := unix.Flock_t{Type: unix.F_RDLCK}
	return unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}
