package tail

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// locate opens the position's file where reading stopped, or reports that it is gone.
func (t *tailer) locate(found listing) error {
	if !t.placed {
		return t.place(found)
	}
	t.widenScope(found)
	if !t.pos.hasFile() {
		return nil
	}
	candidates, err := t.candidates(found)
	defer func() {
		for _, r := range candidates {
			if r != t.current {
				r.close()
			}
		}
	}()
	if err != nil {
		return err
	}
	for _, r := range candidates {
		if same, err := r.resume(t.pos.mark); err != nil {
			return err
		} else if same {
			t.adopt(r)
			return nil
		}
	}
	for _, m := range found.all() {
		if t.mayBeUnread(m) {
			return m.err // it may be the one
		}
	}
	if len(candidates) > 0 {
		return t.salvage(candidates[0])
	}
	if t.pos.Whole == (stamp{}) {
		t.lose(entry.FileGone, nil, "%s was deleted or overwritten after it had been read to byte %d; anything after that is lost",
			t.pos.Path, t.pos.Offset)
	}
	t.pos.markDone(t.pos.Head)
	t.pos.leaveFile()
	return nil
}

// candidates opens the files that have the position's head, the likeliest first: the same inode,
// then the backups from the newest, then the live file, then those that are only held.
func (t *tailer) candidates(found listing) (readers []*reader, err error) {
	members := slices.Clone(found.all())
	slices.Reverse(members[:len(found.backups)])
	for _, m := range append(members, t.queue.nameless(found)...) {
		done := m.isBackup() && t.pos.isDone(m.head)
		if m.head != t.pos.Head && (done || m.head.Size <= t.pos.Head.Size) {
			continue
		}
		f, err := m.open()
		switch {
		case err != nil:
			return readers, err
		case !f.startsWith(t.pos.Head):
			f.close()
		case sysStat(f.info).Ino == t.pos.Inode:
			readers = slices.Insert(readers, 0, t.newReader(f))
		default:
			readers = append(readers, t.newReader(f))
		}
	}
	return readers, nil
}

// salvage resumes in a file that begins as the position's did, but differs where reading stopped.
func (t *tailer) salvage(r *reader) error {
	reached, err := r.seek(t.pos.Offset)
	if err != nil {
		return err
	}
	if !reached && r.fd.Name() != t.src.Path {
		// Lines that came between a copy and the truncation were read, and are not in the copy.
		t.adopt(r)
		t.finish()
		t.closePrevious()
		return nil
	}
	same := false
	for i := len(t.pos.Earlier) - 1; i >= 0 && !same; i-- {
		if same, err = r.resume(t.pos.Earlier[i]); err != nil {
			return err
		}
	}
	if !same {
		if _, err := r.seek(r.lead); err != nil {
			return err
		}
	}
	t.lose(entry.FileGone, nil, "%s was cut short or rewritten after it had been read to byte %d; anything after that is lost, and lines from byte %d may repeat",
		r.fd.Name(), t.pos.Offset, r.offset)
	t.adopt(r)
	return nil
}

// followCopy goes on in a copy that has replaced the current file, as an editor or rsync leaves one.
func (t *tailer) followCopy() (moved bool, err error) {
	if t.found.has(t.current.info) {
		return false, nil
	}
	t.notePosition()
	candidates, err := t.candidates(t.found)
	for i, r := range candidates {
		// A compressed backup holds no more than its original, which is still open.
		if i == 0 && err == nil && (r.plain() || r.fd.Name() == t.src.Path) && t.found.has(r.info) {
			if moved, err = r.resume(t.pos.mark); moved {
				t.current.close()
				t.adopt(r)
				continue
			}
		}
		r.close()
	}
	return moved, err
}

// place applies start_at to a log that has no saved position.
func (t *tailer) place(found listing) error {
	t.pos.Path, t.pos.Scope = t.src.Path, t.scope()
	// A backup that the pattern matches has been asked for.
	asked := func(b member) bool { return t.src.StartAt == config.StartAtBeginning && t.isMatched(b.path) }
	if t.src.StartAt != config.StartAtOldest {
		if !slices.ContainsFunc(found.backups, asked) {
			t.pos.Modified = time.Now()
		}
		for _, b := range found.backups {
			if !asked(b) {
				t.pos.markDone(b.head)
			}
		}
	}
	if t.src.StartAt == config.StartAtEnd && found.live != nil && found.live.hasText() {
		f, err := found.live.open()
		if err != nil {
			return err
		}
		r := t.newReader(f)
		if err := r.skipLines(); err != nil {
			f.close()
			return err
		}
		t.adopt(r)
		r.shrink()
	}
	// Saved even with nothing read: what is rotated from now on is not to be left.
	t.placed, t.left = true, true
	t.commitPromptly()
	return nil
}

// scope names the rules by which backups are found.
func (t *tailer) scope() string { return "2" + t.src.BackupDir }

// widenScope leaves the old backups that come into view when backup_dir is set, or when a later
// version knows more names. They are from before the position.
func (t *tailer) widenScope(found listing) {
	if t.pos.Scope == t.scope() {
		return
	}
	t.pos.Scope, t.left = t.scope(), true
	current := slices.IndexFunc(found.all(), func(m member) bool { return m.startsWith(t.pos.Head) })
	for i, b := range found.backups {
		if modified := modifiedAt(b.info); i < current && !modified.After(t.pos.Modified) || current < 0 && modified.Before(t.pos.Modified) {
			t.pos.markDone(b.head)
		}
	}
}
