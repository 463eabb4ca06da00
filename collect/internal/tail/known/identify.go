package known

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
)

// identify decides what the newcomers' texts are. Newcomers are the files that had no text or no position,
// and the copies. They come log by log, oldest first.
func (t *Table) identify(newcomers []*File) {
	// A live file is the last to continue another, since it may have been truncated and written alike. Among
	// copies, the newest has the most text.
	live := slices.DeleteFunc(slices.Clone(newcomers), func(f *File) bool { return !f.IsLive() })
	others := slices.DeleteFunc(newcomers, (*File).IsLive)
	newestFirst := slices.Clone(others)
	slices.Reverse(newestFirst)
	if len(t.nameless) > 0 {
		t.withText(newestFirst, t.continueExactly)
		t.withText(live, t.continueExactly)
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
		text, err := t.pool.get(f)
		switch {
		case err != nil:
		case text.HasText() || text.Damage() != nil && !f.IsAsked():
			err = decide(f, text)
			text.Rest()
		case text.Lead > 0 && t.continuesFreed(f, text):
		case f.Name == nil && !t.mayHaveWriter(f) && staysEmpty(text):
			t.Finish(f)
			delete(t.losses.unsaved, f)
		case text.Compressed && text.Damage() == nil && f.mayAnnounce:
			f.countAsFound() // it may be the empty file that has gone
			f.Unread, f.mayAnnounce = false, false
		default:
			err = text.Damage() // it may yet be completed or replaced, and nothing is lost by that
			f.Unread = err != nil
		}
		if errors.Is(err, logfile.ErrChanged) {
			t.stale[f.Log] = true
		} else if err != nil && !t.skipsUnreadable(f) {
			f.Fault, f.version = err, find.Version{}
			t.touched[f.Log] = true
		}
		t.pool.trim()
	}
}

// staysEmpty reports whether a nameless file that had no text has none now.
func staysEmpty(text *logfile.File) bool {
	return text.Damage() == nil && text.Stat().Size() == text.Info.Size()
}

// continueExactly looks for a nameless file whose text and position f has: it was renamed, compressed or copied.
func (t *Table) continueExactly(f *File, text *logfile.File) error {
	for _, old := range t.nameless {
		sameFile := old.Inode == f.Inode && !old.drained // or the inode was reused
		switch {
		case old.Log != f.Log && (f.Copy || !sameFile && old.Head.Size < logfile.HeadSize): // logs may begin alike
		case old == f || old.Head.Size == 0 || !text.StartsWith(old.Head):
		case old.text != nil && !sameFile && !t.supersedes(text, old):
			old.rank = f.rank
		case old.Skipped:
			t.takeOver(old, f)
			return t.skip(old, text)
		default:
			relation, err := text.Compare(old.Mark)
			if err != nil {
				return err
			}
			if relation.Has() {
				t.takeOver(old, f)
				t.noteText(old, text, relation)
				return nil
			}
		}
	}
	return nil
}

// takeOver gives old the name and the descriptor of f, which goes.
func (t *Table) takeOver(old, f *File) {
	name, text := f.Name, f.text
	// A copy that replaces its original is an arrival that has been found. If the original was truncated
	// instead, the new text there is what the copy's arrival stands for. No rotator truncates after compressing.
	mayBeTruncated := old.text == nil && old.Unread && !f.IsLive() ||
		slices.ContainsFunc(f.Log.Files, func(other *File) bool { return other != old && other.IsPresent() && other.Inode == old.Inode })
	if f.counted && mayBeTruncated && !text.Compressed && old.Log == f.Log && old.Inode != f.Inode {
		f.Log.noteArrival()
	}
	t.pool.hand(f, old)
	t.forget(f)
	// f may have been known as a copy under its last name, as the kubelet's .tmp is. That copy has not gone.
	for _, other := range slices.Clone(t.nameless) {
		if other != old && other.Copy && other.Inode == f.Inode && text.StartsWith(other.Head) {
			t.forget(other)
		}
	}
	if old.Log != f.Log {
		old.Log.Files = without(old.Log.Files, old)
		t.changed(old.Log)
		old.Log, old.ordered = f.Log, false
		old.Log.Files = append(old.Log.Files, old)
	}
	if name != nil {
		t.setName(old, *name)
	}
	old.Inode = f.Inode
	old.noteInfo(text.Info)
}

// place gives a position to a file that continues no other exactly.
func (t *Table) place(f *File, text *logfile.File) error {
	if f.Name != nil {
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
	f.foundAt, f.Log.renamedIn = time.Now(), t.updates
	f.Head, f.Copy = text.Head(), isCopy
	t.changed(f.Log)
	if isCopy {
		f.Mark = end
		t.Finish(f)
		delete(t.losses.unsaved, f)
		return nil
	}
	if text.Compressed { // its original came and went
		f.countAsFound()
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
		return old.Log == f.Log && old.Inode == f.Inode && f.Name != nil && (old.Head.Size == 0 || !text.StartsWith(old.Head)) &&
			0 < text.Lead && text.Lead <= old.Offset-old.Back
	})
	if i < 0 {
		return false
	}
	old := t.nameless[i]
	mark, err := text.MarkAt(old.Offset)
	if err != nil {
		return false
	}
	t.takeOver(old, f)
	old.Before, old.Head, old.Earlier = mark.Before, text.Head(), nil
	t.markUnread(old)
	return true
}
