package find

import (
	"sync"
	"sync/atomic"
	"time"
)

// maxSyncWait bounds the wait for a marker, which an overflow of the kernel's queue can take.
const maxSyncWait = time.Second

// Watcher passes the changes in some directories to their Finder, on a goroutine of its own.
type Watcher struct {
	// Wake has a value when there is news.
	Wake chan struct{}

	newNotifier func(overflow func()) (Notifier, error)
	notifier    Notifier
	// writePause lets the kernel merge the notifications of a busy log. hurry cuts it short.
	writePause    time.Duration
	hurry, marked chan struct{}
	listening     sync.WaitGroup
	overflow      atomic.Bool
}

// NewWatcher returns a watcher that pauses after each run of writes.
func NewWatcher(newNotifier func(overflow func()) (Notifier, error), writePause time.Duration) *Watcher {
	return &Watcher{
		Wake: make(chan struct{}, 1), hurry: make(chan struct{}), marked: make(chan struct{}, 1),
		newNotifier: newNotifier, writePause: writePause,
	}
}

func (w *Watcher) add(dir string, f *Finder) error {
	if w.notifier == nil {
		notifier, err := w.newNotifier(func() {
			w.overflow.Store(true)
			signal(w.Wake)
		})
		if err != nil {
			return err
		}
		w.notifier = notifier
		w.listening.Go(func() { w.listen(f) })
	}
	return w.notifier.Add(dir)
}

// Close ends the watches.
func (w *Watcher) Close() {
	if w.notifier != nil {
		_ = w.notifier.Close() // it holds nothing that could be lost
		w.listening.Wait()
	}
}

// sync returns once the finder has all changes that came before the call.
func (w *Watcher) sync() {
	if w == nil || w.notifier == nil {
		return
	}
	select {
	case <-w.marked: // from a wait that was given up
	default:
	}
	w.notifier.Mark()
	for timeout := time.After(maxSyncWait); ; {
		select {
		case w.hurry <- struct{}{}:
		case <-w.marked:
			return
		case <-timeout:
			return
		}
	}
}

func (w *Watcher) listen(f *Finder) {
	var paused time.Time
	var previous Op
	for {
		c, ok := w.notifier.Next()
		if !ok {
			return
		}
		if c.Op == Marker {
			signal(w.marked)
			continue
		}
		f.note(c)
		signal(w.Wake)
		if c.Op == Written && previous != Created && time.Since(paused) > time.Millisecond {
			select {
			case <-time.After(w.writePause):
			case <-w.hurry:
			}
			paused = time.Now()
		}
		previous = c.Op
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
