package tail

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/config"
)

// errNoMatch is the cause of a pattern's fault while it has no log.
var errNoMatch = errors.New("matches no file")

// matching is the state of a source whose path is a pattern.
type matching struct {
	expansion
	matched  map[string]fileID // by path
	logFiles map[fileID]bool   // the matches that are live files of logs
	at       time.Time
	// begun means that start_at has been applied. Whatever matches from then on is new, and is read whole.
	begun bool
	// waiting means that discovery is to be tried again soon, and shifting that this is because names were changing.
	waiting, shifting bool
}

// discover gives each file that the pattern matches a log, and reports whether the logs changed. It
// adds no entry and removes no log, so it may be called during a commit.
func (s *session) discover() (changed bool) {
	g := s.glob
	byPath := make(map[string]*tailer, len(s.logs))
	for _, t := range s.logs {
		if !t.pos.Superseded {
			byPath[t.src.Path] = t
		}
	}
	x := expand(s.source.Path, &s.names)
	wanted, owners, waiting := s.wantedLogs(x.matches, byPath)
	moves := s.findRenames(wanted, byPath)
	moved := slices.Collect(maps.Values(moves))
	isLog := func(path string) bool { return byPath[path] != nil || slices.Contains(moved, path) }
	ready, copies, copying := s.findCopies(slices.Clone(wanted), x.matches, isLog)
	changed = len(moves) > 0 || slices.ContainsFunc(ready, func(m match) bool { return byPath[m.path] == nil })
	// A file that was renamed meanwhile might be taken for a new one.
	if g.at = time.Now(); changed && !s.isStill(wanted, byPath) {
		g.waiting, g.shifting = true, true
		return false
	}
	g.expansion, g.waiting, g.shifting = x, waiting || copying, false
	g.matched, g.logFiles = make(map[string]fileID, len(x.matches)), make(map[fileID]bool, len(wanted))
	for _, m := range x.matches {
		g.matched[m.path] = idOf(m.info)
	}
	for t := range moves {
		byPath[t.src.Path] = t.handOver()
	}
	for t, path := range moves {
		if other := byPath[path]; other != nil {
			other.supersede()
		}
		t.setPath(path)
		t.pos.Path, byPath[path] = path, t
	}
	for _, m := range ready {
		t := byPath[m.path]
		if t == nil {
			if t = s.addMatch(m, owners); copies[m.path] && m.info.Size() > 0 {
				t.src.StartAt = config.StartAtEnd
			}
		}
		t.alias, g.logFiles[idOf(m.info)] = m.name, true
	}
	g.begun = true
	return changed
}

// wantedLogs picks the matches that are to be logs. Backups that matched while their live file was
// absent are logs, and that file waits until they have been read.
func (s *session) wantedLogs(matches []match, byPath map[string]*tailer) (wanted []match, owners map[string]string, waiting bool) {
	isLog := func(path string) bool { return byPath[path] != nil }
	owners = backupsAmong(slices.AppendSeq(slices.DeleteFunc(pathsOf(matches), isLog), maps.Keys(byPath)), s.source.BackupDir)
	postponed := map[string]bool{}
	for path, t := range byPath {
		if live := owners[path]; live != "" && !isLog(live) && !t.caughtUp {
			postponed[live] = true
		}
	}
	maps.DeleteFunc(owners, func(_, live string) bool { return postponed[live] })
	wanted = slices.DeleteFunc(logsOf(matches, owners, isLog), func(m match) bool { return postponed[m.path] })
	return wanted, owners, len(postponed) > 0
}

// isStill reports whether a second look finds the same logs, as the same files.
func (s *session) isStill(wanted []match, byPath map[string]*tailer) bool {
	again, _, _ := s.wantedLogs(expand(s.source.Path, &s.names).matches, byPath)
	return slices.EqualFunc(wanted, again, func(a, b match) bool { return a.path == b.path && os.SameFile(a.info, b.info) })
}

// rediscover is discover once the logs are being read.
func (s *session) rediscover() {
	if s.watcher == nil {
		s.discover()
		return
	}
	s.watcher.renamed.Store(false)
	dirs := s.glob.dirs
	if s.discover() || !slices.Equal(dirs, s.glob.dirs) {
		s.watch()
	}
}

// mayBegin reports whether next is this log's to read. A name may have passed to another log's file, and
// a file to another log's name.
func (t *tailer) mayBegin(next *pending) bool {
	if t.glob == nil || next.listed && (next.isBackup() || t.glob.matched[t.src.Path] == idOf(next.info)) {
		return true
	}
	t.rediscover()
	return !t.glob.shifting && slices.Contains(t.queue, next) && !t.isSettled(next)
}

// belongsToAnother reports whether p has left this log's names for that of another log.
func (t *tailer) belongsToAnother(p *pending) bool {
	return t.glob != nil && !p.listed && p.held != nil && t.glob.logFiles[idOf(p.info)] && t.glob.matched[t.src.Path] != idOf(p.info)
}

