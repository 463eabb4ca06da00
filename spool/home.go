package spool

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// writeLag is far above the time between stamping a head and writing it.
const writeLag = time.Second

// home is the file and the machine in which a head was written. Copying files changes the first, and
// cloning a disk the second. A wrong verdict of "copy" only starts a new id, while the opposite one
// would reuse ids, so doubt counts as a copy.
type home struct {
	Inode uint64 `json:"inode"`
	Born  int64  `json:"born,omitempty"` // in Unix nanoseconds, where the file system keeps it
	// Machine and Board are digests. Either is empty where the process cannot read it.
	Machine string `json:"machine,omitempty"`
	Board   string `json:"board,omitempty"`
	// Written is the kernel's time, as files get it, in Unix nanoseconds. It is 0 in a head that was
	// renamed after the write.
	Written int64 `json:"written,omitempty"`
}

func readText(path string) string {
	text, _ := os.ReadFile(path)
	return string(bytes.TrimSpace(text))
}

// digestOf keeps the machine's own ids, which are confidential, out of exports.
func digestOf(paths ...string) string {
	for _, path := range paths {
		if text := readText(path); text != "" {
			return fmt.Sprintf("%.6x", sha256.Sum256([]byte("auditfwd "+text)))
		}
	}
	return ""
}

func homeOf(path string) home {
	h := home{
		Machine: digestOf("/etc/machine-id"),
		Board:   digestOf("/sys/class/dmi/id/product_uuid", "/proc/device-tree/serial-number"),
	}
	var stat unix.Stat_t
	if unix.Stat(path, &stat) == nil {
		h.Inode = stat.Ino
	}
	var more unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BTIME, &more) == nil && more.Mask&unix.STATX_BTIME != 0 {
		h.Born = time.Unix(more.Btime.Sec, int64(more.Btime.Nsec)).UnixNano()
	}
	return h
}

func kernelTime() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_REALTIME, &now)
	return now.Nano()
}

// differ reports whether two values are both known, and unequal.
func differ[T comparable](a, b T) bool {
	var unknown T
	return a != unknown && b != unknown && a != b
}

// isCopy reports whether the head at path, which holds st, was put there by anyone but its writer.
// upgrading means that the spool has format 1, whose heads name no home.
func isCopy(path string, st *state, upgrading bool) bool {
	now := homeOf(path)
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return true
	}
	was, modified, changed := st.Home, stat.Mtim.Nano(), stat.Ctim.Nano()
	switch {
	case was == nil:
		return !upgrading || modified < now.Born // as a copy that keeps times leaves it
	case differ(was.Inode, now.Inode), differ(was.Born, now.Born), differ(was.Machine, now.Machine), differ(was.Board, now.Board):
		return true
	case st.Clean || was.Written == 0 || st.Boot != bootID():
		return false // after a power cut, a file's times may be newer than its bytes
	}
	// It is the file of a run that was killed, unless a backup of that run was written over it.
	return changed != modified || time.Duration(changed-was.Written) > writeLag
}
