// Package find finds the files that a source's path or pattern asks for, and groups them into logs. A log
// is a live file's path, with links resolved, and the rotated files that are named after it.
//
// It goes by names alone, and opens no file. The file system is the truth: events say where to look
// again, so the cost follows the changes, and they are the evidence of files that came and went between two scans.
package find

import (
	"io/fs"
	"os"
	"path/filepath"
)

// Name is one of a log's files.
type Name struct {
	Path string
	Info fs.FileInfo
	Age
	// Rank is its place in its log's listing.
	Rank int
	// Alias is the path as the source asks for it. It is empty for a file that is only a rotated file of such a one.
	Alias string
}

// News is the result of a scan.
type News struct {
	// Logs may have files that came, went or were renamed.
	Logs   []string
	Traces []*Trace
	// Missed has the new directories whose files, if they had any, went before they could be listed.
	Missed []string
}

// Finder follows the directories that a path leads through.
type Finder struct {
	root      rule
	backupDir string
	watcher   *Watcher // may be nil
	dirs      map[string]*directory
	rootDir   *directory
	backups   *directory // nil unless backupDir exists
	scans     int
	news      News
	// WatchFault is why the last directory that could not be watched was not.
	WatchFault error
	unwatched  int
	faults     map[string]error // by directory
}

// New returns a Finder for a pattern or a file's path. With no watcher, only full scans find anything.
func New(path string, pattern bool, backupDir string, watcher *Watcher) *Finder {
	return &Finder{
		root: rootRule(path, pattern), backupDir: backupDir, watcher: watcher,
		dirs: map[string]*directory{}, faults: map[string]error{},
	}
}

// Fault returns why some directory cannot be listed, or nil.
func (f *Finder) Fault() error {
	first := ""
	for path := range f.faults {
		if first == "" || path < first {
			first = path
		}
	}
	return f.faults[first]
}

// IsWatching reports whether events announce every change.
func (f *Finder) IsWatching() bool {
	return f.rootDir != nil && (f.backups != nil || f.backupDir == "") && f.unwatched == 0
}

// Scan looks where events point, or everywhere if full. It reports whether it looked everywhere.
func (f *Finder) Scan(full bool) (News, bool) {
	f.scans++
	f.news = News{}
	overflow := false
	if f.watcher != nil {
		f.news.Traces, overflow = f.watcher.take()
	}
	for _, t := range f.news.Traces {
		t.Removed = t.Removed && !overflow // a write before it may have been lost
		f.attribute(t)
	}
	// A directory that moved keeps its watch, so all old paths go before any new one comes.
	for _, t := range f.news.Traces {
		for _, path := range t.Paths {
			f.drop(f.dirs[path])
		}
	}
	full = full || overflow
	if full {
		f.rescan(overflow)
	}
	if full || f.rootDir == nil {
		f.rootDir = f.enter(Resolve(f.root.alias), f.root, false)
	}
	if f.backupDir != "" && (full || f.backups == nil) {
		f.backups = f.enter(Resolve(f.backupDir), rule{}, false)
	}
	for _, t := range f.news.Traces {
		f.follow(t)
	}
	return f.news, full
}

// attribute notes the logs that a trace concerns.
func (f *Finder) attribute(t *Trace) {
	for i, path := range t.Paths {
		d, name := f.dirs[filepath.Dir(path)], filepath.Base(path)
		if d == nil || t.mode&fs.ModeType != 0 {
			continue
		}
		if d == f.backups {
			t.Logs = append(t.Logs, f.ownersOf(name)...)
		}
		live, ok := logOf(d.rules, name)
		if !ok {
			continue
		}
		log := filepath.Join(d.path, live.name)
		if log != t.LastLog || !t.Arrived {
			isNew := t.Created || i > 0 && len(t.Logs) == 0 || t.Arrived
			t.Arrived = isNew && d.mayHaveNewText(name)
		}
		t.LastLog = log
		t.Logs = append(t.Logs, log)
	}
}

// ownersOf returns the logs that a file in backup_dir may belong to.
func (f *Finder) ownersOf(name string) (logs []string) {
	for _, d := range f.dirs {
		if live, ok := logOf(d.rules, name); ok {
			logs = append(logs, filepath.Join(d.path, live.name))
		}
	}
	return logs
}

// mayHaveNewText reports whether a new file of a log's name is more than the compressed form of another.
func (d *directory) mayHaveNewText(name string) bool {
	_, fromLog := logOf(d.rules, Uncompressed(name))
	return !fromLog || name == Uncompressed(name)
}

// follow goes where a trace's new name leads, if that is a directory or a link.
func (f *Finder) follow(t *Trace) {
	path := t.Paths[len(t.Paths)-1]
	d := f.dirs[filepath.Dir(path)]
	if d == nil || !t.Created && len(t.Paths) == 1 {
		return
	}
	info, err := os.Lstat(path)
	if err == nil && info.Mode().IsRegular() {
		return
	}
	name := filepath.Base(path)
	for _, r := range d.rules {
		switch {
		case !r.matches(name):
		case err == nil:
			f.descend(d, r, name, !info.IsDir(), t.Created)
		case t.Created && r.rest != "" && (t.mode.IsDir() || t.Inode == 0 && !t.Written): // a file would have been written to
			f.news.Missed = append(f.news.Missed, path)
		}
	}
}
