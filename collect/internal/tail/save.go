package tail

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// synced is how long after a write the kernel has surely put it on the disk.
const synced = 5 * time.Minute

// positions is the position of a source whose path is a pattern.
type positions struct {
	Path string            `json:"path"`
	Logs []json.RawMessage `json:"logs"`
}

// restore makes the logs that the saved position names. A source may keep its name while its path
// changes between a file and a pattern.
func (s *session) restore() {
	saved := s.env.Position()
	var all positions
	many := json.Unmarshal(saved, &all) == nil && all.Logs != nil
	path := s.source.Path
	// With no * a path may be a file's own name, and stays one while the file is absent.
	if strings.Contains(path, "*") || isPattern(path) && saved == nil || many && all.Path == path {
		s.glob = &matching{begun: saved != nil}
	}
	switch {
	case s.glob == nil && many:
		saved = nil
		if i := slices.IndexFunc(all.Logs, func(log json.RawMessage) bool { return logPath(log) == resolve(path) }); i >= 0 {
			saved = all.Logs[i]
		}
		fallthrough
	case s.glob == nil:
		s.addLog(path).restore(saved)
	case many:
		for _, log := range all.Logs {
			if path := logPath(log); path != "" {
				s.addLog(path).restore(log)
			}
		}
	case logPath(saved) != "":
		path = resolve(logPath(saved))
		owners := backupsAmong(append(pathsOf(expand(s.source.Path, &s.names).matches), path), s.source.BackupDir)
		if live := owners[path]; live != "" {
			path = live
		}
		s.addLog(path).restore(saved)
	}
	if s.glob != nil {
		// Nothing is read before a look that holds, unless names never stop changing.
		for try := 0; try == 0 || s.glob.shifting && try < 100; try++ {
			s.discover()
		}
		s.commitPromptly() // even with no log: what matches from now on is not to be left
	}
}

// logPath returns the live file's path in a log's position, as far as that tells.
func logPath(saved json.RawMessage) string {
	p, _ := parsePosition(saved) // an unreadable one has no path, and its file is read again
	if p.Log != "" {
		return filepath.Clean(p.Log)
	}
	return p.Path
}

func (t *tailer) restore(saved json.RawMessage) {
	if saved == nil {
		return
	}
	var err error
	if t.pos, err = parsePosition(saved); err != nil {
		t.env.Logger.Warn("the saved position is unreadable, so the log and its backups are read again", "error", err)
	}
	t.placed, t.dir.nameless = true, t.pos.Superseded
	t.restoreParser()
}

// save returns the position that goes with the entries emitted so far.
func (s *session) save() json.RawMessage {
	if s.glob == nil {
		return s.logs[0].save()
	}
	all := positions{Path: s.source.Path, Logs: []json.RawMessage{}}
	for _, t := range s.logs {
		// Only a recent write can be taken back, and every commit has the marks of every log.
		if len(t.pos.Earlier) > 0 && !t.active && time.Since(t.pos.Modified) > synced {
			t.pos.Earlier, t.saved = nil, nil
		}
		if t.saved == nil || t.active {
			t.saved = t.save()
		}
		if t.saved != nil && !t.dropped {
			all.Logs = append(all.Logs, t.saved)
		}
	}
	return marshal(&all)
}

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
	if t.left && t.surveyed && (t.refold || len(t.pos.Done) > maxListed) {
		t.pos.fold(t.found.backups)
		t.left, t.refold = false, false
	}
	if t.pos.Log = ""; t.pos.Path != t.src.Path {
		t.pos.Log = t.src.Path
	}
	t.saveParser()
	return marshal(&t.pos)
}

func marshal[T position | positions](p *T) json.RawMessage {
	text, err := json.Marshal(p)
	if err != nil {
		panic("BUG: a position did not marshal: " + err.Error())
	}
	return text
}
