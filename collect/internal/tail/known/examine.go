package known

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// check examines a named file if it has changed. It returns the File that has the name then, if its text is to be identified.
func (t *Table) check(f *File, name find.Name, listedAt time.Time) *File {
	changed := !f.version.Holds(name.Info)
	f.version = find.VersionOf(name.Info, listedAt)
	switch {
	case !f.isIdentified() && name.Incomplete:
		if !f.Finished {
			t.Finish(f)
		}
		f.version = find.Version{}
		return nil
	case !f.isIdentified() && changed:
		t.noteUnidentified(f, name.Info)
		return f
	case changed:
		if successor := t.examine(f); successor != nil {
			return successor
		}
	case len(f.Earlier) > 0 && time.Since(f.Modified) > synced:
		f.Earlier = nil // only a recent write can be taken back
		f.Log.Touch()
	}
	t.closeIfFinished(f)
	if f.Copy {
		return f
	}
	return nil
}

// matchNameless examines the log's open files that have no name, and returns those whose text is to be identified.
func (t *Table) matchNameless(log *Log) (newcomers []*File) {
	for _, f := range slices.Clone(log.Files) {
		if !f.Nameless || f.text == nil {
			continue
		}
		if f = t.examineNameless(f); f.text != nil && (!f.isIdentified() || f.Copy) {
			newcomers = append(newcomers, f)
		}
	}
	return newcomers
}

// examineNameless finishes an open file if all that it will ever have was read. It returns the File that has its inode.
func (t *Table) examineNameless(f *File) *File {
	final := (f.text.IsDeleted() || !f.isIdentified()) && !t.mayHaveWriter(f)
	f = cmp.Or(t.examine(f), f)
	if final && !f.Unread && !f.Partial && !f.Finished {
		t.Finish(f)
	}
	return f
}

// examine notes whether f is longer than its position. If its inode has other text now, it returns a new File for that.
func (t *Table) examine(f *File) (successor *File) {
	text, err := t.pool.refresh(f)
	relation := logfile.Differs
	if err == nil {
		relation, err = f.compare(text)
	}
	switch {
	case err != nil:
		t.noteFault(f, err)
	case relation.Has():
		f.Fault = nil
		t.noteText(f, text, relation)
	default:
		successor = t.replace(f)
		t.setInode(successor, find.IDOf(text.Info).Inode)
		t.pool.hand(f, successor)
		t.noteUnidentified(successor, text.Info)
	}
	return successor
}

// replace gives f's name to a new File, because the name leads to other text.
func (t *Table) replace(f *File) *File {
	announced := f.writtenAt > 0 || f.Inode == 0
	successor := t.add(f.Log, &File{Path: f.Path, Unwatched: !announced})
	successor.cameAt, successor.rank = f.cameAt, f.rank
	f.writtenAt = 0 // whatever was written is the successor's
	if !f.Nameless {
		t.unname(f)
		t.setName(successor, f.Path, f.Role)
	}
	return successor
}

// noteFault has a later look try the file again.
func (t *Table) noteFault(f *File, err error) {
	f.version = find.Version{}
	if !errors.Is(err, logfile.ErrChanged) {
		if !f.Finished {
			f.Fault, t.touched[f.Log] = err, true
		}
		return
	}
	t.stale[f.Log] = true
	if !f.isIdentified() && f.writtenAt == 0 {
		f.Size = 0 // the listing was overtaken, so it is no evidence of text
	}
}

// compare finds out how text relates to f's position.
func (f *File) compare(text *logfile.File) (logfile.Relation, error) {
	// To decompress each file at each start would take too long.
	unchanged := text.Compressed && text.Info.Size() == f.Size && !f.Unread
	switch {
	case !text.StartsWith(f.Head):
		return logfile.Differs, nil
	case f.Skipped || unchanged:
		return logfile.Ends, nil
	}
	defer text.Rest()
	return text.Compare(f.Mark)
}

// noteText brings f up to date with a text that has its position.
func (t *Table) noteText(f *File, text *logfile.File, relation logfile.Relation) {
	resized := text.Info.Size() != f.Size
	if f.Skipped && resized { // where its text ended was never found out
		f.Skipped, relation = false, logfile.Continues
	}
	if f.isIdentified() {
		f.Head = text.Head()
	}
	switch {
	case relation == logfile.Continues, resized && text.Damage() != nil:
		t.markUnread(f)
	case f.Back == 0 && !f.Copy:
		f.Unread = false
	}
	f.noteInfo(text.Info)
	t.closeIfFinished(f)
}

// noteUnidentified brings a file that has no position up to date. Whatever it holds is unread.
func (t *Table) noteUnidentified(f *File, info fs.FileInfo) {
	f.noteInfo(info)
	if f.Size > 0 {
		t.markUnread(f)
	}
}

func (f *File) noteInfo(info fs.FileInfo) {
	if modified := entry.ClampTime(info.ModTime()); f.Size != info.Size() || !f.Modified.Equal(modified) {
		f.Size, f.Modified = info.Size(), modified
		f.Log.Touch()
	}
}
