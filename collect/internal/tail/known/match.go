package known

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// matchNames gives each of the log's names to the file that has its inode and text. It returns a listing of the rest.
func (t *Table) matchNames(log *Log) find.Listing {
	now := time.Now()
	listing, err := t.Finder.List(log.Path)
	if err != nil || log.Fault != nil || len(log.Files) == 0 {
		t.touched[log] = true
	}
	log.Fault, log.dirs = err, listing.Dirs
	if err != nil {
		return find.Listing{}
	}
	if listing.Shifting {
		t.missName(log, listing.Watched)
	}
	log.hadLive = slices.ContainsFunc(log.Files, func(f *File) bool { return f.Path == log.Path || !t.IsPattern })
	owners := t.unnameChanged(log, listing.Files)
	listing.Files = slices.DeleteFunc(listing.Files, func(name find.Name) bool {
		f := t.byPath[name.Path]
		if f == nil || f.Log != log {
			return t.claim(owners, name, now)
		}
		f.rank = name.Rank
		return true
	})
	for _, f := range slices.Clone(log.Files) {
		if f.Name == nil && f.text != nil {
			t.examine(f)
		}
	}
	return listing
}

// addNames gives each name a new File. It returns the log's files whose text is yet to be identified, oldest first.
func (t *Table) addNames(log *Log, listing find.Listing) (newcomers []*File) {
	for _, name := range listing.Files {
		// A listing that was overtaken may lack the original of a file that is still being compressed.
		mayBeUnfinished := listing.Shifting && find.Uncompressed(name.Path) != name.Path
		if !mayBeUnfinished && !t.isSecondName(name) {
			t.addNewcomer(log, name, listing.Watched)
		}
	}
	for _, f := range log.Files {
		if f.IsPresent() && (!f.isIdentified() || f.Copy) {
			newcomers = append(newcomers, f)
		}
	}
	slices.SortStableFunc(newcomers, func(a, b *File) int { return cmp.Compare(a.rank, b.rank) })
	return newcomers
}

// unnameChanged takes their names from the files that are not exactly as they were. It returns the log's
// nameless files by inode.
func (t *Table) unnameChanged(log *Log, names []find.Name) map[uint64][]*File {
	infos := make(map[string]fs.FileInfo, len(names))
	for _, name := range names {
		infos[name.Path] = name.Info
	}
	owners := map[uint64][]*File{}
	for _, f := range log.Files {
		switch info := infos[f.Path]; {
		case info == nil || !f.version.Holds(info):
			t.unname(f)
		case len(f.Earlier) > 0 && time.Since(f.Modified) > synced:
			f.Earlier = nil // only a recent write can be taken back
			log.Touch()
		}
		if f.Name != nil {
			t.closeIfFinished(f)
		} else {
			owners[f.Inode] = append(owners[f.Inode], f)
		}
	}
	return owners
}

// claim gives name to the one of the nameless owners that had its inode, if the file there still has that one's
// text or cannot be read to find out.
func (t *Table) claim(owners map[uint64][]*File, name find.Name, now time.Time) bool {
	defer t.pool.trim()
	id := find.IDOf(name.Info)
	for _, f := range slices.Backward(owners[id.Inode]) {
		if f.Name != nil || f.fate == find.Deleted && !f.isIdentified() || f.text != nil && find.IDOf(f.text.Info) != id {
			continue
		}
		f.Name, f.Fault = &name, nil // only so that examine can open it
		same := t.examine(f)
		if f.Name = nil; same {
			t.setName(f, name)
			if f.Fault == nil {
				f.version = find.VersionOf(name.Info, now)
			}
			return true
		}
	}
	return false
}

// examine reports whether the file that f leads to still has f's text, and notes whether there is more.
func (t *Table) examine(f *File) bool {
	wasOpen := f.text != nil
	text, err := t.pool.get(f)
	if err == nil && wasOpen {
		err = text.Refresh()
	}
	relation := logfile.Differs
	if err == nil {
		relation, err = f.compare(text)
	}
	switch {
	case errors.Is(err, logfile.ErrChanged):
		t.stale[f.Log] = true
		return false
	case err != nil:
		if !f.Finished {
			f.Fault, t.touched[f.Log] = err, true
		}
		return true
	case !relation.Has() && wasOpen && text.IsDeleted(): // only this descriptor leads to its new text
		successor := &File{Path: f.Path, Inode: f.Inode, Size: unknownSize, rank: -1, fate: find.Left}
		t.add(f.Log, successor)
		t.pool.hand(f, successor)
		successor.countAsFound()
		t.markUnread(successor)
		return false
	case !relation.Has():
		// Further events of this name are about the new text. Under another name the inode was reused, and
		// the events of f's last writes may be yet to come.
		if f.Name == nil || f.Name.Path == cmp.Or(f.renamedTo, f.Path) {
			f.fate = max(f.fate, find.Left)
		}
		t.pool.release(f)
		return false
	}
	t.noteText(f, text, relation)
	return true
}

