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
	if t.isWhole() {
		return true, t.claimPath()
	}
	if err := t.drainPrevious(ctx); err != nil {
		return false, err
	}
	if t.current != nil {
		if err := t.drainCurrent(ctx); err != nil {
			return false, err
		}
	}
	stale := t.stale || t.news.moved.Load()
	if t.current != nil && t.isLive() {
		if stale {
			return false, t.survey()
		}
		return true, t.stayLive()
	}

	// One survey serves for a whole backlog. Opening each file proves that it is the one that was seen.
	if next := t.next(); stale || next == nil || !next.isBackup() || t.current == nil && t.pos.hasFile() {
		located := t.current != nil
		if err := t.survey(); err != nil || !located && t.current != nil {
			return false, err
		}
		stale = true
	}
	// Whatever was written before a later file had text is there by now.
	hasNext, abandoned := t.next() != nil, t.isAbandoned()
	if t.current != nil {
		if err := t.drainCurrent(ctx); err != nil {
			return false, err
		}
		if stale {
			if moved, err := t.followCopy(); moved || err != nil {
				return false, err
			}
		}
	}
	if hasNext {
		return false, t.advance(ctx)
	}
	if abandoned {
		t.finish()
		t.closePrevious()
		return false, nil
	}
	t.reportGone(nil)
	return true, t.awaitNext(t.found)
}

// stayLive is the end of a step that has caught up with the live file.
func (t *tailer) stayLive() error {
	t.absentSince = time.Time{}
	t.tally.rest()
	t.reportGone(nil)
	t.setUrgent(false)
	if t.current.damage != nil {
		return t.current.damageError()
	}
	t.closeIfWhole()
	return nil
}

// closeIfWhole lets go of a compressed file that has nothing more to give.
func (t *tailer) closeIfWhole() {
	r := t.current
	if r == nil || !r.compressed || !r.ended || r.damage != nil || r.offset != r.streamAt || r.mark().Back > 0 || len(t.queue) > 0 {
		return
	}
	t.notePosition()
	t.pos.Whole, t.pos.Earlier = stampOf(r.info), nil
	r.close()
	t.current, t.surveyed = nil, false
	t.commitSoon(time.Now())
}

// isWhole reports whether the live file is one that closeIfWhole let go of, and is unchanged.
func (t *tailer) isWhole() bool {
	if t.current != nil || t.pos.Whole == (stamp{}) || t.pos.Superseded {
		return false
	}
	info, err := os.Stat(t.src.Path)
	return err == nil && stampOf(info) == t.pos.Whole && sysStat(info).Ino == t.pos.Inode
}

func (t *tailer) isLive() bool {
	info, err := os.Stat(t.src.Path)
	return err == nil && os.SameFile(info, t.current.info)
}

// drainCurrent lets go of a file whose content was replaced, so that the content is looked for.
func (t *tailer) drainCurrent(ctx context.Context) error {
	if t.current.compressed {
		ctx = t.running // were turns taken, every log of a pattern might have a decoder at once
	}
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
	defer t.readFrom(r)()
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
		defer t.readFrom(r)()
		t.takeRest(r)
		t.pos.markDone(r.fingerprint())
		r.close()
		t.previous = nil
	}
}

// readFrom gives entries the path of r, until the function that it returns is called.
func (t *tailer) readFrom(r *reader) (restore func()) {
	path := t.reading
	t.reading = r.fd.Name()
	return func() { t.reading = path }
}

// next returns the first file in the queue that has text to read, or nil.
func (t *tailer) next() *pending {
	for _, p := range t.queue {
		if p.gone == 0 && p.hasText() && !t.isSettled(p) && !t.isCopy(p) {
			return p
		}
	}
	return nil
}

// reportGone reports the files that were lost before next, or all of them if it is nil.
func (t *tailer) reportGone(next *pending) {
	for i := 0; i < len(t.queue) && t.queue[i] != next; i++ {
		if gone := t.queue[i].gone; gone > 0 {
			t.lose(entry.FileGone, nil, "%d or more files of %s were rotated away and deleted before they could be read", gone, t.src.Path)
			t.queue = slices.Delete(t.queue, i, i+1)
			i--
		}
	}
}

// advance begins the next file.
func (t *tailer) advance(ctx context.Context) error {
	next := t.next()
	if next == nil {
		return nil
	}
	t.stale = true // unless all goes well
	if next.hole != nil && !next.hole.certainAt.IsZero() {
		select {
		case <-ctx.Done():
		case <-time.After(blindPoll):
		}
		return nil
	}
	if !t.mayBegin(next) {
		return nil
	}
	f, err := next.open()
	if err != nil {
		return err
	}
	r := t.newReader(f)
	if _, err := r.seek(f.lead); err != nil {
		f.close()
		return err
	}
	if t.current != nil {
		t.finish()
	}
	t.reportGone(next)
	if next.hole != nil {
		t.lose(entry.FileGone, nil, "%s", next.hole.text)
	}
	t.queue, t.stale = t.queue.after(next), false
	// A backup in a format that cannot be read has no head to be known by, only its time.
	if isUnsupported(f.damage) && !modifiedAt(f.info).After(t.pos.Modified) {
		t.pos.markDone(f.fingerprint())
		f.close()
	} else {
		t.adopt(r)
	}
	if t.urgent {
		t.weighUrgency()
	}
	t.commitPromptly()
	return nil
}

// awaitNext deals with a log that has no text after the current file, which stays open because its
// writer may not have moved on.
func (t *tailer) awaitNext(found listing) error {
	absent := &fs.PathError{Op: "open", Path: t.src.Path, Err: fs.ErrNotExist}
	if found.live != nil && found.live.damage != nil {
		return found.live.damage
	}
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
	case rotated, t.glob != nil && !hasWriter(t.current.fd):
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
	t.leave(r)
	t.notePosition()
	if isUnsupported(r.damage) {
		t.refused = r.damageError()
		t.lose(entry.FileGone, nil, "%v", explain(t.refused))
	} else if r.damage != nil {
		t.lose(entry.FileGone, nil, "%s is damaged (%v); what followed byte %d is lost", r.fd.Name(), r.damage, r.offset)
	}
	t.pos.markDone(r.fingerprint())
	t.pos.leaveFile()
	t.current, t.left = nil, true
	if r.plain() && !t.env.Once {
		t.previous, t.previousGrew = r, time.Now()
	} else {
		r.close()
	}
}

func (t *tailer) adopt(r *reader) {
	t.current, t.reading, t.pos.Whole = r, r.fd.Name(), stamp{}
	t.pos.Path, t.pos.Inode = r.fd.Name(), sysStat(r.info).Ino
	t.pos.Earlier = slices.DeleteFunc(t.pos.Earlier, func(m mark) bool { return m.Offset >= r.offset })
	t.notePosition()
}
