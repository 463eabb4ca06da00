package known

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
)

// identify decides what the newcomers' texts are. Newcomers are the files that had no text or no position,
// and the copies. They come log by log, oldest first.
func (t *Table) identify(newcomers []*File) {
	// A renamed file is the first to continue another, and a live one the last, since it may have been truncated
	// and written alike. Among copies, the newest has the most text.
	live := slices.DeleteFunc(slices.Clone(newcomers), func(f *File) bool { return !f.IsLive() })
	others := slices.DeleteFunc(newcomers, (*File).IsLive)
	newestFirst := slices.Clone(others)
	slices.Reverse(newestFirst)
	if len(t.nameless) > 0 {
		inodes := map[uint64]bool{}
		for _, old := range t.nameless {
			inodes[old.Inode] = true
		}
		renamed := slices.DeleteFunc(slices.Clone(others), func(f *File) bool { return !inodes[f.Inode] })
		t.withText(renamed, t.continueExactly)
		t.withText(newestFirst, t.continueExactly)
	}
	// A copy needs its original to be identified, which may be the live file.
	t.withText(live, t.place)
	t.withText(others, t.place)
}

// withText calls decide for each of the files that is still in its log and has text.
func (t *Table) withText(files []*File, decide func(*File, *logfile.File) error) {
	for _, f := range files {
		if !f.IsPresent() || f.Copy && !f.Unread && len(t.nameless) == 0 {
			continue
		}
		text, err := t.pool.refresh(f)
		switch {
		case err != nil:
		case text.HasText() || text.Damage() != nil && !f.IsAsked():
			f.Fault = nil
			err = decide(f, text)
			text.Rest()
		case text.Lead > 0 && t.continuesFreed(f, text):
		default:
			err = text.Damage() // it may yet be completed or replaced, and nothing is lost by that
			f.Unread, f.Fault = err != nil, nil
			f.noteInfo(text.Info)
		}
		if err != nil && (errors.Is(err, logfile.ErrChanged) || !t.skipsUnreadable(f)) {
			t.noteFault(f, err)
		}
		t.trim()
	}
}

// continueExactly looks for a nameless file whose text and position f has: it was renamed, compressed or copied.
func (t *Table) continueExactly(f *File, text *logfile.File) error {
	relations := map[*File]logfile.Relation{}
	var earlier []*File
	for _, old := range t.nameless {
		switch {
		case old.Log != f.Log && (f.Copy || old.Inode != f.Inode && old.Head.Size < logfile.HeadSize): // logs may begin alike
		case old == f || old.Head.Size == 0 || !text.StartsWith(old.Head):
		case old.text != nil && !t.supersedes(f, text, old):
			old.rank = f.rank
		default:
			relation, err := old.compare(text)
			if err != nil {
				return err
			}
			if relation.Has() {
				relations[old], earlier = relation, append(earlier, old)
			}
		}
	}
	if len(earlier) == 0 {
		return nil
	}
	// It may have been known as a copy too, under another name. Of texts that begin alike, the longest is its own.
	old := slices.MaxFunc(earlier, func(a, b *File) int { return cmp.Compare(a.progress(), b.progress()) })
	for _, other := range earlier {
		if other != old && other.Copy {
			t.forget(other)
		}
	}
	t.takeOver(old, f)
	if old.Skipped {
		return t.skip(old, text)
	}
	t.noteText(old, text, relations[old])
	return nil
}

// progress is how far the file was read.
func (f *File) progress() int64 {
	if f.Copy {
		return -1
	}
	return f.Offset
}

// takeOver gives old the name and the descriptor of f, which goes.
func (t *Table) takeOver(old, f *File) {
	// No copy has what was written after it was made, as when its original was truncated and used again.
	if old.text == nil && old.Unread && old.writtenAt > f.cameAt {
		t.markUnread(t.add(old.Log, &File{Path: old.Path, Size: unknownSize}))
	}
	named, rank, info := !f.Nameless, f.rank, f.text.Info
	t.pool.hand(f, old)
	t.forget(f)
	t.moveTo(f.Log, old)
	t.setInode(old, f.Inode)
	old.rank = rank
	old.cameAt, old.writtenAt = f.cameAt, f.writtenAt
	if named {
		t.setName(old, f.Path, f.Role)
	}
	old.noteInfo(info)
}

