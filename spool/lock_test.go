package spool

import (
	"syscall"
	"testing"
)

func TestClosingReleasesTheLockThoughAForkedChildSharesIt(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir, Options{})
	if err != nil {
		t.Fatal(err)
	}
	shared, err := syscall.Dup(int(s.lock.Fd()))
	if err != nil || !InUse(dir) {
		t.Fatal("not locked: ", err)
	}
	defer syscall.Close(shared)
	if err := s.Close(); err != nil || InUse(dir) {
		t.Error("still locked: ", err)
	}
}
