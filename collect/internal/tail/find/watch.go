package find

import (
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/fsnotify/fsnotify"
)

// Notifier is the part of fsnotify that a Watcher uses. Close ends both channels.
type Notifier struct {
	Add, Remove func(dir string) error
	Close       func() error
	Events      <-chan fsnotify.Event
	Errors      <-chan error
	// EndsRename tells the Create event that ends a rename from that of a new file.
	EndsRename func(fsnotify.Event) bool
}

// NewNotifier returns one inotify instance.
func NewNotifier() (Notifier, error) {
	w, err := fsnotify.NewWatcher()
	if err != nil {
		return Notifier{}, err
	}
	// fsnotify keeps the old name in a field that it does not export.
	endsRename := func(e fsnotify.Event) bool { return e != fsnotify.Event{Name: e.Name, Op: e.Op} }
	return Notifier{Add: w.Add, Remove: w.Remove, Close: w.Close, Events: w.Events, Errors: w.Errors, EndsRename: endsRename}, nil
}

// Trace is what happened to one file between two scans, as far as the kernel told.
type Trace struct {
	// Paths are its names in turn. Unless it was Created, it had the first at the last scan.
	Paths                     []string
	Created, Written, Removed bool
	// Gone means that it no longer has its last name. Unless it was Removed, it went out of the watched directories.
	Gone bool
	// Inode is that of the file which had its last new name a moment later, or zero.
	// Linked means that it had a second name then.
	Inode  uint64
	Linked bool
	mode   fs.FileMode
	taken  bool // guarded by the watcher's mutex

	// The Finder sets the rest. Logs are those that it belonged to, and LastLog the last by its own name. Arrived means
	// that it is new to them, and may have text of its own.
	Logs    []string
	LastLog string
	Arrived bool
}

// Watcher gathers the events of some directories into traces.
type Watcher struct {
	// Wake has a value when there is something to take.
	Wake chan struct{}

	newNotifier func() (Notifier, error)
	notifier    Notifier
	// writePause lets the kernel merge the notifications of a busy log.
	writePause time.Duration
	listening  sync.WaitGroup

	mu       sync.Mutex
	traces   []*Trace
	byPath   map[string]*Trace
	renaming *Trace // a rename comes as two events
	overflow bool
}

// NewWatcher returns a watcher that pauses after each run of writes.
func NewWatcher(newNotifier func() (Notifier, error), writePause time.Duration) *Watcher {
	return &Watcher{Wake: make(chan struct{}, 1), newNotifier: newNotifier, writePause: writePause, byPath: map[string]*Trace{}}
}

func (w *Watcher) add(dir string) error {
	if w.notifier.Add == nil {
		notifier, err := w.newNotifier()
		if err != nil {
			return err
		}
		w.notifier = notifier
		w.listening.Go(w.listen)
	}
	return w.notifier.Add(dir)
}

// Close ends the watches.
func (w *Watcher) Close() {
	if w.notifier.Close != nil {
		_ = w.notifier.Close() // it holds nothing that could be lost
		w.listening.Wait()
	}
}

func (w *Watcher) listen() {
	var paused time.Time
	for {
		repeated := false
		select {
		case _, open := <-w.notifier.Errors:
			if !open {
				return
			}
			w.mu.Lock()
			w.overflow = true
			w.mu.Unlock()
		case event, open := <-w.notifier.Events:
			if !open {
				return
			}
			if event.Op == fsnotify.Chmod {
				continue
			}
			repeated = w.note(event)
		}
		select {
		case w.Wake <- struct{}{}:
		default:
		}
		if repeated && time.Since(paused) > time.Millisecond {
			time.Sleep(w.writePause)
			paused = time.Now()
		}
	}
}

// note adds an event to its file's trace, and reports whether it is one more write to an older file.
func (w *Watcher) note(event fsnotify.Event) (repeated bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	path := filepath.Clean(event.Name)
	if event.Has(fsnotify.Create) {
		w.noteName(path, w.notifier.EndsRename(event))
		return false
	}
	t := w.byPath[path]
	if t == nil {
		t = w.begin(path)
	}
	switch {
	case event.Has(fsnotify.Write):
		t.Written = true
		return !t.Created
	case event.Has(fsnotify.Rename):
		w.renaming = t
	default:
		t.Removed = true
	}
	t.Gone = true
	delete(w.byPath, path)
	return false
}

// noteName is for a name that has come, by a rename or with a new file.
func (w *Watcher) noteName(path string, renamed bool) {
	if replaced := w.byPath[path]; replaced != nil {
		replaced.Removed, replaced.Gone = true, true
	}
	t := w.renaming
	switch {
	case !renamed || t == nil:
		t = w.begin(path)
		t.Created = true
	case t.taken:
		t = w.begin(t.Paths[len(t.Paths)-1])
		delete(w.byPath, t.Paths[0])
		fallthrough
	default:
		t.Paths, t.Gone = append(t.Paths, path), false
		w.byPath[path], w.renaming = t, nil
	}
	if info, err := os.Lstat(path); err == nil {
		t.Inode, t.mode = IDOf(info).Inode, info.Mode()
		t.Linked = info.Mode().IsRegular() && info.Sys().(*syscall.Stat_t).Nlink > 1
		// A file that is moved in from elsewhere brings its text along.
		t.Written = t.Written || t.Created && info.Mode().IsRegular() && info.Size() > 0
	}
}

func (w *Watcher) begin(path string) *Trace {
	t := &Trace{Paths: []string{path}}
	w.traces = append(w.traces, t)
	w.byPath[path] = t
	return t
}

// take returns the traces since the last call, in the order of their first events, and whether events were lost.
func (w *Watcher) take() (traces []*Trace, overflow bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	traces, overflow = w.traces, w.overflow
	w.traces, w.overflow = nil, false
	clear(w.byPath)
	if w.renaming != nil {
		w.renaming.taken = true
	}
	return traces, overflow
}
