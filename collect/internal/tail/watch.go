package tail

import (
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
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

// news is what the watcher has to say about one log.
type news struct {
	// written means that there may be more to read, and moved that files may have come or gone.
	written, moved atomic.Bool
	// births counts the new live files that were written to, if only by truncating them.
	births atomic.Int64
	// watched is false if a birth may have gone uncounted since the last survey.
	watched, watching atomic.Bool

	// These are guarded by the watcher's mutex.
	dirs      []string
	stem      string
	unwritten bool // the live file is new, and not yet counted
}

// takeMoves is called just before a scan.
func (n *news) takeMoves() (births int, watched bool) {
	n.moved.Store(false)
	return int(n.births.Swap(0)), n.watched.Swap(n.watching.Load())
}

func (n *news) announceMove() {
	n.moved.Store(true)
	n.written.Store(true)
}

// watcher says when a source's logs may have changed, through one inotify instance.
type watcher struct {
	logger      *slog.Logger
	newNotifier func() (*fsnotify.Watcher, error)
	wake        chan struct{}
	// renamed is set when any name comes or goes, and lost when a watch has ended.
	renamed, lost atomic.Bool

	notifier  *fsnotify.Watcher
	listening sync.WaitGroup
	warned    bool

	mu      sync.Mutex
	logs    map[string]*news       // by the live file's path, with links resolved
	watched map[string]fs.FileInfo // directories
}

// watch keeps a watch on the logs' directories and on further ones, which may appear late or be
// replaced. It reports whether all are watched.
func (w *watcher) watch(logs []*tailer, further []string) (complete bool) {
	w.lost.Store(false)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.logs = make(map[string]*news, len(logs))
	wanted := map[string]bool{}
	for _, dir := range further {
		wanted[resolve(dir)] = true
	}
	for _, t := range logs {
		if t.pos.Superseded {
			continue
		}
		dirs, base := t.dir.places()
		t.news.dirs, t.news.stem = dirs, stemOf(base)
		w.logs[filepath.Join(dirs[0], base)] = &t.news
		for _, dir := range dirs {
			wanted[dir] = true
		}
	}
	for dir := range w.watched {
		if !wanted[dir] {
			w.remove(dir)
		}
	}
	added := map[string]bool{}
	var failure error
	for dir := range wanted {
		info, err := os.Stat(dir)
		if err == nil && os.SameFile(info, w.watched[dir]) {
			continue
		}
		if w.remove(dir); err != nil {
			continue
		}
		if err := w.add(dir, info); err != nil {
			failure = &fs.PathError{Op: "watch", Path: dir, Err: err}
		} else {
			added[dir] = true
			w.renamed.Store(true)
		}
	}
	for _, n := range w.logs {
		_, watching := w.watched[n.dirs[0]]
		if n.watching.Swap(watching) != watching || added[n.dirs[0]] {
			n.watched.Store(false)
			n.announceMove() // what happened just before the watch was not announced
		}
	}
	if failure != nil && !w.warned {
		w.logger.Warn("cannot watch the log's directory, so polling it; check its mode and the fs.inotify limits", "error", failure)
	}
	w.warned = failure != nil
	return len(w.watched) == len(wanted)
}

func (w *watcher) add(dir string, info fs.FileInfo) error {
	if w.notifier == nil {
		notifier, err := w.newNotifier()
		if err != nil {
			return err
		}
		w.notifier, w.watched = notifier, map[string]fs.FileInfo{}
		w.listening.Go(func() { w.listen(notifier) })
	}
	if err := w.notifier.Add(dir); err != nil {
		return err
	}
	w.watched[dir] = info
	return nil
}

func (w *watcher) remove(dir string) {
	if _, watched := w.watched[dir]; watched {
		_ = w.notifier.Remove(dir) // the watch may have ended with the directory
		delete(w.watched, dir)
	}
}

func (w *watcher) listen(notifier *fsnotify.Watcher) {
	var paused time.Time
	for {
		select {
		case _, open := <-notifier.Errors: // an overflow: looking again is the whole remedy
			if !open {
				return
			}
			w.overflow()
		case event, open := <-notifier.Events:
			if !open {
				return
			}
			known, repeated := w.note(event)
			if !known {
				continue
			}
			if repeated && time.Since(paused) > time.Millisecond {
				w.signal()
				time.Sleep(writePause)
				paused = time.Now()
				continue
			}
		}
		w.signal()
	}
}

func (w *watcher) overflow() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.renamed.Store(true)
	for _, n := range w.logs {
		n.watched.Store(false)
		n.announceMove()
	}
}

// note passes an event to the logs that it concerns. A repeated event is one more write to a live file.
func (w *watcher) note(event fsnotify.Event) (known, repeated bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	path := filepath.Clean(event.Name)
	live := w.logs[path]
	if !event.Has(fsnotify.Create | fsnotify.Remove | fsnotify.Rename) {
		switch {
		case live == nil:
			return false, false
		case event.Has(fsnotify.Write) && live.unwritten:
			live.unwritten = false
			live.births.Add(1)
			live.announceMove()
			return true, false
		}
		live.written.Store(true)
		return true, true
	}
	if live != nil && event.Has(fsnotify.Create) {
		live.unwritten = true
	}
	if _, watched := w.watched[path]; watched {
		w.watched[path] = nil // its inode may be reused
		w.lost.Store(true)
	}
	w.renamed.Store(true)
	dir, name := filepath.Dir(path), filepath.Base(path)
	for _, n := range w.logs {
		if strings.HasPrefix(name, n.stem) && slices.Contains(n.dirs, dir) {
			n.announceMove()
		}
	}
	return true, false
}

func (w *watcher) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *watcher) close() {
	if w.notifier != nil {
		_ = w.notifier.Close() // it holds nothing that could be lost
		w.listening.Wait()
		w.notifier, w.watched = nil, nil
	}
}
