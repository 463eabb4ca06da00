package tail

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// member is one of a log's files, as a scan found it.
type member struct {
	path string
	info fs.FileInfo
	head fingerprint
	err  error // why the head is unknown
}

// open returns errChanged if the name has passed to another file since the scan.
func (m *member) open() (*file, error) {
	if m.err != nil {
		return nil, m.err
	}
	f, err := openFile(m.path)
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

func (m *member) hasText() bool { return m.head.Size > 0 || m.err != nil }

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

// version tells whether a file may have changed.
type version struct {
	inode         uint64
	size, changed int64
}

// directory finds the files of the log whose live file is at path.
type directory struct {
	path  string
	heads map[version]fingerprint // of the backups, so that each is opened once
}

// scan returns errChanged if files were renamed meanwhile, since it might have missed one.
func (d *directory) scan() (listing, error) {
	found, err := d.list()
	if err != nil {
		return listing{}, err
	}
	heads := make(map[version]fingerprint, len(found.backups))
	for i := range found.backups {
		b := &found.backups[i]
		stat := sysStat(b.info)
		v := version{stat.Ino, stat.Size, stat.Ctim.Nano()}
		if b.head = d.heads[v]; b.head.Size == 0 {
			b.head, b.err = readHead(b.path)
		}
		heads[v] = b.head
	}
	if found.live != nil {
		found.live.head, found.live.err = readHead(found.live.path)
	}
	again, err := d.list()
	if err != nil {
		return listing{}, err
	}
	if !slices.EqualFunc(found.all(), again.all(), func(a, b member) bool {
		return a.path == b.path && os.SameFile(a.info, b.info) && !errors.Is(a.err, fs.ErrNotExist)
	}) {
		return listing{}, errChanged
	}
	d.heads = heads
	return found, nil
}

func readHead(path string) (fingerprint, error) {
	f, err := openFile(path)
	if err != nil {
		return fingerprint{}, err
	}
	defer f.close()
	return f.fingerprint(), nil
}

// resolve follows links, since backups lie beside the file itself.
func resolve(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	// Between a rename and the next file, a link leads nowhere.
	if target, err := os.Readlink(path); err == nil {
		if filepath.IsAbs(target) {
			return target
		}
		return filepath.Join(filepath.Dir(path), target)
	}
	return filepath.Clean(path)
}

// list finds the files without opening them.
func (d *directory) list() (found listing, err error) {
	if info, err := os.Stat(d.path); err == nil {
		found.live = &member{path: d.path, info: info}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return listing{}, err
	}
	dir, base := filepath.Split(resolve(d.path))
	entries, err := os.ReadDir(cmp.Or(dir, "."))
	// A live file can be followed in a directory that may not be listed. Check warns of it.
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
		return listing{}, err
	}
	var numbered, dated []member
	for _, name := range backupNames(base, entries) {
		path := filepath.Join(dir, name.name)
		info, err := os.Lstat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return listing{}, errChanged
		case err != nil:
			return listing{}, err
		case !info.Mode().IsRegular():
		case name.date == "":
			numbered = append(numbered, member{path: path, info: info})
		default:
			dated = append(dated, member{path: path, info: info})
		}
	}
	// Names order each kind; only times can say how two kinds interleave.
	for len(numbered) > 0 && len(dated) > 0 {
		older := &dated
		if numbered[0].info.ModTime().Before(dated[0].info.ModTime()) {
			older = &numbered
		}
		found.backups, *older = append(found.backups, (*older)[0]), (*older)[1:]
	}
	found.backups = slices.Concat(found.backups, numbered, dated)
	return found, nil
}

// backupName is the name of a backup, which holds either a date or a number.
type backupName struct {
	name   string
	date   string // its digits alone
	number int    // higher is older
}

var (
	numberSuffix = regexp.MustCompile(`^\.(\d{1,6})$`)
	dateSuffix   = regexp.MustCompile(`^[-._]\d{4}-?\d\d-?\d\d[-._:T\d]*Z?$`)
)

// backupNames picks the backups of the file called base, each kind oldest first. A compressed one is
// left out while its original exists, for until then it may be incomplete.
func backupNames(base string, entries []fs.DirEntry) []backupName {
	var names []backupName
	for _, e := range entries {
		name, ok := parseBackupName(base, e.Name())
		if !ok {
			continue
		}
		original, compressed := strings.CutSuffix(e.Name(), ".gz")
		_, exists := slices.BinarySearchFunc(entries, original, func(e fs.DirEntry, name string) int {
			return strings.Compare(e.Name(), name)
		})
		if !compressed || !exists {
			names = append(names, name)
		}
	}
	slices.SortStableFunc(names, func(a, b backupName) int {
		return cmp.Or(strings.Compare(a.date, b.date), cmp.Compare(b.number, a.number))
	})
	return names
}

// parseBackupName knows audit.log.1, audit.log-20260102 and audit-2026-01-02T03-04-05.000.log, each
// with or without .gz.
func parseBackupName(base, name string) (backupName, bool) {
	plain := strings.TrimSuffix(name, ".gz")
	suffix, ok := strings.CutPrefix(plain, base)
	if ok && numberSuffix.MatchString(suffix) {
		number, _ := strconv.Atoi(suffix[1:]) // the pattern allows only a few digits
		return backupName{name: name, number: number}, true
	}
	if !ok {
		extension := filepath.Ext(base)
		if suffix, ok = strings.CutPrefix(plain, strings.TrimSuffix(base, extension)); ok {
			suffix, ok = strings.CutSuffix(suffix, extension)
		}
	}
	if !ok || !dateSuffix.MatchString(suffix) {
		return backupName{}, false
	}
	return backupName{name: name, date: strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, suffix)}, true
}
