package known

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/config"
)

// savedLog is one log's position. Its own File is the first that is not finished, which is what status shows.
type savedLog struct {
	File
	// Log is the live file's path, if that is another.
	Log   string  `json:"log,omitempty"`
	Older []*File `json:"older,omitempty"`
	Newer []*File `json:"newer,omitempty"`
	// Scope says which names counted as rotated files.
	Scope  string `json:"scope,omitempty"`
	Parser []byte `json:"parser,omitempty"`
	released
	// Whole is how the releases marked a compressed file that was finished.
	Whole *struct{ Size int64 } `json:"whole,omitempty"`
}

// savedSource is a source's position: one log's, or for a pattern its path and Logs.
type savedSource struct {
	savedLog
	Logs   []savedLog `json:"logs"`
	Commit uint64     `json:"commit"`
}

// sighting is a file that had text which no commit holds yet.
type sighting struct {
	File
	Log string `json:"log"`
	// Until is the commit that makes it needless.
	Until uint64 `json:"until"`
}

// scope changes with the rules for names.
func (t *Table) scope() string { return "3" + t.source.BackupDir }

// Restore returns the table of a saved position and saved sightings, either of which may be nil. If the position is
// unreadable, it returns that error too, with a table that reads everything again.
func Restore(source config.Source, position, sightings json.RawMessage, watcher *find.Watcher, poolSize int) (*Table, error) {
	t := &Table{
		source: source, begun: position != nil, pool: pool{limit: poolSize},
		byPath: map[string]*File{}, byInode: map[uint64]*File{}, stale: map[*Log]bool{}, touched: map[*Log]bool{},
		written: map[*Log]bool{}, orphans: map[string]bool{},
		losses: losses{unsaved: map[*File]bool{}},
	}
	saved, err := parsePosition(position)
	// With no * a path may be a file's own name, and stays one while the file is absent.
	samePath := saved.Logs != nil && saved.Path == source.Path
	t.IsPattern = strings.Contains(source.Path, "*") || find.IsPattern(source.Path) && (position == nil || samePath)
	t.Finder = find.New(source.Path, t.IsPattern, source.BackupDir, watcher)
	t.commits = saved.Commit
	// A source may keep its name while its path changes.
	logs, live := saved.Logs, find.Resolve(source.Path)
	switch {
	case logs == nil && t.IsPattern:
		saved.Log = find.Resolve(saved.livePath())
		logs = []savedLog{saved.savedLog}
	case logs == nil:
		saved.Log = live
		logs = []savedLog{saved.savedLog}
	case !t.IsPattern && !samePath:
		logs = slices.DeleteFunc(logs, func(log savedLog) bool { return log.livePath() != live })
	}
	if position != nil {
		t.restoreLogs(logs)
		t.restoreSightings(sightings)
	}
	for path, f := range t.byPath {
		if samePath && path == f.Log.Path {
			t.restored = append(t.restored, path)
		}
	}
	t.Changed = false
	return t, err
}

func parsePosition(position json.RawMessage) (saved savedSource, err error) {
	if position == nil {
		return saved, nil
	}
	if err := json.Unmarshal(position, &saved); err != nil {
		return savedSource{}, err
	}
	for _, log := range append([]savedLog{saved.savedLog}, saved.Logs...) {
		if slices.ContainsFunc(log.files(), (*File).isInvalid) {
			return savedSource{}, errors.New("a size or offset is impossible")
		}
	}
	return saved, nil
}

func (f *File) isInvalid() bool {
	return f == nil || f.Head.Size < 0 || !f.IsValid() || slices.ContainsFunc(f.Earlier, func(m logfile.Mark) bool { return !m.IsValid() })
}

func (s *savedLog) livePath() string { return cmp.Or(s.Log, s.Path) }

func (s *savedLog) files() []*File {
	if s.ID == 0 && s.Head.Size == 0 {
		return nil // a position between two files
	}
	return slices.Concat(s.Older, []*File{&s.File}, s.Newer)
}

func (t *Table) restoreLogs(logs []savedLog) {
	for _, saved := range logs {
		for _, f := range saved.files() {
			t.lastID = max(t.lastID, f.ID)
		}
	}
	for _, saved := range logs {
		path := saved.livePath()
		if t.IsPattern && saved.Scope != t.scope() {
			path = find.LogOf(path)
		}
		log := t.logAt(path)
		if len(saved.Parser) > 0 {
			log.Parser = saved.Parser
		}
		if saved.Scope != t.scope() {
			log.start = cmp.Or(log.start, &startRule{})
			log.start.add(&saved, t.source.BackupDir)
		}
		if saved.Whole != nil {
			saved.Finished, saved.Size = true, saved.Whole.Size
		}
		for _, f := range saved.files() {
			if f.Finished && !f.isIdentified() {
				continue
			}
			f.Unread = !f.Finished
			f.ordered = f.isIdentified() && (len(log.Files) == 0 || log.Files[len(log.Files)-1].ordered)
			t.restoreFile(log, f)
		}
	}
}

