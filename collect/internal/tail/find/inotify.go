package find

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"

	"github.com/fsnotify/fsnotify"
)

// Notifier is one queue of the changes in some directories.
type Notifier interface {
	Add(dir string) error
	Remove(dir string) error
	// Mark puts a Marker at the end of the queue.
	Mark()
	// Next waits for a change. It returns false after Close.
	Next() (Change, bool)
	Close() error
}

// inotify is the real Notifier. Its markers are writes to a pipe that it watches, since the kernel keeps the
// events of all watches in one order.
type inotify struct {
	*fsnotify.Watcher
	pipeOut, pipeIn *os.File
	pipePath        string
}

// NewNotifier returns an inotify instance, which calls overflow when changes were lost.
func NewNotifier(overflow func()) (Notifier, error) {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, err
	}
	n := &inotify{Watcher: watcher}
	n.pipeOut, n.pipeIn, err = os.Pipe()
	if err == nil {
		n.pipePath = fmt.Sprint("/proc/self/fd/", n.pipeIn.Fd())
		err = n.Add(n.pipePath)
	}
	if err != nil {
		_ = n.Close()
		return nil, err
	}
	// fsnotify holds up Add and Remove until its error is received, so that cannot be left to Next.
	go func() {
		for range n.Errors {
			overflow()
		}
	}()
	return n, nil
}

func (n *inotify) Mark() {
	var marker [1]byte
	if _, err := n.pipeIn.Write(marker[:]); err == nil {
		_, _ = n.pipeOut.Read(marker[:]) // only so that the pipe never fills
	}
}

func (n *inotify) Next() (Change, bool) {
	for event := range n.Events {
		c := Change{Path: filepath.Clean(event.Name)}
		switch {
		case c.Path == n.pipePath:
			c.Op = Marker
		case event.Has(fsnotify.Create):
			// fsnotify pairs the two events of a rename, but does not export the result.
			if from := reflect.ValueOf(event).FieldByName("renamedFrom").String(); from != "" {
				c.From = filepath.Clean(from)
			}
		case event.Has(fsnotify.Write):
			c.Op = Written
		case event.Has(fsnotify.Rename):
			c.Op = Left
		case event.Has(fsnotify.Remove):
			c.Op = Deleted
		default:
			continue
		}
		return c, true
	}
	return Change{}, false
}

func (n *inotify) Close() error {
	return errors.Join(n.Watcher.Close(), n.pipeOut.Close(), n.pipeIn.Close())
}
