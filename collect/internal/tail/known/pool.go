package known

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
)

const (
	maxOpen = 256
	maxPins = 16
	// maxDeletedBytes bounds what open files keep the disk from freeing. One file may be larger.
	maxDeletedBytes = 512 << 20
)

// pool is the files that are open. A descriptor keeps a file readable whatever becomes of its name.
type pool struct {
	limit int
	open  []*File
	uses  uint64
	// reading is never closed to make room.
	reading *File
}

// DefaultPoolSize is a source's share of the descriptors that the process may have.
func DefaultPoolSize() int {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // it cannot fail for this resource
	return int(min(max(limit.Cur/8, 1), maxOpen))
}

// get returns the file's text. It returns logfile.ErrChanged if its name no longer leads to its inode.
// The pool may be over its limit until trim is called.
func (p *pool) get(f *File) (*logfile.File, error) {
	p.uses++
	f.usedAt, f.hadWriter = p.uses, false
	if f.text != nil {
		return f.text, nil
	}
	if f.Nameless {
		return nil, logfile.ErrChanged
	}
	text, err := logfile.Open(f.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, logfile.ErrNotRegular):
		return nil, logfile.ErrChanged
	case err != nil:
		return nil, err
	case find.IDOf(text.Info).Inode != f.Inode:
		text.Close()
		return nil, logfile.ErrChanged
	}
	f.text = text
	p.open = append(p.open, f)
	return text, nil
}

// reopen is get for a name that no look has just checked. Other text there may be another file's, with the same inode.
func (p *pool) reopen(f *File) (*logfile.File, error) {
	wasOpen := f.text != nil
	text, err := p.get(f)
	if err == nil && !wasOpen && !text.StartsWith(f.Head) {
		p.release(f)
		f.version = find.Version{}
		return nil, logfile.ErrChanged
	}
	return text, err
}

// refresh is get, with the file's present size and head.
func (p *pool) refresh(f *File) (*logfile.File, error) {
	wasOpen := f.text != nil
	text, err := p.get(f)
	if err == nil && wasOpen {
		err = text.Refresh()
	}
	return text, err
}

func (p *pool) release(f *File) {
	f.Reader = nil
	if f.text != nil {
		if f.Nameless && f.text.IsDeleted() {
			f.Inode = 0 // a new file may get it
		}
		f.text.Close()
		f.text = nil
		p.open = without(p.open, f)
	}
}

// hand gives to the descriptor of from.
func (p *pool) hand(from, to *File) {
	p.release(to)
	p.open[slices.Index(p.open, from)] = to
	to.text, to.usedAt = from.text, from.usedAt
	from.text, from.Reader = nil, nil
}

// trim closes the files of least worth until the pool is within its limit: of idle ones that which was used
// longest ago, and of unread ones that which was opened last.
func (t *Table) trim() {
	p := &t.pool
	for len(p.open) > p.limit {
		var victim *File
		for _, f := range p.open {
			switch {
			case f == p.reading:
			case victim == nil, f.worth() < victim.worth():
				victim = f
			case f.worth() == victim.worth() && (f.Unread || f.usedAt < victim.usedAt):
				victim = f
			}
		}
		if hasWriter, _ := victim.text.HasWriter(); hasWriter && !victim.hadWriter {
			victim.hadWriter = true
			continue
		}
		if victim.Nameless {
			victim = t.examineNameless(victim)
		}
		p.release(victim)
	}
}

// worth is how much the file needs its descriptor.
func (f *File) worth() (worth int) {
	if f.Unread || f.Partial {
		worth += 4
	}
	if !f.Finished && (f.Nameless || !f.isIdentified()) { // nothing else tells it from a file that reuses its inode
		worth += 2
	}
	if f.hadWriter {
		worth++
	}
	return worth
}

// Open returns the text of a file that is about to be read, and keeps it open until Open is called again.
// It returns logfile.ErrChanged if the text is no longer there.
func (t *Table) Open(f *File) (*logfile.File, error) {
	if last := t.pool.reading; last != nil && last != f && last.Reader != nil {
		last.Reader.Shrink()
	}
	t.pool.reading = f
	text, err := t.pool.reopen(f)
	t.trim()
	if err != nil {
		return nil, err
	}
	if f.Reader == nil && !text.StartsWith(f.Head) {
		return nil, logfile.ErrChanged
	}
	f.noteInfo(text.Stat())
	return text, nil
}

// mayHaveWriter reports whether a process may still add to an open file. Where the kernel will not say, a
// single log's writer is taken to stay until the next file has text.
func (t *Table) mayHaveWriter(f *File) bool {
	if f.Copy || f.text.Compressed {
		return false
	}
	if has, sure := f.text.HasWriter(); sure {
		return has
	}
	return time.Since(f.Modified).Abs() < Quiet || !t.IsPattern && f.ordered && f.Successor() == nil
}

// closeIfFinished keeps a finished file open only for a writer, whose lines would be lost if it were then deleted.
func (t *Table) closeIfFinished(f *File) {
	if f.Finished && f.text != nil && !t.mayHaveWriter(f) {
		t.pool.release(f)
		f.closedAt = time.Now()
	}
}

// Overtaken reports whether files have gone before they were read, and how many bytes of deleted files are held
// open. It closes the latest of them if they keep too much of the disk.
func (t *Table) Overtaken() (overtaken bool, heldBytes int64) {
	for _, f := range t.nameless {
		isCopy := func(other *File) bool { return other.Copy && other.Head == f.Head }
		overtaken = overtaken || f.Unread && !slices.ContainsFunc(f.Log.Files, isCopy) && !t.stale[f.Log]
		if f.text == nil || !f.text.IsDeleted() {
			continue
		}
		if heldBytes > 0 && heldBytes+f.Size > maxDeletedBytes && f != t.pool.reading {
			t.pool.release(f)
		} else {
			heldBytes += f.Size
		}
	}
	return overtaken || len(t.losses.pending) > 0, heldBytes
}

// Close closes all files.
func (t *Table) Close() {
	for len(t.pool.open) > 0 {
		t.pool.release(t.pool.open[0])
	}
}