// place gives f a position, or gives its name to the file that it continues.
func (t *Table) place(f *File, text *logfile.File) error {
	if err := t.continueExactly(f, text); err != nil || !f.IsPresent() {
		return err
	}
	if !f.Nameless {
		if done, err := t.continueDamaged(f, text); done || err != nil {
			return err
		}
	}
	if f.Copy && !f.Unread {
		return nil
	}
	if f.Log.start.skips(f, text.Head()) || t.isUnreadableCopy(f, text) {
		return t.skip(f, text)
	}
	end, isCopy, err := t.findOriginal(f, text)
	if err != nil {
		return err
	}
	f.foundAt, f.Log.changedIn = time.Now(), t.looks
	f.Head, f.Copy = text.Head(), isCopy
	f.noteInfo(text.Info)
	t.changed(f.Log)
	if isCopy {
		f.Mark = end
		t.Finish(f)
		return nil
	}
	t.markUnread(f)
	return nil
}

// continueDamaged looks for a file of the same log that f continues, though it lacks its position.
func (t *Table) continueDamaged(f *File, text *logfile.File) (bool, error) {
	if t.continuesFreed(f, text) {
		return true, nil
	}
	i := slices.IndexFunc(t.nameless, func(old *File) bool {
		return old.Log == f.Log && old.text == nil && old.Head.Size > 0 && text.StartsWith(old.Head) && (!old.Finished || old.Inode == f.Inode)
	})
	if i < 0 {
		return false, nil
	}
	old := t.nameless[i]
	end, err := text.End()
	if err != nil {
		return false, err
	}
	// The latest mark that it has, and whether that is also the latest that it is long enough for.
	resume, intact := logfile.Mark{}, true
	for _, m := range slices.Backward(old.Earlier) {
		relation, err := text.Compare(m)
		if err != nil {
			return false, err
		}
		if relation.Has() {
			resume = m
			break
		}
		intact = intact && relation == logfile.Shorter
	}
	// Lines that came between a copy and the truncation were read, and are not in the copy.
	shorterCopy := intact && end.Offset < old.Offset && !f.IsLive() && old.Inode != f.Inode
	if shorterCopy {
		resume = end
	}
	if !shorterCopy || old.Size > old.Offset {
		t.lose(old, fmt.Sprintf("%s was cut short or rewritten after it had been read to byte %d; anything after that is lost, and lines from byte %d may repeat",
			old.Path, old.Offset, resume.Offset))
	}
	t.takeOver(old, f)
	old.Mark, old.Head = resume, text.Head()
	old.Earlier = slices.DeleteFunc(old.Earlier, func(m logfile.Mark) bool { return m.Offset >= resume.Offset })
	t.markUnread(old)
	return true, nil
}

// continuesFreed recognises a file whose start, which had been read, was freed with fallocate --punch-hole.
func (t *Table) continuesFreed(f *File, text *logfile.File) bool {
	i := slices.IndexFunc(t.nameless, func(old *File) bool {
		return old.Log == f.Log && old.Inode == f.Inode && !f.Nameless && (old.Head.Size == 0 || !text.StartsWith(old.Head)) &&
			0 < text.Lead && text.Lead <= old.Offset-old.Back
	})
	if i < 0 {
		return false
	}
	old := t.nameless[i]
	// A writer that does not append leaves the same hole after a copy and a truncation.
	mayBeCopy := func(other *File) bool {
		return other != f && other.IsPresent() && (other.Copy || other.Unread && !other.isIdentified())
	}
	if text.Lead == old.Offset-old.Back && slices.ContainsFunc(f.Log.Files, mayBeCopy) {
		return false
	}
	mark, err := text.MarkAt(old.Offset)
	if err != nil {
		return false
	}
	t.takeOver(old, f)
	old.Before, old.Head, old.Earlier = mark.Before, text.Head(), nil
	t.markUnread(old)
	return true
}
