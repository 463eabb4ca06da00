// Package known keeps the table of a source's files: which text each is, and how far it has been read.
//
// The model:
//
//   - Each file has a position. A file that is longer than its position is Unread, whatever its name or age.
//   - A name that is seen gets a File at once, by itself. Once it has text, that text is identified
//     (identify.go): it continues a file that has lost its name, or copies one that has not, or is new.
//   - A file that has lost both its name and its descriptor is a Loss, unless it is known to have been
//     read to its end. So is a file that events show to have come and gone (losses.go).
//   - Descriptors are a bounded pool, in which unread files come first (pool.go).
//   - Where the choice is between skipping and repeating, lines are repeated.
//
// The table reads no lines and adds no entries, so it stays up to date while a commit waits.
package known

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/config"
)

const (
	// Settle is how long a rotation may take.
	Settle = 2 * time.Second
	// unknownSize is the Size of a file that has changed since it was last examined.
	unknownSize = -1
)

// File is one text with its position. The exported fields with tags are saved.
type File struct {
	// Path is the name that it last had.
	Path string `json:"path"`
	logfile.Mark
	// Head is zero until the text has been identified.
	Head  logfile.Fingerprint `json:"head,omitzero"`
	ID    uint64              `json:"id,omitempty"`
	Inode uint64              `json:"inode,omitempty"`
	// Size and Modified are those of the file on disk, when it was last examined or read.
	Size     int64     `json:"size,omitempty"`
	Modified time.Time `json:"modified,omitzero"`
	// Earlier holds older marks, oldest first. A power cut can take back the end of a log after it was
	// read, since its writers do not sync it.
	Earlier []logfile.Mark `json:"earlier,omitempty"`
	// Finished means that it was read to its end and no writer was expected, so it may go with no notice.
	Finished bool `json:"finished,omitempty"`
	// Copy means that its text so far is another file's, and was not read.
	Copy bool `json:"copy,omitempty"`
	// Skipped stands for a position at the end, where start_at put it, in a file that was not decompressed for that.
	Skipped bool `json:"skipped,omitempty"`
	// Unwatched means that it came while no events were had, so a file before it may have gone unseen.
	Unwatched bool `json:"unwatched,omitempty"`

	Log *Log `json:"-"`
	// Name is nil while the file has none in its log's directories.
	Name       *find.Name `json:"-"`
	NamelessAt time.Time  `json:"-"`
	// Unread means that it may be longer than its position. Partial means that its last line or event is unfinished.
	Unread, Partial bool `json:"-"`
	// Fault is why it cannot be read.
	Fault error `json:"-"`
	// Reader belongs to the caller. The table drops it when the position or the descriptor changes.
	Reader *logfile.Reader `json:"-"`

	text    *logfile.File // the descriptor, if it is in the pool
	usedAt  uint64
	version find.Version
	// rank is its place among its log's names. Until it is ordered, an older file may yet be found.
	rank    int
	ordered bool
	foundAt time.Time
	// namelessSince is the number of an update.
	namelessSince int
	// mayAnnounce means that it was found as watching began, so the event of its arrival may yet come.
	mayAnnounce bool
	// counted means that it was set against its log's arrivals.
	counted bool
	// left means that an event told that it lost its name, and removed that this was a deletion. The events of all
	// its writes came before that. drained means that it was finished with no name, so such events are no news.
	left, removed, drained bool
}

// Log is the files of one live name, oldest first.
type Log struct {
	Path  string
	Files []*File
	// Parser is the caller's state, which is saved with the positions.
	Parser []byte
	// Fault is why it cannot be listed.
	Fault error

	start *startRule // for the files of its first listing; nil after that
	dirs  []string
	// hadLive means that it had a live file before the last look, and renamedIn is the last update that changed a name.
	hadLive   bool
	renamedIn int
	// arrivals is the files that events announced, less those that were found. It is negative while events lag.
	arrivals  int
	countedAt time.Time
	saved     []byte // its position, if that is still current
}

// Table is the logs of one source. It is for one goroutine.
type Table struct {
	// Changed is set when a file comes, goes or moves. The caller clears it as it commits.
	Changed bool

	source   config.Source
	finder   *find.Finder
	pattern  bool
	logs     map[string]*Log
	byPath   map[string]*File
	byID     map[find.ID]*File
	nameless []*File
	restored []string // live files, until the first update
	// stale logs need another look, and touched ones have something for the caller to do.
	stale, touched map[*Log]bool
	pool           pool
	losses         losses
	updates        int
	lastID         uint64
	// commits counts the saved positions. begun means that start_at has been applied.
	commits         uint64
	begun, stopping bool
}

// Readable returns the files whose place in the order is settled.
func (l *Log) Readable() []*File {
	n := slices.IndexFunc(l.Files, func(f *File) bool { return !f.ordered })
	if n < 0 {
		n = len(l.Files)
	}
	return slices.Clone(l.Files[:n])
}

