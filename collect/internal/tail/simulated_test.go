package tail

import (
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/fsnotify/fsnotify"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
)

// simulatedFiles changes real files, and makes the events that inotify would, since a simulated clock cannot
// wait for the real ones. The events lag until they are delivered.
type simulatedFiles struct {
	t testing.TB

	mu      sync.Mutex
	watched map[string]bool
	pending []fsnotify.Event
	events  chan fsnotify.Event
}

// endOfRename marks the second event of a rename.
const endOfRename = fsnotify.Create | fsnotify.Chmod

func (s *simulatedFiles) newNotifier() (find.Notifier, error) {
	s.events, s.watched = make(chan fsnotify.Event, 10000), map[string]bool{}
	faults := make(chan error)
	setWatched := func(watched bool) func(string) error {
		return func(dir string) error {
			s.mu.Lock()
			defer s.mu.Unlock()
			_, err := os.Stat(dir)
			if s.watched != nil {
				s.watched[dir] = watched && err == nil
			}
			return err
		}
	}
	return find.Notifier{
		Add: setWatched(true), Remove: setWatched(false), Events: s.events, Errors: faults,
		EndsRename: func(e fsnotify.Event) bool { return e.Op == endOfRename },
		Close: func() error {
			s.mu.Lock()
			defer s.mu.Unlock()
			close(s.events)
			close(faults)
			s.watched, s.pending = nil, nil
			return nil
		},
	}, nil
}

func (s *simulatedFiles) announce(path string, op fsnotify.Op, err error) {
	if err != nil {
		s.t.Fatal(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.watched[filepath.Dir(path)] {
		s.pending = append(s.pending, fsnotify.Event{Name: path, Op: op})
	}
}

func (s *simulatedFiles) deliver() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, event := range s.pending {
		s.events <- event
	}
	s.pending = nil
}

func (s *simulatedFiles) open(path string) *os.File {
	_, absent := os.Lstat(path)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if absent != nil || err != nil {
		s.announce(path, fsnotify.Create, err)
	}
	return f
}

func (s *simulatedFiles) write(f *os.File, path, text string) {
	_, err := f.WriteString(text)
	s.announce(path, fsnotify.Write, err)
}

func (s *simulatedFiles) truncate(path string) {
	s.announce(path, fsnotify.Write, os.Truncate(path, 0))
}

// mkdir makes a directory, and those above it, unless it is there.
func (s *simulatedFiles) mkdir(path string) {
	if _, absent := os.Lstat(path); absent != nil {
		s.mkdir(filepath.Dir(path))
		s.announce(path, fsnotify.Create, os.Mkdir(path, 0o700))
	}
}

func (s *simulatedFiles) isWatched(dir string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.watched[dir]
}

func (s *simulatedFiles) remove(path string) {
	s.announce(path, fsnotify.Remove, os.Remove(path))
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.watched, path)
}

func (s *simulatedFiles) rename(from, to string) {
	s.announce(from, fsnotify.Rename, os.Rename(from, to))
	s.announce(to, endOfRename, nil)
}
