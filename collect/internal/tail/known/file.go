package known

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
)

// File is one text with its position. The exported fields with tags are saved.
type File struct {
	// Path is the name that it last had.
	Path string `json:"path"`
	logfile.Mark
	// Head is zero until the text has been identified.
	Head logfile.Fingerprint `json:"head,omitzero"`
	ID   uint64              `json:"id,omitempty"`
	// Inode is zero if no look has found the file yet, or if it is deleted.
	Inode uint64 `json:"inode,omitempty"`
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
	// Followed means that a rotated file after it was known and has gone, which explains a gap in the names.
	Followed bool `json:"followed,omitempty"`
	// Nameless means that Path no longer leads to it.
	Nameless   bool      `json:"nameless,omitempty"`
	NamelessAt time.Time `json:"-"`

	Log       *Log `json:"-"`
	find.Role `json:"-"`
	// Unread means that it may be longer than its position. Partial means that its last line or event is unfinished.
	Unread, Partial bool `json:"-"`
	// Moved means that it was seen to be renamed, copied or compressed.
	Moved bool `json:"-"`
	// Fault is why it cannot be read.
	Fault error `json:"-"`
	// Reader belongs to the caller. The table drops it when the position or the descriptor changes.
	Reader *logfile.Reader `json:"-"`

	text   *logfile.File // the descriptor, if it is in the pool
	usedAt uint64
	// hadWriter means that the pool has spared it for that. closedAt is when it was closed as finished.
	hadWriter bool
	closedAt  time.Time
	version   find.Version
	// rank is its place among its log's names. Until it is ordered, an older file may yet be found.
	rank    int
	ordered bool
	foundAt time.Time
	// cameAt and writtenAt are the numbers of the events of its arrival and of its last write.
	cameAt, writtenAt uint64
	// listed means that only a find.Listed event has shown it so far.
	listed bool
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
	// changedIn is the last look that changed a name or found new text.
	changedIn int
	saved     []byte // its position, if that is still current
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

// Touch notes that the log's saved position is out of date.
func (l *Log) Touch() { l.saved = nil }

// IsLive reports whether the file has its log's own name.
func (f *File) IsLive() bool { return !f.Nameless && f.Path == f.Log.Path }

// IsAsked reports whether the source's path or pattern matches the file's name.
func (f *File) IsAsked() bool { return !f.Nameless && f.Alias != "" }

// IsPresent reports whether a name or a descriptor leads to the file.
func (f *File) IsPresent() bool { return !f.Nameless || f.text != nil }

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
