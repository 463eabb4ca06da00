package tail

import (
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
)

// simulatedFiles changes real files, and makes the events that inotify would, since a simulated clock cannot
// wait for the real ones. The events lag until they are delivered, or until a marker follows them.
type simulatedFiles struct {
	t testing.TB

	mu      sync.Mutex
	watched map[string]bool
	pending []find.Change
	queue   chan find.Change
	// duringLook is called once, in the next look, after the listing.
	duringLook func()
}

func (s *simulatedFiles) newNotifier(func()) (find.Notifier, error) {
	s.queue, s.watched = make(chan find.Change, 10000), map[string]bool{}
	return s, nil
}

func (s *simulatedFiles) Add(dir string) error { return s.setWatched(dir, true) }

func (s *simulatedFiles) Remove(dir string) error { return s.setWatched(dir, false) }

func (s *simulatedFiles) setWatched(dir string, watched bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := os.Stat(dir)
	if s.watched != nil {
		s.watched[dir] = watched && err == nil
	}
	return err
}

func (s *simulatedFiles) Mark() {
	if change := s.setDuringLook(nil); change != nil {
		change()
	}
	s.deliver()
	s.queue <- find.Change{Op: find.Marker}
}

func (s *simulatedFiles) setDuringLook(change func()) (uncalled func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	uncalled, s.duringLook = s.duringLook, change
	return uncalled
}

func (s *simulatedFiles) Next() (find.Change, bool) {
	change, ok := <-s.queue
	return change, ok
}

func (s *simulatedFiles) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.queue)
	s.watched, s.pending = nil, nil
	return nil
}

func (s *simulatedFiles) announce(change find.Change, err error) {
	if err != nil {
		s.t.Fatal(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.watched[filepath.Dir(change.Path)] {
		s.pending = append(s.pending, change)
	}
}

func (s *simulatedFiles) deliver() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, change := range s.pending {
		s.queue <- change
	}
	s.pending = nil
}

func (s *simulatedFiles) open(path string) *os.File {
	_, absent := os.Lstat(path)
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if absent != nil || err != nil {
		s.announce(find.Change{Op: find.Created, Path: path}, err)
	}
	return f
}

func (s *simulatedFiles) write(f *os.File, path, text string) {
	_, err := f.WriteString(text)
	s.announce(find.Change{Op: find.Written, Path: path}, err)
}

func (s *simulatedFiles) truncate(path string) {
	s.announce(find.Change{Op: find.Written, Path: path}, os.Truncate(path, 0))
}

// mkdir makes a directory, and those above it, unless it is there.
func (s *simulatedFiles) mkdir(path string) {
	if _, absent := os.Lstat(path); absent != nil {
		s.mkdir(filepath.Dir(path))
		s.announce(find.Change{Op: find.Created, Path: path}, os.Mkdir(path, 0o700))
	}
}

func (s *simulatedFiles) isWatched(dir string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.watched[dir]
}

func (s *simulatedFiles) remove(path string) {
	s.announce(find.Change{Op: find.Deleted, Path: path}, os.Remove(path))
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.watched, path)
}

func (s *simulatedFiles) rename(from, to string) {
	s.announce(find.Change{Op: find.Left, Path: from}, os.Rename(from, to))
	s.announce(find.Change{Op: find.Created, Path: to, From: from}, nil)
}

func (s *simulatedFiles) symlink(target, path string) {
	s.announce(find.Change{Op: find.Created, Path: path}, os.Symlink(target, path))
}
