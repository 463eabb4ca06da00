package find

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

type directory struct {
	path  string
	id    ID
	rules []rule
	// children are the directories in it that the rules lead to, without links.
	children map[string]bool
	names    []string // sorted
	links    []string
	version  Version
	gone     bool // at the last full scan
	listedIn int  // the scan
	watched  bool
}

// descend applies the rest of a rule to one of d's names.
func (f *Finder) descend(d *directory, r rule, name string, isLink bool) {
	path := filepath.Join(d.path, name)
	if isLink {
		path = Resolve(path)
	}
	switch {
	case r.rest != "":
		if f.enter(path, newRule(r.aliasOf(name), r.rest)) != nil && !isLink {
			d.children[name] = true
		}
	case isLink && path != filepath.Join(d.path, name):
		f.enter(filepath.Dir(path), rule{part: filepath.Base(path), alias: r.aliasOf(name), link: true})
	}
}

// enter begins to apply a rule in a directory, unless it is applied there already. It returns nil if there is no such directory.
func (f *Finder) enter(path string, r rule) *directory {
	d := f.dirs[path]
	if d == nil {
		info, err := os.Stat(path)
		f.noteFault(path, err)
		if err != nil || !info.IsDir() {
			return nil
		}
		d = &directory{path: path, id: IDOf(info), children: map[string]bool{}}
		f.dirs[path] = d
		f.unwatched++
		f.watch(d)
	}
	if slices.ContainsFunc(d.rules, func(other rule) bool { return other.part == r.part && other.rest == r.rest }) {
		return d
	}
	d.rules = append(d.rules, r)
	d.listedIn, d.version = 0, Version{}
	f.list(d)
	if f.following {
		f.noteListed(d, r)
	}
	f.apply(d, r, true)
	return d
}

func (f *Finder) watch(d *directory) {
	if f.watcher == nil || d.watched {
		return
	}
	if err := f.watcher.add(d.path, f); err == nil {
		d.watched = true
		f.unwatched--
	} else if !errors.Is(err, fs.ErrNotExist) {
		f.watchFault = &fs.PathError{Op: "watch", Path: d.path, Err: err}
	}
}

// drop forgets a directory whose path has gone, or leads elsewhere.
func (f *Finder) drop(d *directory) {
	if d == nil {
		return
	}
	f.announce(d, d.names)
	delete(f.dirs, d.path)
	delete(f.faults, d.path)
	if parent := f.dirs[filepath.Dir(d.path)]; parent != nil {
		delete(parent.children, filepath.Base(d.path))
	}
	if d.watched {
		_ = f.watcher.notifier.Remove(d.path) // the watch may have ended with the directory
	} else {
		f.unwatched--
	}
	for name := range d.children {
		f.drop(f.dirs[filepath.Join(d.path, name)])
	}
	if d == f.rootDir {
		f.rootDir = nil
	}
	if d == f.backups {
		f.backups = nil
	}
}

// rescan lists each directory that has changed, and announces every log.
func (f *Finder) rescan(overflow bool) {
	clear(f.faults)
	for _, d := range f.dirs {
		info, err := os.Stat(d.path)
		gone := err != nil || IDOf(info) != d.id
		switch {
		case gone && !d.gone && d.watched && !overflow: // its last events may be on their way
			d.gone = true
		case gone || overflow: // with events lost, its watch may have ended unseen
			f.drop(d)
		case d.version.Holds(info):
			d.listedIn = f.scans
		}
	}
	for _, d := range slices.Collect(maps.Values(f.dirs)) {
		f.watch(d)
		f.list(d)
		d.rules = slices.DeleteFunc(d.rules, d.isSpent)
		for _, r := range d.rules {
			f.apply(d, r, false)
		}
	}
}

// isSpent reports whether r is for a link that has gone, and whose target's files have too.
func (d *directory) isSpent(r rule) bool {
	if !r.link || len(d.namesFor(r)) > 0 {
		return false
	}
	_, err := os.Lstat(r.alias)
	return err != nil
}

// list brings d's names up to date, once in a scan.
func (f *Finder) list(d *directory) {
	if d.listedIn == f.scans {
		return
	}
	d.listedIn = f.scans
	now := time.Now()
	info, err := os.Stat(d.path)
	if err == nil && d.version.Holds(info) {
		return
	}
	entries, listErr := os.ReadDir(d.path)
	d.names, d.links, d.version = d.names[:0], nil, Version{}
	for _, e := range entries {
		d.names = append(d.names, e.Name())
		if e.Type() == fs.ModeSymlink {
			d.links = append(d.links, e.Name())
		}
	}
	if err == nil && listErr == nil {
		d.version = VersionOf(info, now)
	}
	// A file can be followed in a directory that may not be listed. The check warns of it.
	if errors.Is(listErr, fs.ErrPermission) && !slices.ContainsFunc(d.rules, func(r rule) bool { return r.wild || r.part == "" }) {
		for _, r := range d.rules {
			d.names = append(d.names, r.part)
		}
		slices.Sort(d.names)
		d.links, listErr = slices.Clone(d.names), nil
	}
	f.noteFault(d.path, listErr)
}

func (f *Finder) noteFault(path string, err error) {
	if err == nil || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		delete(f.faults, path)
	} else {
		f.faults[path] = err
	}
}

// apply follows a rule through d's listing.
func (f *Finder) apply(d *directory, r rule, isNewRule bool) {
	names := d.namesFor(r)
	if !r.wild {
		f.announce(d, []string{r.part}) // its files may all be in backup_dir
	}
	if r.rest == "" {
		f.announce(d, names)
		names = d.links
	}
	for _, name := range slices.Clone(names) {
		if r.matches(name) && (isNewRule || !d.children[name]) {
			_, isLink := slices.BinarySearch(d.links, name)
			f.descend(d, r, name, isLink)
		}
	}
}

func (f *Finder) announce(d *directory, names []string) {
	for _, name := range names {
		if live, ok := logOf(d.rules, name); ok {
			f.news.Logs = append(f.news.Logs, filepath.Join(d.path, live.name))
		}
	}
}

// namesFor returns the names that r may ask for, with those of their rotated files.
func (d *directory) namesFor(r rule) []string {
	if r.wild {
		return d.names
	}
	return withPrefix(d.names, stemOf(r.part))
}

func withPrefix(sorted []string, prefix string) []string {
	first, _ := slices.BinarySearch(sorted, prefix)
	end := first
	for end < len(sorted) && strings.HasPrefix(sorted[end], prefix) {
		end++
	}
	return sorted[first:end]
}