// restoreFile adds a saved file, under the name that it had if it had one.
func (t *Table) restoreFile(log *Log, f *File) {
	named := !f.Nameless
	t.add(log, f)
	if named {
		t.unname(t.byPath[f.Path])
		t.setName(f, f.Path, find.Role{})
	}
}

func (s *startRule) add(saved *savedLog, backupDir string) {
	s.Done = append(s.Done, saved.Done...)
	s.Runs = append(s.Runs, saved.Runs...)
	s.saved = saved.Modified
	if saved.Scope != "2"+backupDir {
		s.outOfSight = saved.Modified
	}
}

func (t *Table) restoreSightings(text json.RawMessage) {
	var sightings []sighting
	_ = json.Unmarshal(text, &sightings) // there may be none
	byID := map[uint64]*File{}
	for _, log := range t.logs {
		for _, f := range log.Files {
			byID[f.ID] = f
		}
	}
	for _, s := range sightings {
		if s.Until <= t.commits || s.isInvalid() {
			continue
		}
		t.lastID = max(t.lastID, s.ID)
		f := byID[s.ID]
		switch {
		case f == nil:
			f = &s.File
			t.restoreFile(t.logAt(s.Log), f)
		case f.Size == s.Size:
			continue
		case s.Nameless:
			t.unname(f)
			f.Inode = s.Inode
		}
		if !f.isIdentified() {
			f.Head = s.Head
		}
		f.Size = unknownSize
		t.markUnread(f)
	}
}

// Position returns what is to be committed with the entries that were read so far, and with all losses.
// It is valid until the next call.
func (t *Table) Position() json.RawMessage {
	t.commits++
	t.Changed = false
	t.losses.saving, t.losses.unsaved = t.losses.unsaved, map[*File]bool{}
	logs := t.logs
	if !t.IsPattern && len(logs) == 0 {
		logs = []*Log{{Path: t.source.Path}}
	}
	if !t.IsPattern && len(logs) == 1 {
		return fmt.Appendf(nil, `{"commit":%d,%s`, t.commits, t.encode(logs[0])[1:])
	}
	t.position = fmt.Appendf(t.position[:0], `{"commit":%d,"path":%s,"logs":[`, t.commits, marshal(t.source.Path))
	for i, log := range logs {
		if i > 0 {
			t.position = append(t.position, ',')
		}
		t.position = append(t.position, t.encode(log)...)
	}
	return append(t.position, "]}"...)
}

// encode keeps its result, since a commit has the positions of all logs and few of them change.
func (t *Table) encode(log *Log) []byte {
	if log.saved != nil {
		return log.saved
	}
	saved := savedLog{File: File{Path: log.Path}, Scope: t.scope(), Parser: log.Parser}
	if len(log.Files) > 0 {
		i := slices.IndexFunc(log.Files[:len(log.Files)-1], func(f *File) bool { return !f.Finished })
		if i < 0 {
			i = len(log.Files) - 1
		}
		saved.File, saved.Older, saved.Newer = *log.Files[i], log.Files[:i], log.Files[i+1:]
	}
	if saved.Path != log.Path {
		saved.Log = log.Path
	}
	if log.start != nil {
		saved.Scope, saved.released = "", log.start.released
	}
	log.saved = marshal(&saved)
	return log.saved
}

// Sightings returns the files that the next start should look for if it comes before a commit that waits
// has ended. Their text is in no position yet, and they may be gone by then.
func (t *Table) Sightings() json.RawMessage {
	sightings := []sighting{}
	add := func(f *File, until uint64) {
		if f.Copy && f.Finished || !f.isIdentified() && !f.Unread {
			return // it has no text of its own
		}
		seen := File{ID: f.ID, Path: f.Path, Head: f.Head, Inode: f.Inode, Size: f.Size, Modified: f.Modified, Nameless: f.Nameless}
		if f.Unread && !f.IsPresent() {
			seen.Size = unknownSize
		}
		sightings = append(sightings, sighting{seen, f.Log.Path, until})
	}
	for f := range t.losses.saving {
		if !t.losses.unsaved[f] {
			add(f, t.commits)
		}
	}
	for f := range t.losses.unsaved {
		add(f, t.commits+1)
	}
	slices.SortFunc(sightings, func(a, b sighting) int { return cmp.Compare(a.ID, b.ID) })
	return marshal(sightings)
}

func marshal[T string | *savedLog | []sighting](value T) []byte {
	text, err := json.Marshal(value)
	if err != nil {
		panic("BUG: a position did not marshal: " + err.Error())
	}
	return text
}
