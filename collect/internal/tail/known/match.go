package known

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
)

// listing is what a look found under a log's names.
type listing struct {
	find.Listing
	log     *Log
	takenAt time.Time
	infos   map[string]fs.FileInfo // of Files, by path
	// moving has the names that changed meanwhile. Their Files are left as they are until the next look.
	moving map[string]bool
	// vanished are the files that lost their names with no event.
	vanished []*File
}

// list lists a log, and those of its files that were given another name in its directories.
func (t *Table) list(log *Log) *listing {
	l := &listing{log: log, takenAt: time.Now()}
	hadFault := log.Fault != nil
	l.Listing, log.Fault = t.Finder.List(log.Path)
	log.dirs = l.Dirs
	if hadFault || log.Fault != nil || len(log.Files) == 0 {
		t.touched[log] = true
	}
	if l.Shifting {
		t.stale[log] = true
	}
	l.infos = make(map[string]fs.FileInfo, len(l.Files))
	for _, name := range l.Files {
		l.infos[name.Path] = name.Info
	}
	for _, f := range log.Files {
		if f.Nameless || l.infos[f.Path] != nil || !slices.Contains(l.Dirs, filepath.Dir(f.Path)) {
			continue
		}
		if info, err := os.Lstat(f.Path); err == nil && info.Mode().IsRegular() && (f.Inode == 0 || f.Inode == find.IDOf(info).Inode) {
			l.Files = slices.Insert(l.Files, 0, find.Name{Path: f.Path, Info: info})
			l.infos[f.Path] = info
		}
	}
	return l
}

// pinUnread keeps the inodes of the first few unread files from being reused until unpin is called. Such a file
// could otherwise be deleted after the listing, and another be opened in its place.
func (t *Table) pinUnread(listings []*listing) (unpin func()) {
	var pins []int
	for _, l := range listings {
		for _, f := range l.log.Files {
			if f.Nameless || f.text != nil || !f.Unread || len(pins) == min(maxPins, t.pool.limit) {
				continue
			}
			if fd, err := unix.Open(f.Path, unix.O_PATH|unix.O_CLOEXEC, 0); err == nil {
				pins = append(pins, fd)
			}
		}
	}
	return func() {
		for _, fd := range pins {
			_ = unix.Close(fd) // nothing was written
		}
	}
}

// unnameVanished takes their names from the files that the listing lacks.
func (t *Table) unnameVanished(l *listing) {
	for _, f := range slices.Clone(l.log.Files) {
		info := l.infos[f.Path]
		switch {
		case f.Nameless || l.moving[f.Path]:
		case info == nil:
			t.unname(f)
			l.vanished = append(l.vanished, f)
		case f.Inode != find.IDOf(info).Inode && (f.text != nil || f.isIdentified()):
			t.replace(f)
			l.vanished = append(l.vanished, f)
		}
	}
}

// matchNames gives each name a File, and examines those that have changed. It returns the ones whose
// text is to be identified, oldest first.
func (t *Table) matchNames(l *listing) (newcomers []*File) {
	hadLive := slices.ContainsFunc(l.log.Files, func(f *File) bool { return f.Path == l.log.Path || !t.IsPattern })
	for rank, name := range l.Files {
		// What a compressed file is depends on its original, which a listing that was overtaken may lack.
		original := find.Uncompressed(name.Path)
		if l.moving[name.Path] || original != name.Path && (l.Shifting || l.moving[original]) {
			continue
		}
		f := t.byPath[name.Path]
		if f == nil && !name.Incomplete || f != nil && f.Inode != find.IDOf(name.Info).Inode {
			f = t.admit(l.log, name, f, hadLive)
		}
		if f == nil || f.Log != l.log {
			continue
		}
		f.Role, f.rank = name.Role, rank
		if f = t.check(f, name, l.takenAt); f != nil {
			newcomers = append(newcomers, f)
		}
		t.trim()
	}
	return newcomers
}

// admit is for a name whose inode is new to it. f is the File that events gave it, or nil.
// It returns nil for a hard link to a file that has another name.
func (t *Table) admit(log *Log, name find.Name, f *File, hadLive bool) *File {
	if f != nil && f.Log != log {
		return nil
	}
	if t.isSecondName(name) {
		if f != nil {
			t.forget(f)
		}
		return nil
	}
	if f == nil {
		f = t.add(log, &File{Unwatched: hadLive})
		t.setName(f, name.Path, name.Role)
	}
	t.setInode(f, find.IDOf(name.Info).Inode)
	for _, old := range slices.Clone(t.nameless) {
		// A descriptor goes with its inode, and the position follows when the text is identified.
		held := old.text != nil && os.SameFile(old.text.Info, name.Info)
		if held {
			t.pool.hand(old, f)
		}
		// A file with no text is known only by its inode. If it went with no event, any new file may be what it became.
		mayBeRotated := old.Log == f.Log && old.Inode != 0 && old.Size == 0
		if !old.isIdentified() && !old.Finished && old.text == nil && (old.Inode == f.Inode || mayBeRotated) {
			t.forget(old)
			f.ID = old.ID
		}
	}
	return f
}

// isSecondName reports whether name is a hard link to a file that has another.
func (t *Table) isSecondName(name find.Name) bool {
	other := t.byInode[find.IDOf(name.Info).Inode]
	if other == nil {
		return false
	}
	info, err := os.Lstat(other.Path)
	if err == nil && find.IDOf(info).Inode == other.Inode {
		return os.SameFile(info, name.Info)
	}
	t.unname(other) // it has been renamed, or its inode reused
	t.stale[other.Log] = true
	return false
}

// findStrays looks for the vanished files under all other names in the log's directories.
func (t *Table) findStrays(l *listing) {
	lost := map[uint64]bool{}
	for _, f := range l.vanished {
		if f.Nameless && f.Head.Size > 0 && f.Inode != 0 && t.byInode[f.Inode] == nil && (f.text == nil || !f.text.IsDeleted()) {
			lost[f.Inode] = true
		}
	}
	if len(lost) == 0 {
		return
	}
	for _, name := range t.otherFiles(l.log, "") {
		if !lost[find.IDOf(name.Info).Inode] {
			continue
		}
		if f := t.admit(l.log, name, nil, false); f != nil {
			t.withText([]*File{f}, t.continueExactly)
			t.forget(f)
		}
	}
}

// otherFiles returns the regular files in the log's directories whose names have the prefix, and which no File has.
func (t *Table) otherFiles(log *Log, prefix string) (names []find.Name) {
	for _, dir := range log.dirs {
		entries, _ := os.ReadDir(dir) // what cannot be listed holds no file that we could find
		for _, e := range entries {
			path := filepath.Join(dir, e.Name())
			if t.byPath[path] != nil || !strings.HasPrefix(e.Name(), prefix) {
				continue
			}
			if info, err := e.Info(); err == nil && info.Mode().IsRegular() {
				names = append(names, find.Name{Path: path, Info: info})
			}
		}
	}
	return names
}
