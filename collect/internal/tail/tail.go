package tail

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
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
	// split holds the parts of a line that the file before ended in.
	split *unwrap.Unwrapper
	// reading is the path that entries are given, and alias what stands for the live file's, if anything.
	reading, alias string

	found    listing // by the last survey
	queue    queue
	surveyed bool // at least once
	stale    bool // the queue is not to be trusted before another survey
	births   int  // taken from the watcher, and not yet in the tally
	tally    tally

	// left means that a file was left since the done files were last folded, and refold that a survey was made.
	left, refold bool

	active   bool            // it is this log's turn
	caughtUp bool            // its last turn read all that it could
	dropped  bool            // another log has taken its files over
	saved    json.RawMessage // the position, if it has not changed since it was marshalled

	dueAt  time.Time // when to look again though there is no news; may be zero
	rested version   // of the live file, when it had last been read to its end
	fault  error
	// refused is why a backup was passed over. It fails a run under env.Once.
	refused error
	urgent  bool
	warned  bool // of the deleted files that are held
}

func (s *session) addLog(path string) *tailer {
	t := &tailer{session: s, src: s.source, parser: s.newParser()}
	t.setPath(path)
	t.emit = func(e *entry.Entry) {
		if e.Input.Path = t.reading; t.reading == t.src.Path && t.alias != "" {
			e.Input.Path = t.alias
		}
		s.writer.Add(e)
	}
	s.logs = append(s.logs, t)
	return t
}

func (t *tailer) setPath(path string) {
	t.src.Path, t.reading, t.saved = path, path, nil
	t.dir = directory{path: path, backupDir: t.src.BackupDir, names: &t.names}
	t.news.announceMove()
}

// prepare applies start_at to a log that has no position, or finds the position's file, before any log is read.
func (t *tailer) prepare() {
	if t.glob != nil && t.placed && t.pos.Whole != (stamp{}) || t.isWhole() {
		return
	}
	_ = t.survey() // its turn meets the same fault, and reports it
	if t.glob != nil && t.current != nil && t.isLive() {
		t.closeIfWhole()
	}
}

// begin marks the log as the one being read, until the function that it returns is called.
func (t *tailer) begin() (end func()) {
	t.active, t.caughtUp = true, false
	return func() {
		t.active, t.saved = false, nil
		for _, r := range [...]*reader{t.current, t.previous} {
			if r != nil && len(t.logs) > 1 {
				r.shrink()
			}
		}
	}
}

func (t *tailer) readOnce(ctx context.Context) error {
	defer t.begin()()
	err := t.catchUp(ctx)
	t.caughtUp = true
	switch {
	case errors.Is(err, errStopped):
		t.caughtUp = false
		return nil
	case errors.Is(err, fs.ErrNotExist) && (t.mayBeAbsent() || t.current != nil):
	case err != nil:
		return explain(err)
	}
	t.endOnce()
	if t.current != nil && t.isLive() {
		t.closeIfWhole()
	}
	if t.refused != nil {
		return explain(t.refused)
	}
	return nil
}

func (t *tailer) mayBeAbsent() bool { return t.src.Detected || t.glob != nil }

func (t *tailer) isDue() bool {
	return !t.dropped && (t.news.written.Load() || !t.dueAt.IsZero() && !time.Now().Before(t.dueAt))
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
	defer t.begin()()
	t.news.written.Store(false)
	t.rested = version{}
	before, statErr := os.Stat(t.src.Path)
	err := t.catchUp(ctx)
	if errors.Is(err, errStopped) {
		t.dueAt = time.Now()
		return
	}
	t.caughtUp = true
	if t.fault = nil; err != nil && (!t.mayBeAbsent() || !errors.Is(err, fs.ErrNotExist)) {
		t.fault = explain(err)
	}
	t.dueAt = t.flush(false)
	if t.previous != nil || t.current != nil && !t.isLive() {
		// Writes under another name, or none, are not announced. A pattern's logs may end so for good.
		if t.glob == nil || t.absentSince.IsZero() || time.Since(t.absentSince) < 2*settle {
			t.dueAt = earlier(t.dueAt, time.Now().Add(min(blindPoll, t.env.Poll)))
		}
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
	if !t.pos.Superseded {
		t.env.Files.Release(t.src.Path, t.src.Name)
	}
}
