package find

import (
	"io/fs"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// ID is the same for all names of one file. A new file may get a deleted one's.
type ID struct{ Device, Inode uint64 }

// IDOf returns the file's ID.
func IDOf(info fs.FileInfo) ID {
	stat := info.Sys().(*syscall.Stat_t)
	return ID{stat.Dev, stat.Ino}
}

// ChangeTime is when the file was last written to, renamed or linked.
func ChangeTime(info fs.FileInfo) time.Time {
	return time.Unix(info.Sys().(*syscall.Stat_t).Ctim.Unix())
}

// BirthTime is when the file was made. It is zero where the file system does not keep that.
func BirthTime(path string) time.Time {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BTIME, &stat) != nil || stat.Mask&unix.STATX_BTIME == 0 || stat.Btime.Sec == 0 {
		return time.Time{}
	}
	return time.Unix(stat.Btime.Sec, int64(stat.Btime.Nsec))
}

// Version tells that a file or a directory has not changed. The zero value vouches for nothing.
type Version struct {
	id            ID
	size, changed int64
}

// VersionOf returns the version of a file that had info at the time now, or later. It is zero within a tick
// of the file system's clock after a change, since a second change, or a new file, would then look the same.
func VersionOf(info fs.FileInfo, now time.Time) Version {
	changed, tick := ChangeTime(info), 50*time.Millisecond
	if changed.Nanosecond() == 0 {
		tick = 3 * time.Second
	}
	if now.Sub(changed) < tick {
		return Version{}
	}
	return Version{IDOf(info), info.Size(), changed.UnixNano()}
}

// Holds reports whether the file is as it was when v was taken.
func (v Version) Holds(info fs.FileInfo) bool {
	return v == Version{IDOf(info), info.Size(), ChangeTime(info).UnixNano()}
}