// compare finds out how text relates to f's position.
func (f *File) compare(text *logfile.File) (logfile.Relation, error) {
	if !text.StartsWith(f.Head) {
		return logfile.Differs, nil
	}
	if f.Skipped || text.Compressed && text.Info.Size() == f.Size {
		return logfile.Ends, nil // to decompress it at each start would take too long
	}
	defer text.Rest()
	return text.Compare(f.Mark)
}

// noteText brings f up to date with a text that has its position.
func (t *Table) noteText(f *File, text *logfile.File, relation logfile.Relation) {
	if f.Skipped && text.Info.Size() != f.Size { // where its text ended was never found out
		f.Skipped, relation = false, logfile.Continues
	}
	if f.isIdentified() {
		f.Head = text.Head()
	}
	if relation == logfile.Continues || text.Info.Size() != f.Size && text.Damage() != nil {
		t.markUnread(f)
	}
	f.noteInfo(text.Info)
	t.closeIfFinished(f)
}

func (f *File) noteInfo(info fs.FileInfo) {
	if modified := entry.ClampTime(info.ModTime()); f.Size != info.Size() || !f.Modified.Equal(modified) {
		f.Size, f.Modified = info.Size(), modified
		f.Log.Touch()
	}
}

// isSecondName reports whether name is a hard link to a file that has another.
func (t *Table) isSecondName(name find.Name) bool {
	other := t.byID[find.IDOf(name.Info)]
	if other == nil {
		return false
	}
	if info, err := os.Lstat(other.Path); err == nil && os.SameFile(info, name.Info) && other.Path != name.Path {
		return true
	}
	t.unname(other) // it has been renamed, or its inode reused
	t.stale[other.Log] = true
	return false
}

func (t *Table) addNewcomer(log *Log, name find.Name, watched bool) {
	defer t.pool.trim()
	f := &File{Name: &name, Unwatched: log.hadLive && !watched, mayAnnounce: !watched}
	if _, err := t.pool.get(f); errors.Is(err, logfile.ErrChanged) {
		t.missName(log, watched)
		return
	}
	// An empty file that was renamed from another log has no text to be known by.
	if i := slices.IndexFunc(t.nameless, func(old *File) bool {
		return !old.isIdentified() && old.text != nil && os.SameFile(old.text.Info, name.Info)
	}); i >= 0 {
		t.forget(t.nameless[i])
	}
	f.Name = nil
	t.add(log, f)
	t.setName(f, name)
	f.noteInfo(name.Info)
	t.losses.unsaved[f] = true
	if !name.Packed {
		f.countAsFound()
	}
	if name.Info.Size() > 0 {
		t.markUnread(f)
	}
}

// missName is for a file that was listed, and went before it could be opened. No event may have announced a new log's.
func (t *Table) missName(log *Log, watched bool) {
	t.stale[log] = true
	if !watched && len(log.Files) == 0 && log.arrivals == 0 {
		log.noteArrival()
	}
}

// findStrays looks for the log's nameless files under all other names in its directories.
func (t *Table) findStrays(log *Log) {
	lost := map[uint64][]*File{}
	for _, f := range log.Files {
		if f.Name == nil && f.Head.Size > 0 && f.namelessSince >= t.updates-1 && f.fate != find.Deleted && (f.text == nil || !f.text.IsDeleted()) {
			lost[f.Inode] = append(lost[f.Inode], f)
		}
	}
	if len(lost) == 0 {
		return
	}
	for _, name := range t.otherFiles(log, "") {
		t.claim(lost, name, time.Now())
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
				names = append(names, find.Name{Path: path, Info: info, Rank: -1})
			}
		}
	}
	return names
}
