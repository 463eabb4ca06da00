package tail

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// turn is how long one log may be read while others wait.
const turn = 250 * time.Millisecond

// tailer follows one log.
type tailer struct {
	*session
	// src is the source, with this log's path.
	src    config.Source
	parser Parser
	emit   func(*entry.Entry)
	dir    directory
	news   news

	pos          position
	placed       bool    // pos was saved, or has been set by start_at
	current      *reader // nil between files, and until the position's file is found
	previous     *reader // the file before, while its writer might still add to it
	previousGrew time.Time
	// absentSince is when the live file was first missed, with a current file still open.
	absentSince time.Time
	// reading is the path that entries are given.
	reading string

	found    listing // by the last survey
	queue    queue
	surveyed bool // at least once
	stale    bool // the queue is not to be trusted before another survey
	births   int  // taken from the watcher, and not yet in the tally
	tally    tally

	// left means that a file was left since the done files were last folded, and refold that a survey was made.
	left, refold bool

	dueAt  time.Time // when to look again though there is no news; may be zero
	rested version   // of the live file, when it had last been read to its end
	fault  error
	// refused is why a backup was passed over. It fails a run under env.Once.
	refused error
	urgent  bool
	warned  bool // of the deleted files that are held
}

func (s *session) addLog(path string) *tailer {
	t := &tailer{session: s, src: s.source, parser: s.newParser(), reading: path}
	t.src.Path = path
	t.dir = directory{path: path, backupDir: s.source.BackupDir, names: &s.names}
	t.emit = func(e *entry.Entry) {
		e.Input.Path = t.reading
		s.writer.Add(e)
	}
	s.logs = append(s.logs, t)
	return t
}

func (t *tailer) restore(saved json.RawMessage) {
	if saved == nil {
		return
	}
	var err error
	if t.pos, err = parsePosition(saved); err != nil {
		t.env.Logger.Warn("the saved position is unreadable, so the log and its backups are read again", "error", err)
	}
	t.placed = true
	t.restoreParser()
}

func (t *tailer) readOnce(ctx context.Context) error {
	err := t.catchUp(ctx)
	switch {
	case errors.Is(err, errStopped):
		return nil
	case errors.Is(err, fs.ErrNotExist) && (t.src.Detected || t.current != nil):
	case err != nil:
		return explain(err)
	}
	t.endOnce()
	if t.refused != nil {
		return explain(t.refused)
	}
	return nil
}

func (t *tailer) isDue() bool {
	return t.news.written.Load() || !t.dueAt.IsZero() && !time.Now().Before(t.dueAt)
}

// isAtRest reports whether the live file has been read to its end, and is as it was then.
func (t *tailer) isAtRest() bool {
	info, err := os.Stat(t.src.Path)
	return err == nil && versionOf(info) == t.rested
}

// takeTurn reads what there is, and says when to come back.
func (t *tailer) takeTurn(ctx context.Context) {
	if len(t.logs) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, turn)
		defer cancel()
	}
	t.news.written.Store(false)
	t.rested = version{}
	before, statErr := os.Stat(t.src.Path)
	err := t.catchUp(ctx)
	if errors.Is(err, errStopped) {
		t.dueAt = time.Now()
		return
	}
	if t.fault = nil; err != nil && (!t.src.Detected || !errors.Is(err, fs.ErrNotExist)) {
		t.fault = explain(err)
	}
	t.dueAt = t.flush(false)
	if t.previous != nil || t.current != nil && !t.isLive() {
		// Writes under another name, or none, are not announced.
		t.dueAt = earlier(t.dueAt, time.Now().Add(min(blindPoll, t.env.Poll)))
	} else if err == nil && statErr == nil && time.Since(changeTime(before)) > settle {
		t.rested = versionOf(before)
	}
}

func (t *tailer) setUrgent(urgent bool) {
	if urgent == t.urgent {
		return
	}
	before := t.urgentLogs
	if t.urgent = urgent; urgent {
		t.urgentLogs++
	} else {
		t.urgentLogs--
		t.warned = false
	}
	if before == 0 || t.urgentLogs == 0 {
		t.env.SetUrgent(urgent)
	}
}

func (t *tailer) warnOfHeldFiles() {
	if t.warned || t.current == nil {
		return
	}
	var size int64
	if info := t.current.stat(); isDeleted(info) {
		size = info.Size()
	}
	for _, p := range t.queue {
		size += p.deletedSize()
	}
	if t.warned = size > 0; t.warned {
		t.env.Logger.Warn("holding deleted log files open until the spool has room for them", "path", t.src.Path, "bytes", size)
	}
}

// lose adds a LOST_AUDIT entry.
func (t *tailer) lose(reason entry.Reason, count *uint64, format string, args ...any) {
	now := time.Now()
	loss := entry.Loss{Reason: reason, Count: count, OutageStart: now, OutageEnd: now, Note: fmt.Sprintf(format, args...)}
	if reason == entry.FileGone && !t.pos.Modified.IsZero() && t.pos.Modified.Before(now) {
		loss.OutageStart = t.pos.Modified
	}
	t.env.Logger.Warn("audit events may be lost", "reason", reason, "detail", loss.Note)
	t.emit(new(t.env.Self.Lost(loss, now)))
	t.commitPromptly()
}

// save returns the position that goes with the entries emitted so far.
func (t *tailer) save() json.RawMessage {
	if !t.placed {
		return nil
	}
	if t.current != nil {
		t.notePosition()
	}
	if t.previous != nil {
		t.pos.markDone(t.previous.fingerprint()) // late writes may have lengthened its head
	}
	if t.left && (t.refold || len(t.pos.Done) > maxListed) {
		t.pos.fold(t.found.backups)
		t.left, t.refold = false, false
	}
	t.saveParser()
	text, err := json.Marshal(&t.pos)
	if err != nil {
		panic("BUG: a position did not marshal: " + err.Error())
	}
	return text
}

// notePosition brings pos up to date with the current file.
func (t *tailer) notePosition() {
	t.pos.advance(t.current.mark())
	t.pos.Head = t.current.fingerprint()
	t.pos.Modified = modifiedAt(t.current.stat())
}

func modifiedAt(info fs.FileInfo) time.Time { return entry.ClampTime(info.ModTime()) }

func (t *tailer) close() {
	for _, r := range [...]*reader{t.current, t.previous} {
		if r != nil {
			r.close()
		}
	}
	for _, p := range t.queue {
		p.release()
	}
	t.setUrgent(false)
	t.env.Files.Release(t.src.Path, t.src.Name)
}