// addMatch begins a log. It takes over from those whose files prove to be its backups.
func (s *session) addMatch(m match, owners map[string]string) *tailer {
	others := s.logs
	t := s.addLog(m.path)
	if !s.glob.begun {
		return t
	}
	t.src.StartAt = config.StartAtOldest
	found := member{path: m.path, info: m.info}
	found.identify()
	for _, other := range others {
		switch {
		case owners[other.src.Path] == m.path && !other.pos.Superseded:
			other.drop()
			t.pos.markDone(other.pos.Head)
		case other.pos.isDone(found.head):
			t.src.StartAt = config.StartAtEnd // a finished backup has a new name
		}
	}
	return t
}

// findRenames returns the new path of each log whose file has another matching name now, and not a backup's.
func (s *session) findRenames(wanted []match, byPath map[string]*tailer) map[*tailer]string {
	var unowned []member
	for _, m := range wanted {
		if t := byPath[m.path]; len(s.logs) > 0 && (t == nil || t.pos.Inode != sysStat(m.info).Ino) {
			found := member{path: m.path, info: m.info}
			if found.identify(); found.head.Size > 0 {
				unowned = append(unowned, found)
			}
		}
	}
	if len(unowned) == 0 {
		return nil
	}
	moves := map[*tailer]string{}
	for _, t := range s.logs {
		if !t.pos.hasFile() || t.pos.Superseded || t.isAtItsPath() {
			continue
		}
		if i := slices.IndexFunc(unowned, func(m member) bool { return m.path != t.src.Path && m.startsWith(t.pos.Head) }); i >= 0 {
			moves[t] = unowned[i].path
			unowned = slices.Delete(unowned, i, i+1)
		}
	}
	return moves
}

// isAtItsPath reports whether the log's name still leads to the text that its position is in.
func (t *tailer) isAtItsPath() bool {
	if t.current != nil {
		return t.isLive()
	}
	info, err := os.Stat(t.src.Path)
	if err != nil {
		return false
	}
	live := member{path: t.src.Path, info: info}
	live.identify()
	return live.err != nil || live.startsWith(t.pos.Head)
}

// handOver leaves the log's name, and what comes after the current file, to a new log.
func (t *tailer) handOver() *tailer {
	t.env.Files.Release(t.src.Path, t.src.Name)
	next := t.addLog(t.src.Path)
	next.pos = position{Path: t.src.Path, Modified: t.pos.Modified, Scope: t.pos.Scope, doneFiles: t.pos.doneFiles}
	next.pos.Done, next.pos.heads = slices.Clone(t.pos.Done), maps.Clone(t.pos.heads)
	next.placed = true
	for _, p := range t.queue {
		if p.gone > 0 || p.deletedSize() > 0 {
			next.queue = append(next.queue, p)
		} else {
			p.release() // it has a name, and is found by that
		}
	}
	t.queue, t.found, t.tally, t.surveyed = nil, listing{}, tally{}, false
	return next
}

// supersede is for a log whose name has passed to another log's file. It finishes what it has open.
func (t *tailer) supersede() {
	t.pos.Superseded, t.dir.nameless, t.placed, t.saved = true, true, true, nil
	t.queue = slices.DeleteFunc(t.queue, func(p *pending) bool {
		named := p.gone == 0 && p.deletedSize() == 0
		if named {
			p.release()
		}
		return named
	})
	t.news.announceMove()
}

// drop ends a log at once, leaving its files to another.
func (t *tailer) drop() {
	t.supersede()
	t.dropped = true
}

// retire removes the logs that have nothing left, so that positions do not pile up.
func (s *session) retire() {
	s.logs = slices.DeleteFunc(s.logs, func(t *tailer) bool {
		if !t.dropped && !t.isSpent() {
			return false
		}
		t.flush(true)
		t.close()
		s.commitSoon(time.Now())
		return true
	})
}

// isSpent reports whether all the log's files are gone.
func (t *tailer) isSpent() bool {
	return t.caughtUp && t.surveyed && !t.stale && t.found.live == nil && len(t.found.backups)+len(t.queue) == 0 &&
		t.current == nil && t.previous == nil && !t.pos.hasFile()
}

// isAbandoned reports whether the current file has lost the log's names, and its writer. The logs of a
// pattern end so, as containers do.
func (t *tailer) isAbandoned() bool {
	return t.glob != nil && t.current != nil && t.found.live == nil && !t.found.has(t.current.info) &&
		!t.absentSince.IsZero() && time.Since(t.absentSince) >= settle && !hasWriter(t.current.fd)
}

// hasWriter reports whether any process is known to have the file open for writing.
func hasWriter(fd *os.File) bool {
	_, err := unix.FcntlInt(fd.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		_, _ = unix.FcntlInt(fd.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // it ends with the descriptor in any case
	}
	return errors.Is(err, unix.EAGAIN)
}

// patternFault is what is wrong with the pattern itself.
func (s *session) patternFault() error {
	switch {
	case s.glob == nil:
		return nil
	case s.glob.err != nil:
		return explain(s.glob.err)
	case len(s.logs) == 0 && !s.source.Detected:
		return explain(&fs.PathError{Op: "expand", Path: s.source.Path, Err: errNoMatch})
	}
	return nil
}
