package find

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// Name is one of a log's files.
type Name struct {
	Path string
	Info fs.FileInfo
	Role
	// Incomplete means that it is a rotated file whose original is still there, and so may be being compressed.
	Incomplete bool
}

// Listing is a log's regular files.
type Listing struct {
	// Files has the oldest first.
	Files []Name
	// Dirs are where they may be.
	Dirs []string
	// Shifting means that a file went while the log was listed, so another may have been missed.
	Shifting bool
}

// List returns a log's files as they are in this scan.
func (f *Finder) List(log string) (Listing, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	listing := Listing{Dirs: []string{filepath.Dir(log)}}
	home := f.dirs[filepath.Dir(log)]
	if home == nil {
		return listing, f.faults[filepath.Dir(log)]
	}
	err := f.addFiles(&listing, log, home, home)
	if f.backups != nil && f.backups != home {
		listing.Dirs = append(listing.Dirs, f.backups.path)
		err = errors.Join(err, f.addFiles(&listing, log, home, f.backups))
	}
	listing.Files = sortByAge(log, listing.Files)
	return listing, err
}

// addFiles adds those in d of the log whose live file is in home.
func (f *Finder) addFiles(listing *Listing, log string, home, d *directory) error {
	f.list(d)
	base := filepath.Base(log)
	for _, name := range withPrefix(d.names, stemOf(base)) {
		live, ok := logOf(home.rules, name)
		if !ok || live.name != base {
			continue
		}
		file := Name{Path: filepath.Join(d.path, name), Role: roleOf(d.rules, name, live)}
		file.Incomplete = file.Alias == "" && d.isBeingCompressed(name)
		var err error
		file.Info, err = os.Lstat(file.Path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			listing.Shifting = listing.Shifting || len(d.names) > len(d.links)
		case err != nil:
			return err
		case file.Info.Mode().IsRegular():
			listing.Files = append(listing.Files, file)
		}
	}
	return f.faults[d.path]
}

// isBeingCompressed reports whether name is a compressed file whose original is still there.
func (d *directory) isBeingCompressed(name string) bool {
	_, exists := slices.BinarySearch(d.names, Uncompressed(name))
	return exists && Uncompressed(name) != name
}

// Logs returns the logs that a path or a pattern has at this moment, in order, and why there may be more.
func Logs(path, backupDir string) (logs []Listing, fault error) {
	f := New(path, IsPattern(path), backupDir, nil)
	for _, log := range slices.Compact(slices.Sorted(slices.Values(f.Scan(true).Logs))) {
		listing, err := f.List(log)
		fault = cmp.Or(fault, err)
		listing.Files = slices.DeleteFunc(listing.Files, func(file Name) bool { return file.Incomplete })
		if len(listing.Files) > 0 {
			logs = append(logs, listing)
		}
	}
	return logs, cmp.Or(fault, f.Condition().Fault)
}

// Keep makes the finder follow a live file, and its log, even if the source's path no longer leads there.
func (f *Finder) Keep(live string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	dir, name := filepath.Dir(live), filepath.Base(live)
	if d := f.dirs[dir]; d != nil {
		if _, asked := fileRule(d.rules, name); asked {
			return
		}
	}
	f.enter(dir, rule{part: name, alias: dir})
}

// LogOf returns the log that a pattern's match belongs to.
func LogOf(path string) string {
	return filepath.Join(filepath.Dir(path), originsOf(filepath.Base(path))[0].name)
}
