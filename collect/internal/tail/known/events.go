package known

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
)

// noteNews replays the events on the table, so that each File has the name that the last of them gave it. A file
// that comes and goes between two looks has a File like any other, which is lost if it was written to.
func (t *Table) noteNews(news find.News) {
	for _, event := range news.Events {
		t.events++
		f := t.byPath[event.Path]
		if f != nil && event.Op == find.Written {
			t.noteWrite(f)
			continue
		}
		for _, path := range event.Logs {
			t.stale[t.logAt(path)] = true
		}
		if f != nil {
			t.stale[f.Log] = true
		}
		switch {
		case event.Op == find.Created, event.Op == find.Listed && f == nil:
			t.noteArrival(event, f)
		case event.Op == find.Written:
			t.noteWriteToNoFile(event)
		case event.Op == find.Left:
			t.left = f
			t.unname(f)
		case event.Op == find.Deleted && f != nil:
			t.noteDeletion(f)
		}
	}
	for _, path := range news.Logs {
		t.stale[t.logAt(path)] = true
	}
	if news.Everywhere {
		for _, log := range t.logs {
			t.stale[log] = true
		}
	}
}

func (t *Table) noteWrite(f *File) {
	t.markUnread(f)
	f.writtenAt, f.version = t.events, find.Version{}
	if !f.isIdentified() {
		f.Size = unknownSize
	}
	if f.ordered && !f.Copy && !f.Skipped {
		t.written[f.Log] = true
	} else {
		t.stale[f.Log] = true
	}
}

// noteWriteToNoFile is for a write to a deleted file, which the kernel announces under its last name. Unless that file
// is open, or was until now, the name gets a File, so that a look finds it lost. That is done once for each name.
func (t *Table) noteWriteToNoFile(event find.Event) {
	if len(event.Logs) == 0 || t.orphans[event.Path] {
		return
	}
	log := t.logAt(event.Logs[0])
	followed := func(f *File) bool {
		return f.text != nil && f.text.IsDeleted() || f.Nameless && time.Since(f.closedAt) < Settle
	}
	if slices.ContainsFunc(log.Files, followed) {
		return
	}
	if len(t.orphans) == maxLosses {
		clear(t.orphans)
	}
	t.orphans[event.Path] = true
	f := t.add(log, &File{})
	t.setName(f, event.Path, event.Role)
	t.noteWrite(f)
}

// noteArrival is for a new name. replaced is the file that had it, or nil.
func (t *Table) noteArrival(event find.Event, replaced *File) {
	switch {
	case replaced == nil:
	case replaced.listed: // the listing was ahead of this event
		event.HasText = event.HasText || replaced.Unread
		t.forget(replaced)
	default:
		t.markDeleted(replaced)
	}
	delete(t.orphans, event.Path)
	f := t.left
	t.left = nil
	renamed := f != nil && f.Nameless && f.Path == event.From && slices.Contains(f.Log.Files, f)
	switch {
	case renamed && len(event.Logs) > 0 && !slices.Contains(event.Logs, f.Log.Path):
		t.moveTo(t.logAt(event.Logs[0]), f)
	case renamed:
	case len(event.Logs) == 0:
		return
	default:
		f = t.add(t.logAt(event.Logs[0]), &File{listed: event.Op == find.Listed})
		if event.HasText {
			t.noteWrite(f)
		}
	}
	t.setName(f, event.Path, event.Role)
}

// noteDeletion takes compression for a rename: a compressor deletes its input once its output is whole.
func (t *Table) noteDeletion(f *File) {
	for _, extension := range find.CompressedExtensions {
		output := t.byPath[f.Path+extension]
		switch {
		case output == nil || f.writtenAt > output.cameAt:
		case !output.isIdentified() || output.Copy:
			t.forget(output)
			t.unname(f)
			f.Inode = 0
			t.moveTo(output.Log, f)
			t.setName(f, output.Path, output.Role)
			t.stale[f.Log] = true
			return
		case !f.isIdentified() && f.text == nil: // a look came to the output first
			t.forget(f)
			return
		}
	}
	t.markDeleted(f)
}

// markDeleted finishes a file that no event has shown to be written to since it was read. An open one is examined instead.
func (t *Table) markDeleted(f *File) {
	t.unname(f)
	if f.text != nil {
		return
	}
	f.Inode = 0 // a new file may get it
	if !f.Unread && !f.Partial {
		t.Finish(f)
	}
}
