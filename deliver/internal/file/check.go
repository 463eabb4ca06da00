package file

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/config"
)

const pathRemedy = "set path to a file in an existing directory, which the forwarder's user may read and write"

// checkPath opens nothing: closing a pipe would end its reader.
func checkPath(path string) config.Finding {
	if path == standardOutput {
		return config.Finding{Check: "file", OK: true, Detail: "standard output"}
	}
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return checkRegular(path, directoryOf(path), unix.W_OK|unix.X_OK)
	case err != nil:
	case info.Mode().IsRegular():
		return checkRegular(path, path, unix.R_OK|unix.W_OK)
	case info.IsDir():
		err = fmt.Errorf("%s is a directory", path)
	case info.Mode()&(fs.ModeNamedPipe|fs.ModeDevice) == 0:
		err = fmt.Errorf("%s is a socket, or something else that cannot be opened", path)
	default:
		err = access(path, unix.W_OK)
	}
	if err != nil {
		return config.Finding{Check: "file", Detail: err.Error(), Remedy: pathRemedy}
	}
	return config.Finding{
		Check: "file", OK: true, Detail: "could not tell whether anything keeps what is written, since " + path + " is a pipe or a device",
		Remedy: "see that its reader runs, or use a regular file",
	}
}

// checkRegular judges a file by place, which is itself or the directory that it will be made in.
func checkRegular(path, place string, mode uint32) config.Finding {
	var disk unix.Statfs_t
	if err := cmp.Or(access(place, mode), unix.Statfs(place, &disk)); err != nil {
		return config.Finding{Check: "file", Detail: err.Error(), Remedy: pathRemedy}
	}
	switch {
	case disk.Blocks == 0:
		return config.Finding{
			Check: "file", OK: true, Detail: "could not tell whether " + path + " can be written, since its file system has no size", Remedy: "use a file on a disk",
		}
	case disk.Bfree == 0 || disk.Bavail == 0 && os.Geteuid() != 0:
		return config.Finding{Check: "file", Detail: "the disk of " + path + " is full", Remedy: "free some space; entries wait in the spool meanwhile"}
	}
	return config.Finding{Check: "file", OK: true, Detail: path + " can be written"}
}

// directoryOf returns where a file that does not exist would be made, which a link may decide.
func directoryOf(path string) string {
	for {
		dir, _ := filepath.Split(path) // not cleaned, since ".." may follow a link
		target, err := os.Readlink(path)
		if err != nil {
			return cmp.Or(dir, ".")
		}
		if path = target; !filepath.IsAbs(target) {
			path = dir + target
		}
	}
}

func access(path string, mode uint32) error {
	if err := unix.Access(path, mode); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
