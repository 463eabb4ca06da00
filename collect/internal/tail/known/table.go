// Package known keeps the table of a source's files: which text each is, and how far it has been read.
//
// The model:
//
//   - Each file has a position. A file that is longer than its position is Unread, whatever its name or age.
//   - A name that is seen gets a File at once, by itself. Events move Files between names (events.go), and
//     a look compares them with the disk (match.go, examine.go). So the table is right with no events too, only later.
//   - Once a File has text, that text is identified (identify.go): it continues a file that has lost its
//     name, or copies one that has not, or is new.
//   - A file that has lost both its name and its descriptor is a Loss, unless it is known to have been
//     read to its end.
//   - Descriptors are a bounded pool, in which unread files come first (pool.go).
//   - Where the choice is between skipping and repeating, lines are repeated.
//
// The table reads no lines and adds no entries, so it stays up to date while a commit waits.
package known

import (
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/config"
)

const (
	// Settle is how long a rotation may take.
	Settle = 2 * time.Second
	// Quiet is how long after its last write a file is taken to have no writer, where the kernel will not say.
	Quiet = time.Minute
	// unknownSize is the Size of a file that has changed since it was last examined.
	unknownSize = -1
)

// Table is the logs of one source. It is for one goroutine.
type Table struct {
	// Changed is set when a file comes, goes or moves. Position clears it.
	Changed bool
	// IsPattern tells how the source's path was taken.
	IsPattern bool
	Finder    *find.Finder

	source   config.Source
	logs     []*Log // by path
	byPath   map[string]*File
	byInode  map[uint64]*File // of those with names
	nameless []*File
	left     *File           // by the last event, which may be the first of a rename
	orphans  map[string]bool // deleted files that were reported to have a writer
	restored []string        // live files, until the first look
	// stale logs need another look, and touched ones have something for the caller to do.
	stale, touched map[*Log]bool
	// written logs have had writes and no look since, because reading shows whether a write was a truncation.
	written  map[*Log]bool
	pool     pool
	losses   losses
	looks    int
	events   uint64
	lastID   uint64
	position []byte // the last one, whose memory is used again
	// commits counts the saved positions. begun means that start_at has been applied.
	commits uint64
	begun   bool
}

// Finish notes that the file was read to its end, and that no writer is expected. It is read on if it grows.
func (t *Table) Finish(f *File) {
	f.Finished, f.Unread, f.Partial = true, false, false
	f.Earlier = nil
	if f.Nameless { // one with a name stays open until the next look, which may hear of writes that it has read
		t.closeIfFinished(f)
	}
	t.changed(f.Log)
}

// Recheck has the next update find the file's text again, as it was not where its position says.
func (t *Table) Recheck(f *File) {
	f.Reader, f.version = nil, find.Version{}
	f.Size = unknownSize
	t.stale[f.Log] = true
}

// IsStale reports whether another update is due soon, though no event may come.
func (t *Table) IsStale() bool { return len(t.stale) > 0 }

// Len is the number of logs.
func (t *Table) Len() int { return len(t.logs) }

// IsFollowing reports whether any file is present that was being read.
func (t *Table) IsFollowing() bool {
	for _, log := range t.logs {
		if slices.ContainsFunc(log.Files, func(f *File) bool { return f.IsPresent() && f.isIdentified() }) {
			return true
		}
	}
	return false
}

// TakeTouched returns the logs that have something to read, finish or report, in the order of their paths.
func (t *Table) TakeTouched() []*Log {
	return takeSorted(&t.touched)
}

// Forget drops a log that has no files, and reports whether it did.
func (t *Table) Forget(log *Log) bool {
	if len(log.Files) > 0 || log.Fault != nil || t.stale[log] {
		return false
	}
	if i, ok := t.indexOf(log.Path); ok && t.logs[i] == log {
		t.logs = slices.Delete(t.logs, i, i+1)
	}
	return true
}

func (t *Table) indexOf(path string) (int, bool) {
	return slices.BinarySearchFunc(t.logs, path, func(log *Log, path string) int { return strings.Compare(log.Path, path) })
}

func (t *Table) logAt(path string) *Log {
	i, ok := t.indexOf(path)
	if !ok {
		t.logs = slices.Insert(t.logs, i, &Log{Path: path})
		if !t.begun {
			t.logs[i].start = &startRule{at: t.source.StartAt}
		}
	}
	return t.logs[i]
}

func (t *Table) changed(log *Log) {
	log.Touch()
	t.Changed, t.touched[log] = true, true
}

func (t *Table) markUnread(f *File) {
	if f.Finished {
		t.changed(f.Log)
	}
	f.Unread, f.Finished = true, false
	t.touched[f.Log] = true
	t.losses.unsaved[f] = true
}

// add gives f, which has no name yet, the last place in log.
func (t *Table) add(log *Log, f *File) *File {
	if f.ID == 0 {
		t.lastID++
		f.ID = t.lastID
	}
	f.Nameless, f.NamelessAt, f.rank = true, time.Now(), -1
	f.foundAt, f.cameAt = time.Now(), t.events
	t.nameless = append(t.nameless, f)
	t.moveTo(log, f)
	return f
}

// moveTo gives f the last place in log, unless it is there.
func (t *Table) moveTo(log *Log, f *File) {
	if f.Log == log {
		return
	}
	if f.Log != nil {
		f.Log.Files = without(f.Log.Files, f)
		f.ordered = false
		t.changed(f.Log)
	}
	f.Log = log
	log.Files = append(log.Files, f)
	t.changed(log)
}

func (t *Table) remove(f *File) {
	t.pool.release(f)
	t.unname(f)
	t.nameless = without(t.nameless, f)
	f.Log.Files = without(f.Log.Files, f)
	t.changed(f.Log)
}

// forget removes a file that had no text of its own.
func (t *Table) forget(f *File) {
	t.remove(f)
	delete(t.losses.unsaved, f)
	delete(t.losses.saving, f)
}

// setName notes that a nameless file is at path.
func (t *Table) setName(f *File, path string, role find.Role) {
	t.nameless = without(t.nameless, f)
	f.Moved = f.Moved || f.isIdentified() && f.Path != path
	f.Path, f.Role, f.Nameless = path, role, false
	if t.looks > 0 && f.IsLive() && !f.Copy && find.Uncompressed(path) == path {
		f.Finished = false // a writer is expected again
	}
	t.byPath[path] = f
	if f.Inode != 0 {
		t.byInode[f.Inode] = f
	}
	f.Log.changedIn = t.looks
	t.changed(f.Log)
}

// setInode notes which inode a look found f in.
func (t *Table) setInode(f *File, inode uint64) {
	if t.byInode[f.Inode] == f {
		delete(t.byInode, f.Inode)
	}
	f.Inode, f.listed = inode, false
	if !f.Nameless {
		t.byInode[inode] = f
	}
	f.Log.Touch()
}

// unname notes that the file's name has gone, or leads to other text.
func (t *Table) unname(f *File) {
	if f == nil || f.Nameless {
		return
	}
	if t.byInode[f.Inode] == f {
		delete(t.byInode, f.Inode)
	}
	delete(t.byPath, f.Path)
	f.Nameless, f.NamelessAt = true, time.Now()
	f.version, f.Fault, f.rank = find.Version{}, nil, -1
	t.nameless = append(t.nameless, f)
	f.Log.changedIn = t.looks
	t.changed(f.Log)
}

func without(files []*File, f *File) []*File {
	return slices.DeleteFunc(files, func(other *File) bool { return other == f })
}
