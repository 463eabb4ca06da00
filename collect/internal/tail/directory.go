package tail

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// member is one of a log's files, as a scan found it.
type member struct {
	path string
	name backupName // zero for the live file
	info fs.FileInfo
	head fingerprint
	err  error // why the head is unknown
	// damage is set if the file is compressed and yields no text. It is known only in the scan that opens it.
	damage error
	// held keeps the file readable whatever becomes of its name. Only the queue sets it.
	held *os.File
}

// open returns errChanged if the name has passed to another file since the scan, or the file has other text.
func (m *member) open() (*file, error) {
	if m.err != nil {
		return nil, m.err
	}
	f, err := m.reopen()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errChanged
	case err != nil:
		return nil, err
	case !os.SameFile(f.info, m.info) || !f.startsWith(m.head):
		f.close()
		return nil, errChanged
	}
	return f, nil
}

func (m *member) reopen() (*file, error) {
	if m.held == nil {
		return openFile(m.path)
	}
	fd, err := unix.FcntlInt(m.held.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: m.path, Err: err}
	}
	return newFile(os.NewFile(uintptr(fd), m.path))
}

func (m *member) hasText() bool { return m.head.Size > 0 || m.err != nil }

func (m *member) isBackup() bool { return m.name.name != "" }

// startsWith reports whether the file has the given head, or had it when it was shorter.
func (m *member) startsWith(head fingerprint) bool {
	same, _ := m.compareHead(head) // a file that has just changed is not known to
	return same
}

func (m *member) compareHead(head fingerprint) (same bool, err error) {
	if head.Size == 0 || m.head.Size <= head.Size {
		return head.Size > 0 && m.head == head, nil
	}
	f, err := m.open()
	if err != nil {
		return false, err
	}
	defer f.close()
	return f.startsWith(head), nil
}

// listing is a log's files at one moment.
type listing struct {
	backups []member // oldest first
	live    *member  // nil if absent
}

// all returns the files, oldest first.
func (l listing) all() []member {
	if l.live == nil {
		return l.backups
	}
	return append(slices.Clip(l.backups), *l.live)
}

// has reports whether the file is among those listed.
func (l listing) has(info fs.FileInfo) bool {
	return l.live != nil && os.SameFile(l.live.info, info) ||
		slices.ContainsFunc(l.backups, func(m member) bool { return os.SameFile(m.info, info) })
}

// fileID is the same for all names of one file.
type fileID struct{ device, inode uint64 }

func idOf(info fs.FileInfo) fileID { return fileID{sysStat(info).Dev, sysStat(info).Ino} }

// version tells whether a file may have changed.
type version struct {
	fileID
	size, changed int64
}

func versionOf(info fs.FileInfo) version {
	return version{idOf(info), info.Size(), sysStat(info).Ctim.Nano()}
}

// directory finds the files of the log whose live file is at path.
type directory struct {
	path      string
	backupDir string // may be empty
	names     *dirNames
	nameless  bool                    // none of the names is the log's any more
	heads     map[version]fingerprint // of the backups, so that each is opened once
	scans     int
}

// scan returns errChanged if files were renamed meanwhile, since it might have missed one.
func (d *directory) scan() (listing, error) {
	d.scans++
	found, err := d.list()
	if err != nil {
		return listing{}, err
	}
	heads := make(map[version]fingerprint, len(found.backups))
	for i := range found.backups {
		b := &found.backups[i]
		v := versionOf(b.info)
		if b.head = d.heads[v]; b.head.Size == 0 {
			b.identify()
		}
		heads[v] = b.head
	}
	if found.live != nil {
		found.live.identify()
	}
	again, err := d.list()
	if err != nil {
		return listing{}, err
	}
	if !slices.EqualFunc(found.all(), again.all(), func(a, b member) bool {
		// A copy that was empty a moment ago may now be all that is left of a live file that was truncated.
		sameHead := !a.isBackup() || a.head.Size == headSize || a.info.Size() == b.info.Size()
		return a.path == b.path && os.SameFile(a.info, b.info) && sameHead && !errors.Is(a.err, fs.ErrNotExist)
	}) {
		return listing{}, errChanged
	}
	d.heads = heads
	return found, nil
}

func (m *member) identify() {
	f, err := openFile(m.path)
	if err != nil {
		m.err = err
		return
	}
	defer f.close()
	if len(f.head) == 0 && f.damage != nil {
		m.damage = f.damageError()
	}
	// A live file that yields nothing may yet be completed or replaced, and nothing is lost by that.
	if m.damage == nil || m.isBackup() {
		m.head = f.fingerprint()
	}
}

