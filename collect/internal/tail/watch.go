package tail

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// blindPoll is the longest poll while nothing announces changes.
	blindPoll = 200 * time.Millisecond
	// writePause lets the kernel merge the notifications of a busy log.
	writePause = 25 * time.Millisecond
)

// watcher says when the log may have changed. It goes on while the reader waits for the spool, and
// counts the live files that come, so that those which also went unseen can be reported.
type watcher struct {
	path        string
	poll        time.Duration
	logger      *slog.Logger
	newNotifier func() (*fsnotify.Watcher, error)
	onPoll      func()
	wake        chan struct{}

	// Each way of counting new live files that have text can miss some, and neither counts one twice.
	notified, polled atomic.Int64
	unwritten        bool        // the live file is new, and not yet counted in notified
	lastPolled       os.FileInfo // the last live file counted in polled

	notifier *fsnotify.Watcher
	live     string      // path, with links resolved
	watched  os.FileInfo // the directory, or nil if it is not watched
	warned   bool
}

// births returns how many new live files there have been at least.
func (w *watcher) births() int {
	if w == nil {
		return 0
	}
	return int(max(w.notified.Load(), w.polled.Load()))
}

func (w *watcher) run(ctx context.Context) {
	defer w.closeNotifier()
	timer := time.NewTimer(0)
	defer timer.Stop()
	var previous fsnotify.Event
	for {
		var events <-chan fsnotify.Event
		var faults <-chan error
		if w.notifier != nil {
			events, faults = w.notifier.Events, w.notifier.Errors
		}
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			w.watch()
			w.countByPolling()
			w.onPoll()
			if w.watched != nil {
				timer.Reset(w.poll)
			} else {
				timer.Reset(min(w.poll, blindPoll))
			}
		case _, open := <-faults: // an overflow: looking again is the whole remedy
			if !open {
				w.closeNotifier()
			}
		case event, open := <-events:
			name := filepath.Clean(event.Name)
			switch {
			case !open:
				w.closeNotifier()
			case name == filepath.Dir(w.live) && event.Has(fsnotify.Remove|fsnotify.Rename):
				w.watched = nil
				timer.Reset(0)
			case name != w.live:
				continue
			case event.Has(fsnotify.Create):
				w.unwritten = true
			case event.Has(fsnotify.Write) && w.unwritten:
				w.unwritten = false
				w.notified.Add(1)
			case event == previous:
				w.signal()
				time.Sleep(writePause)
				continue
			}
			previous = event
		}
		w.signal()
	}
}

func (w *watcher) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *watcher) countByPolling() {
	if info, err := os.Stat(w.path); err == nil && info.Size() > 0 && !os.SameFile(info, w.lastPolled) {
		w.lastPolled = info
		w.polled.Add(1)
	}
}

// watch keeps a watch on the directory, which may appear late or be replaced.
func (w *watcher) watch() {
	w.live = resolve(w.path)
	dir := filepath.Dir(w.live)
	info, err := os.Stat(dir)
	if err != nil {
		w.watched = nil
		return
	}
	if os.SameFile(info, w.watched) {
		return
	}
	w.closeNotifier()
	if w.notifier, err = w.newNotifier(); err == nil {
		err = w.notifier.Add(dir)
	}
	if err == nil {
		w.watched = info
	} else if !w.warned {
		w.logger.Warn("cannot watch the log's directory, so polling it; check its mode and the fs.inotify limits",
			"dir", dir, "error", err)
	}
	w.warned = err != nil
}

func (w *watcher) closeNotifier() {
	if w.notifier != nil {
		_ = w.notifier.Close() // it holds nothing that could be lost
	}
	w.notifier, w.watched = nil, nil
}
