package tail

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// settle is how long a rotation may take: a writer may go on with a renamed file, and the live
// file may be absent, for this long.
const settle = 2 * time.Second

// catchUp reads all that there is, from file to file.
func (t *tailer) catchUp(ctx context.Context) error {
	for ctx.Err() == nil {
		done, err := t.step(ctx)
		if !errors.Is(err, errChanged) && (done || err != nil) {
			return err
		}
	}
	return errStopped
}

// step finds a file to read, or reads the current one to its end and sees what follows it.
func (t *tailer) step(ctx context.Context) (done bool, err error) {
	if err := t.drainPrevious(ctx); err != nil {
		return false, err
	}
	if t.current != nil {
		if err := t.drainCurrent(ctx); err != nil {
			return false, err
		}
	}
	births := t.watcher.births()
	if t.current != nil && t.isLive() {
		t.absentSince = time.Time{}
		t.reportUnseen(births)
		if t.current.damage != nil {
			return true, &fs.PathError{Op: "decompress", Path: t.src.Path, Err: t.current.damage}
		}
		return true, nil
	}

	found, err := t.dir.scan()
	if err != nil {
		return false, err
	}
	if t.current != nil {
		// The scan comes first: whatever was written before a later file had text is there by now.
		if err := t.drainCurrent(ctx); err != nil {
			return false, err
		}
		if moved, err := t.followCopy(found); moved || err != nil {
			return false, err
		}
	} else if err := t.locate(found); err != nil {
		return false, err
	}

	unread := t.unread(found)
	if t.watcher == nil && t.afterFirstScan != nil {
		t.expected = -len(unread)
		t.afterFirstScan(found)
	}
	t.reportUnseen(births - len(unread))
	if t.current != nil && !t.current.ended {
		return false, nil
	}
	if len(unread) == 0 {
		return true, t.awaitNext(found)
	}
	next, err := unread[0].open()
	if err != nil {
		return false, err
	}
	t.pos.forgetDeleted(found.backups)
	return false, t.moveTo(next)
}

func (t *tailer) isLive() bool {
	info, err := os.Stat(t.src.Path)
	return err == nil && os.SameFile(info, t.current.info)
}

// drainCurrent lets go of a file whose content was replaced, so that the content is looked for.
func (t *tailer) drainCurrent(ctx context.Context) error {
	err := t.drain(ctx, t.current)
	if errors.Is(err, errChanged) {
		modified := t.pos.Modified
		t.notePosition()
		t.pos.Modified = modified
		t.current.close()
		t.current = nil
	}
	return err
}

// drainPrevious takes late writes to the file before the current one, until it has been quiet.
func (t *tailer) drainPrevious(ctx context.Context) error {
	r := t.previous
	if r == nil {
		return nil
	}
	before := r.offset
	err := t.drain(ctx, r)
	if errors.Is(err, errStopped) {
		return err
	}
	if r.offset != before {
		t.previousGrew = time.Now()
	}
	if err != nil || time.Since(t.previousGrew) > settle {
		t.closePrevious()
	}
	return nil
}

func (t *tailer) closePrevious() {
	if r := t.previous; r != nil {
		t.takeRest(r)
		t.pos.markDone(r.fingerprint())
		r.close()
		t.previous = nil
	}
}

// unread returns the files that come after the current one, oldest first.
func (t *tailer) unread(found listing) []member {
	skip := make(map[digest]bool, len(t.pos.Done)+2)
	for _, head := range t.pos.Done {
		skip[head] = true
	}
	for _, r := range [...]*reader{t.current, t.previous} {
		if r != nil {
			skip[r.fingerprint().Digest] = true
		}
	}
	if found.live != nil {
		skip[found.live.head.Digest] = true // a copy, made before the live file is truncated
	}
	var unread []member
	for i, m := range found.all() {
		switch {
		case !m.hasText(), t.current != nil && os.SameFile(m.info, t.current.info):
		case i == len(found.backups), t.mayBeUnread(m), m.err == nil && !skip[m.head.Digest]:
			unread = append(unread, m)
		}
	}
	return unread
}

// mayBeUnread reports whether m is an unreadable file that is recent enough to wait for.
func (t *tailer) mayBeUnread(m member) bool {
	return m.err != nil && !m.info.ModTime().Before(t.pos.Modified)
}

// reportUnseen reports live files that the watcher counted and that are nowhere to be found.
func (t *tailer) reportUnseen(births int) {
	if missing := births - t.expected; missing > 0 && t.watcher != nil {
		t.expected = births
		t.lose(entry.FileGone, nil, "%d or more files of %s were rotated away and deleted before they could be read", missing, t.src.Path)
	}
}

// awaitNext deals with a log that has no text after the current file, which stays open because its
// writer may not have moved on.
func (t *tailer) awaitNext(found listing) error {
	absent := &fs.PathError{Op: "open", Path: t.src.Path, Err: fs.ErrNotExist}
	if t.current == nil {
		if found.live == nil {
			return absent
		}
		return nil
	}
	info := t.current.stat()
	if found.live != nil && os.SameFile(info, found.live.info) {
		return nil
	}
	rotated := found.live != nil || !isDeleted(info)
	if rotated && (t.env.Once || time.Since(info.ModTime()).Abs() > settle) {
		t.takeRest(t.current)
		if t.current.damage != nil {
			t.finish()
		}
	}
	switch {
	case found.live != nil:
		t.absentSince = time.Time{}
	case t.absentSince.IsZero():
		t.absentSince = time.Now()
	case time.Since(t.absentSince) < settle:
	case rotated:
		return absent
	default:
		return fmt.Errorf("%s was deleted; what its writer adds is still read, but would not survive a restart of auditfwd; restart the writer", t.src.Path)
	}
	return nil
}

// finish is done with the current file.
func (t *tailer) finish() {
	r := t.current
	t.closePrevious()
	t.takeRest(r)
	t.notePosition()
	if r.damage != nil {
		t.lose(entry.FileGone, nil, "%s is damaged (%v); what followed byte %d is lost", r.fd.Name(), r.damage, r.offset)
	}
	t.pos.markDone(r.fingerprint())
	t.pos.leaveFile()
	t.current = nil
	if r.plain() && !t.env.Once {
		t.previous, t.previousGrew = r, time.Now()
	} else {
		r.close()
	}
}

// moveTo begins the next file.
func (t *tailer) moveTo(f *file) error {
	r := t.newReader(f)
	if _, err := r.seek(f.lead); err != nil {
		f.close()
		return err
	}
	if t.current != nil {
		t.finish()
	}
	t.expected++
	t.adopt(r)
	t.commitSoon(time.Now())
	return nil
}

func (t *tailer) adopt(r *reader) {
	t.current = r
	t.pos.Path, t.pos.Inode = r.fd.Name(), sysStat(r.info).Ino
	t.pos.Earlier = slices.DeleteFunc(t.pos.Earlier, func(m mark) bool { return m.Offset >= r.offset })
	t.notePosition()
}