// HasUnordered reports whether the log has text that is not yet among the Readable files.
func (l *Log) HasUnordered() bool {
	return slices.ContainsFunc(l.Files, func(f *File) bool { return !f.ordered && f.isIdentified() })
}

// HasLive reports whether a file has the log's own name.
func (l *Log) HasLive() bool { return slices.ContainsFunc(l.Files, (*File).IsLive) }

// Touch notes that the log's saved position is out of date.
func (l *Log) Touch() { l.saved = nil }

// IsLive reports whether the file has its log's own name.
func (f *File) IsLive() bool { return f.Name != nil && f.Path == f.Log.Path }

// IsAsked reports whether the source's path or pattern matches the file's name.
func (f *File) IsAsked() bool { return f.Name != nil && f.Name.Alias != "" }

// IsPresent reports whether a name or a descriptor leads to the file.
func (f *File) IsPresent() bool { return f.Name != nil || f.text != nil }

func (f *File) isIdentified() bool { return f.Head.Size > 0 || f.Offset > 0 || f.Skipped }

// Successor returns the file that the writer has moved on to, or nil.
func (f *File) Successor() *File {
	files := f.Log.Files
	for _, next := range files[slices.Index(files, f)+1:] {
		if next.ordered && !next.Copy && (!f.IsAsked() || next.rank > f.rank) {
			return next
		}
	}
	return nil
}

// Advance notes how far r has read. Earlier marks are thinned to lie further apart the older they are,
// so that a few cover a file of any size.
func (f *File) Advance(r *logfile.Reader) {
	to := r.Mark()
	if 0 < f.Offset && f.Offset < to.Offset && !r.File.Compressed {
		f.Earlier = append(f.Earlier, f.Mark)
	}
	for i := len(f.Earlier) - 2; i > 0; i-- {
		if to.Offset-f.Earlier[i-1].Offset <= 4*(to.Offset-f.Earlier[i+1].Offset) {
			f.Earlier = slices.Delete(f.Earlier, i, i+1)
		}
	}
	f.Mark = to
	if f.Reader == r {
		f.Head = r.File.Head()
	}
	f.Log.Touch()
}

// Finish notes that the file was read to its end, and that no writer is expected. It is read on if it grows.
func (t *Table) Finish(f *File) {
	f.Finished, f.Unread, f.Partial = true, false, false
	f.Earlier = nil
	t.pool.release(f)
	f.drained = f.Name == nil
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

// IsEmpty reports whether the source has no log.
func (t *Table) IsEmpty() bool { return len(t.logs) == 0 }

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
	logs := sortedLogs(t.touched)
	clear(t.touched)
	return logs
}

// Forget drops a log that has no files, and reports whether it did.
func (t *Table) Forget(log *Log) bool {
	if len(log.Files) > 0 || log.Fault != nil || t.stale[log] {
		return false
	}
	if t.logs[log.Path] == log {
		delete(t.logs, log.Path)
	}
	return true
}

func (t *Table) logAt(path string) *Log {
	log := t.logs[path]
	if log == nil {
		log = &Log{Path: path}
		if !t.begun {
			log.start = &startRule{at: t.source.StartAt}
		}
		t.logs[path] = log
	}
	return log
}

func (t *Table) changed(log *Log) {
	log.Touch()
	t.Changed, t.touched[log] = true, true
}

func (t *Table) markUnread(f *File) {
	if f.Finished {
		f.Log.Touch()
	}
	f.Unread, f.Finished = true, false
	t.touched[f.Log] = true
	t.losses.unsaved[f] = true
}

// add gives f, which has no name yet, the last place in log.
func (t *Table) add(log *Log, f *File) {
	if f.ID == 0 {
		t.lastID++
		f.ID = t.lastID
	}
	f.Log, f.foundAt = log, time.Now()
	log.Files = append(log.Files, f)
	t.nameless = append(t.nameless, f)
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
}

// setName notes that a nameless file is at name.
func (t *Table) setName(f *File, name find.Name) {
	t.nameless = without(t.nameless, f)
	id := find.IDOf(name.Info)
	if f.Path != name.Path || f.Inode != id.Inode {
		t.changed(f.Log)
		f.Log.renamedIn = t.updates
	}
	f.Name, f.rank = &name, name.Rank
	f.left, f.removed = false, false
	f.drained = false
	f.Path, f.Inode = name.Path, id.Inode
	t.byPath[f.Path], t.byID[id] = f, f
}

// unname notes that the file's name has gone, or leads to other text.
func (t *Table) unname(f *File) {
	if f.Name == nil {
		return
	}
	if id := find.IDOf(f.Name.Info); t.byID[id] == f {
		delete(t.byID, id)
	}
	if t.byPath[f.Path] == f {
		delete(t.byPath, f.Path)
	}
	f.Name, f.version, f.Fault = nil, find.Version{}, nil
	f.namelessSince, f.NamelessAt = t.updates, time.Now()
	f.rank = -1
	t.nameless = append(t.nameless, f)
	t.touched[f.Log] = true
}

func without(files []*File, f *File) []*File {
	return slices.DeleteFunc(files, func(other *File) bool { return other == f })
}
