package find

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// Op is what happened to a name.
type Op uint8

// The operations. A rename is Left and then, if the new name is watched, Created with From.
const (
	Created Op = iota
	// Listed stands for the creation of a file that was there when a new directory or link was followed. The real event may follow.
	Listed
	Written
	Left
	Deleted
	// Marker is no change. It follows all that happened before a call of Notifier.Mark.
	Marker
)

// Change is one notification of the kernel's.
type Change struct {
	Op         Op
	Path, From string
}

// Event is a Change of a file, with what its name means to the source.
type Event struct {
	Change
	Role
	// Logs are those that the name belongs to. Only in backup_dir can there be several.
	Logs []string
	// HasText means that a new name's file was not seen to be empty. It may have been written elsewhere.
	HasText bool
}

// note takes a change, on the watcher's goroutine. Directories are followed at once, as they may soon go again.
func (f *Finder) note(c Change) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if c.Op != Written {
		clear(f.written)
	}
	switch c.Op {
	case Written:
		if !f.written[c.Path] {
			f.written[c.Path] = true
			f.record(c, false)
		}
	case Left, Deleted:
		f.record(c, false)
		f.drop(f.dirs[c.Path])
	default:
		if c.From != "" {
			f.drop(f.dirs[c.Path])
		}
		if other := f.noteFile(c); other != nil {
			f.follow(c, !other.IsDir())
		}
	}
}

// noteFile records a name that has come, unless it is of something other than a regular file, which it then returns.
func (f *Finder) noteFile(c Change) (other fs.FileInfo) {
	info, err := os.Lstat(c.Path)
	switch {
	case err != nil:
		f.record(c, true)
		f.noteUnseen(c)
	case info.Mode().IsRegular():
		f.record(c, info.Size() > 0)
	default:
		return info
	}
	return nil
}

func (f *Finder) record(c Change, hasText bool) {
	event := Event{Change: c, HasText: hasText}
	d, name := f.dirs[filepath.Dir(c.Path)], filepath.Base(c.Path)
	if d == nil {
		return
	}
	homes := []*directory{d}
	if d == f.backups {
		for _, home := range f.dirs {
			homes = append(homes, home)
		}
	}
	for _, home := range homes {
		if live, ok := logOf(home.rules, name); ok {
			event.Logs = append(event.Logs, filepath.Join(home.path, live.name))
			event.Role = roleOf(d.rules, name, live)
		}
	}
	f.news.Events = append(f.news.Events, event)
}

// follow goes where a new directory or link leads.
func (f *Finder) follow(c Change, isLink bool) {
	parent, name := f.dirs[filepath.Dir(c.Path)], filepath.Base(c.Path)
	if parent == nil || f.dirs[c.Path] != nil {
		return
	}
	f.following = true
	for _, r := range parent.rules {
		if r.matches(name) {
			f.descend(parent, r, name, isLink)
		}
	}
	f.following = false
	if d := f.dirs[c.Path]; d != nil && c.From != "" {
		f.noteRenamed(d, c.From)
	}
}

// noteListed makes an event of each file that a new rule asks for.
func (f *Finder) noteListed(d *directory, r rule) {
	for _, name := range d.namesFor(r) {
		if _, ok := logOf([]rule{r}, name); ok {
			f.noteFile(Change{Op: Listed, Path: filepath.Join(d.path, name)})
		}
	}
}

// noteRenamed makes a rename of each file in a directory that was renamed from oldPath.
func (f *Finder) noteRenamed(d *directory, oldPath string) {
	for _, name := range d.names {
		c := Change{Op: Created, Path: filepath.Join(d.path, name), From: filepath.Join(oldPath, name)}
		if child := f.dirs[c.Path]; child != nil {
			f.noteRenamed(child, c.From)
			continue
		}
		f.news.Events = append(f.news.Events, Event{Change: Change{Op: Left, Path: c.From}})
		f.noteFile(c)
	}
}

// noteUnseen is for a new name that has gone already.
func (f *Finder) noteUnseen(c Change) {
	leadsOn := func(r rule) bool { return r.rest != "" && r.matches(filepath.Base(c.Path)) }
	if d := f.dirs[filepath.Dir(c.Path)]; d != nil && c.From == "" && slices.ContainsFunc(d.rules, leadsOn) {
		f.unseen = c.Path
	}
}
