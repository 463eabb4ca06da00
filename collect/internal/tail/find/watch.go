package find

import (
	"sync"
	"sync/atomic"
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

// Watcher passes the events of some directories to their Finder, on a goroutine of its own.
type Watcher struct {
	// Wake has a value when there is news.
	Wake chan struct{}

	newNotifier func() (Notifier, error)
	notifier    Notifier
	// writePause lets the kernel merge the notifications of a busy log.
	writePause time.Duration
	listening  sync.WaitGroup
	overflow   atomic.Bool
}

// NewWatcher returns a watcher that pauses after each run of writes.
func NewWatcher(newNotifier func() (Notifier, error), writePause time.Duration) *Watcher {
	return &Watcher{Wake: make(chan struct{}, 1), newNotifier: newNotifier, writePause: writePause}
}

func (w *Watcher) add(dir string, f *Finder) (err error) {
	if w.notifier.Add == nil {
		if w.notifier, err = w.newNotifier(); err != nil {
			return err
		}
		w.listening.Go(func() { w.listen(f) })
		w.listening.Go(w.listenForErrors)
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

// listenForErrors takes no lock, since fsnotify holds up Add and Remove until its error is received.
func (w *Watcher) listenForErrors() {
	for range w.notifier.Errors {
		w.overflow.Store(true)
		w.wake()
	}
}

func (w *Watcher) listen(f *Finder) {
	var paused time.Time
	for event := range w.notifier.Events {
		if event.Op == fsnotify.Chmod {
			continue
		}
		repeated := f.note(event, w.notifier.EndsRename(event))
		w.wake()
		if repeated && time.Since(paused) > time.Millisecond {
			time.Sleep(w.writePause)
			paused = time.Now()
		}
	}
}

func (w *Watcher) wake() {
	select {
	case w.Wake <- struct{}{}:
	default:
	}
}
