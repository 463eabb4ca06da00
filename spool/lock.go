package spool

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

const lockName = "lock"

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
		owner := "another auditfwd"
		text, _ := os.ReadFile(path)
		if pid, err := strconv.Atoi(string(bytes.TrimSpace(text))); err == nil {
			owner += fmt.Sprintf(" (pid %d)", pid)
		}
		err = fmt.Errorf("in use by %s; stop that one, or give this one a spool of its own", owner)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	// The pid only improves a message, so a full disk may refuse it.
	_, _ = file.WriteAt(fmt.Appendf(nil, "%-10d\n", os.Getpid()), 0)
	return file, nil
}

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