// resolve follows links, since backups lie beside the file itself. It goes as far as it can: between
// a rename and the next file, a link leads nowhere.
func resolve(path string) string {
	const maxLinks = 40
	path = filepath.Clean(path)
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	missing := ""
	for links := 0; links < maxLinks && path != filepath.Dir(path); {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			return filepath.Join(target, missing)
		}
		target, err := os.Readlink(path)
		if err != nil {
			path, missing = filepath.Dir(path), filepath.Join(filepath.Base(path), missing)
			continue
		}
		if links++; !filepath.IsAbs(target) {
			dir, _ := filepath.EvalSymlinks(filepath.Dir(path)) // it holds the link
			target = filepath.Join(dir, target)
		}
		path = filepath.Clean(target)
	}
	return filepath.Join(path, missing)
}

// places returns the directories that hold the log's files, and the live file's own name.
func (d *directory) places() (dirs []string, base string) {
	live := resolve(d.path)
	dirs = []string{filepath.Dir(live)}
	if d.backupDir != "" {
		dirs = slices.Compact(append(dirs, resolve(d.backupDir)))
	}
	return dirs, filepath.Base(live)
}

// list finds the files without opening them.
func (d *directory) list() (found listing, err error) {
	if d.nameless {
		return listing{}, nil
	}
	if info, err := os.Stat(d.path); err == nil {
		found.live = &member{path: d.path, info: info}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return listing{}, err
	}
	var numbered, dated []member
	dirs, base := d.places()
	for i, dir := range dirs {
		names, err := d.names.of(dir)
		// A live file can be followed in a directory that may not be listed. Check warns of it.
		if err != nil && !errors.Is(err, fs.ErrNotExist) && (i > 0 || !errors.Is(err, fs.ErrPermission)) {
			return listing{}, err
		}
		for _, name := range backupNames(base, names) {
			path := filepath.Join(dir, name.name)
			info, err := os.Lstat(path)
			switch {
			case errors.Is(err, fs.ErrNotExist):
				d.names.forget(dir)
				return listing{}, errChanged
			case err != nil:
				return listing{}, err
			case !info.Mode().IsRegular():
			case name.date == "":
				numbered = append(numbered, member{path: path, name: name, info: info})
			default:
				dated = append(dated, member{path: path, name: name, info: info})
			}
		}
	}
	found.backups = interleave(numbered, dated)
	return found, nil
}

// interleave puts backups in order. Names order each kind; only times can say how two kinds interleave.
func interleave(numbered, dated []member) (all []member) {
	for _, kind := range [...][]member{numbered, dated} {
		slices.SortStableFunc(kind, func(a, b member) int {
			if order := compareAge(a.name, b.name); order != 0 {
				return order
			}
			return a.info.ModTime().Compare(b.info.ModTime())
		})
	}
	for len(numbered) > 0 && len(dated) > 0 {
		older := &dated
		if numbered[0].info.ModTime().Before(dated[0].info.ModTime()) {
			older = &numbered
		}
		all, *older = append(all, (*older)[0]), (*older)[1:]
	}
	return slices.Concat(all, numbered, dated)
}

// dirNames lists directories. It remembers those that are at rest, as many logs may share one.
type dirNames struct{ known map[string]namesAt }

type namesAt struct {
	version version
	names   []string
}

// of returns the sorted names in dir.
func (d *dirNames) of(dir string) ([]string, error) {
	began := time.Now()
	info, err := os.Stat(dir)
	if err != nil {
		d.forget(dir)
		return nil, err
	}
	if known := d.known[dir]; known.version == versionOf(info) {
		return known.names, nil
	}
	entries, err := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	// Another change within one tick of the file system's clock would leave the time as it is.
	changed, tick := changeTime(info), 50*time.Millisecond
	if changed.Nanosecond() == 0 {
		tick = 3 * time.Second
	}
	if d.forget(dir); err == nil && began.Sub(changed) > tick {
		if d.known == nil {
			d.known = map[string]namesAt{}
		}
		d.known[dir] = namesAt{versionOf(info), names}
	}
	return names, err
}

func (d *dirNames) forget(dir string) { delete(d.known, dir) }

// forgetAll bounds how long a file system that keeps no times for directories can hide a name.
func (d *dirNames) forgetAll() { clear(d.known) }

// changeTime is when the file was last written to, renamed or linked.
func changeTime(info fs.FileInfo) time.Time { return time.Unix(sysStat(info).Ctim.Unix()) }
