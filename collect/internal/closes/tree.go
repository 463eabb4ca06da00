package closes

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// tree is the watched paths, as they are when the watch begins.
type tree struct {
	roots []string
	// directories has one on each filesystem that holds watched files.
	directories []directory
}

type directory struct {
	path   string
	device uint64
}

func newTree(paths, mountPoints []string) (t tree) {
	for _, path := range paths {
		existing, rest := resolve(path)
		t.roots = append(t.roots, filepath.Join(existing, rest))
		t.addDirectory(existing)
	}
	for _, point := range mountPoints {
		if t.contains(point) {
			t.addDirectory(point)
		}
	}
	return t
}

// resolve follows the links in as much of a path as exists.
func resolve(path string) (existing, rest string) {
	for {
		resolved, err := filepath.EvalSymlinks(path)
		if err == nil || path == "/" {
			return resolved, rest
		}
		path, rest = filepath.Dir(path), filepath.Join(filepath.Base(path), rest)
	}
}

// addDirectory takes a directory, or a file in one. Opening a file for each event would make another event.
func (t *tree) addDirectory(path string) {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) == nil && stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		t.addDirectory(filepath.Dir(path))
		return
	}
	if dir := (directory{path, stat.Dev}); !slices.Contains(t.directories, dir) {
		t.directories = append(t.directories, dir)
	}
}

func (t *tree) contains(path string) bool {
	return slices.ContainsFunc(t.roots, func(root string) bool {
		rest, found := strings.CutPrefix(path, root)
		return found && (rest == "" || rest[0] == '/' || root == "/")
	})
}

// pathOf returns the path of an open file, if it is watched. The file has the name that its closer
// knew it by, which differs from ours in a container or below a bind mount.
func (t *tree) pathOf(fd int) (path string, watched bool) {
	var stat unix.Stat_t
	_ = unix.Fstat(fd, &stat) // without it, only the closer's name is tried
	if path = nameOf(fd, &stat); t.contains(path) {
		return path, true
	}
	handle, _, err := unix.NameToHandleAt(fd, "", unix.AT_EMPTY_PATH)
	if err != nil {
		return "", false
	}
	for _, dir := range t.directories {
		if dir.device != stat.Dev {
			continue
		}
		if path = dir.nameOf(handle, &stat); t.contains(path) {
			return path, true
		}
	}
	return "", false
}

// nameOf returns a file's path in the directory's mount, or "". No descriptor is kept, since it would
// stop the filesystem from being unmounted.
func (d directory) nameOf(handle unix.FileHandle, stat *unix.Stat_t) string {
	mount, err := unix.Open(d.path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return ""
	}
	defer unix.Close(mount)
	fd, err := unix.OpenByHandleAt(mount, handle, unix.O_PATH|unix.O_CLOEXEC)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)
	return nameOf(fd, stat)
}

func nameOf(fd int, stat *unix.Stat_t) string {
	path, _ := os.Readlink("/proc/self/fd/" + strconv.Itoa(fd))
	if stat.Nlink == 0 {
		return strings.TrimSuffix(path, " (deleted)")
	}
	return path
}
