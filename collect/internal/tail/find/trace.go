package find

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/fsnotify/fsnotify"
)

// Fate is what events have told of a file's last name. The events of all its writes come before that it lost it.
type Fate uint8

// The fates.
const (
	Stays Fate = iota
	Left       // for somewhere that is not watched, or in a way that is not known
	Deleted
)

// Trace is what happened to one file between two scans, as far as the kernel told.
type Trace struct {
	// Paths are its names in turn. Unless it was Created, it had the first at the last scan.
	Paths            []string
	Fate             Fate
	Created, Written bool
	// Listed means that it was Created only in that a new directory had it.
	Listed bool
	// Inode is that of the file which had its last new name a moment later, or zero.
	// Linked means that it had a second name then.
	Inode  uint64
	Linked bool

	// Logs are those that it belonged to, and LastLog the last by its own name. Arrived means that it is
	// new to them, and may have text of its own.
	Logs    []string
	LastLog string
	Arrived bool

	watchedAs string // for a directory, the path that the events of its files last had
	scan      int    // the one before its first event
}

// note adds an event to its file's trace, and reports whether it is one more write to an older file.
func (f *Finder) note(event fsnotify.Event, endsRename bool) (repeated bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	path, listed := filepath.Clean(event.Name), false
	if d := f.dirs[filepath.Dir(path)]; d != nil {
		listed = d.listed[path]
		delete(d.listed, path)
	}
	switch {
	case event.Has(fsnotify.Write):
		t := f.traceAt(path)
		t.Written = true
		return !t.Created
	case !event.Has(fsnotify.Create):
		f.noteLeaving(path, event.Has(fsnotify.Rename))
	case !listed:
		f.noteName(path, endsRename)
	case endsRename && f.renaming != nil && f.renaming.scan == f.scans:
		f.renaming.Linked = true // it was listed under this second name
	}
	return false
}

// noteLeaving is for a name that has gone, by a rename or with its file.
func (f *Finder) noteLeaving(path string, renamed bool) {
	t := f.traceAt(path)
	t.Fate = Deleted
	if renamed {
		t.Fate, f.renaming = Left, t
	}
	delete(f.byPath, path)
	f.drop(f.dirs[path])
}

// noteName is for a name that has come, by a rename or with a new file.
func (f *Finder) noteName(path string, renamed bool) *Trace {
	if replaced := f.byPath[path]; replaced != nil {
		replaced.Fate = Deleted
	}
	t := f.renaming
	switch {
	case !renamed || t == nil:
		t = f.begin(&Trace{Created: true})
	case t.scan != f.scans: // a scan took it between the two events
		t = f.traceAt(t.Paths[len(t.Paths)-1])
		delete(f.byPath, t.Paths[0])
		fallthrough
	default:
		t.Fate, f.renaming = Stays, nil
		f.drop(f.dirs[path])
	}
	t.Paths = append(t.Paths, path)
	f.byPath[path] = t
	info, err := os.Lstat(path)
	switch {
	case err != nil:
		f.attribute(t, path)
		f.noteUnseen(t, path)
	case info.Mode().IsRegular():
		f.attribute(t, path)
		t.Inode, t.Linked = IDOf(info).Inode, info.Sys().(*syscall.Stat_t).Nlink > 1
		// A file that is moved in from elsewhere brings its text along.
		t.Written = t.Written || t.Created && info.Size() > 0
	default:
		t.Arrived = false
		f.follow(t, path, !info.IsDir())
	}
	return t
}

// traceAt returns the trace of the file that has path, and begins one if there is none.
func (f *Finder) traceAt(path string) *Trace {
	if f.byPath[path] == nil {
		f.byPath[path] = f.begin(&Trace{Paths: []string{path}, watchedAs: path})
		f.attribute(f.byPath[path], path)
	}
	return f.byPath[path]
}

func (f *Finder) begin(t *Trace) *Trace {
	t.scan = f.scans
	f.news.Traces = append(f.news.Traces, t)
	return t
}

// attribute notes the logs that a trace's latest path belongs to.
func (f *Finder) attribute(t *Trace, path string) {
	d, name := f.dirs[filepath.Dir(path)], filepath.Base(path)
	if d == nil {
		return
	}
	if d == f.backups {
		for _, home := range f.dirs {
			if live, ok := logOf(home.rules, name); ok {
				t.Logs = append(t.Logs, filepath.Join(home.path, live.name))
			}
		}
	}
	live, ok := logOf(d.rules, name)
	if !ok {
		return
	}
	log := filepath.Join(d.path, live.name)
	if log != t.LastLog || !t.Arrived {
		isNew := t.Created || len(t.Paths) > 1 && len(t.Logs) == 0 || t.Arrived
		t.Arrived = isNew && !isPacked(d.rules, name)
	}
	t.LastLog = log
	t.Logs = append(t.Logs, log)
}

// follow goes where a new directory or link leads. That cannot wait for a scan, by which it may have gone again.
func (f *Finder) follow(t *Trace, path string, isLink bool) {
	parent, name := f.dirs[filepath.Dir(path)], filepath.Base(path)
	if parent == nil || f.dirs[path] != nil {
		return
	}
	for _, r := range parent.rules {
		if r.matches(name) {
			f.descend(parent, r, name, isLink)
		}
	}
	if d := f.dirs[path]; d != nil {
		f.noteContents(d, t.watchedAs)
		t.watchedAs = path
	}
}

// noteContents notes what a directory held when it was entered as if events had told: as new files, or as
// renamed ones if the directory was watched under another path.
func (f *Finder) noteContents(d *directory, oldPath string) {
	d.listed = map[string]bool{}
	for _, name := range slices.Clone(d.names) {
		path, from := filepath.Join(d.path, name), ""
		if oldPath != "" {
			from = filepath.Join(oldPath, name)
		}
		switch child := f.dirs[path]; {
		case child != nil:
			f.noteContents(child, from)
		case from != "":
			f.noteLeaving(from, true)
			if t := f.noteName(path, true); t.LastLog != "" { // the old directory's rules have gone with it
				t.Logs = slices.Insert(t.Logs, 0, filepath.Join(oldPath, filepath.Base(t.LastLog)))
			}
		case f.byPath[path] == nil:
			f.noteName(path, false).Listed = true
		}
		d.listed[path] = true
	}
}

// noteUnseen is for a new name that has gone already.
func (f *Finder) noteUnseen(t *Trace, path string) {
	leadsOn := func(r rule) bool { return r.rest != "" && r.matches(filepath.Base(path)) }
	if d := f.dirs[filepath.Dir(path)]; d != nil && t.Created && slices.ContainsFunc(d.rules, leadsOn) {
		f.unseen = path
	}
}
