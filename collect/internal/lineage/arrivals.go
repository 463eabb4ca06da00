package lineage

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/fsnotify/fsnotify"
)

const (
	// A container's members are listed ever less often for so long after a process was put into it.
	arrivalWatch = 10 * time.Second
	shortestPoll = 2 * time.Millisecond
	// mostMembers bounds the processes that one arrival has looked at, and mostWatched the directories.
	mostMembers = 128
	mostWatched = 2048
)

// arrivals sights the processes that a runtime puts into containers. Such a process has no ancestor
// there, and may be gone by its first event, but it spends some time as the runtime's own program.
type arrivals struct {
	root    string
	watcher *fsnotify.Watcher
	sight   func(pid int32)
	stirred map[string]*arrival
}

type arrival struct {
	at, next time.Time
	seen     map[int32]bool
}

// Watch looks out for processes that enter containers, until stop is called. It has nothing to do
// unless the table's events are local. An error means that it cannot watch; stop is never nil.
func (t *Table) Watch() (stop func(), err error) {
	if t.origin != Local {
		return func() {}, nil
	}
	root := "/sys/fs/cgroup"
	if _, err := os.Stat(root + "/systemd/tasks"); err == nil {
		root += "/systemd"
	}
	return watchArrivals(root, t.sight)
}

func (t *Table) sight(pid int32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.readClock()
	t.host.look(pid, t.host.sightings.get(pid))
}

func watchArrivals(root string, sight func(pid int32)) (stop func(), err error) {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return func() {}, err
	}
	if err := watcher.Add(root); err != nil {
		watcher.Close()
		return func() {}, err
	}
	a := &arrivals{root: root, watcher: watcher, sight: sight, stirred: map[string]*arrival{}}
	stopped := make(chan struct{})
	go a.run(stopped) // It is not waited for, since it may hang in a read.
	return sync.OnceFunc(func() { close(stopped) }), nil
}

func (a *arrivals) run(stopped <-chan struct{}) {
	defer a.watcher.Close()
	a.watch(a.root)
	for {
		var due <-chan time.Time
		if wait, ok := a.poll(); ok {
			due = time.After(wait)
		}
		select {
		case <-stopped:
			return
		case <-due:
		case err := <-a.watcher.Errors:
			if errors.Is(err, fsnotify.ErrEventOverflow) {
				a.watch(a.root)
			}
		case event := <-a.watcher.Events:
			if dir, name := filepath.Split(event.Name); event.Has(fsnotify.Create) {
				a.watch(event.Name)
			} else if event.Has(fsnotify.Write) && (name == "cgroup.procs" || name == "cgroup.events") {
				a.stir(filepath.Clean(dir))
			}
		}
	}
}

// kind says whether a directory is a container's, or may come to hold such. Podman can put the
// processes one level down.
func (a *arrivals) kind(dir string) (container, open bool) {
	path := strings.TrimPrefix(dir, a.root)
	p, open := placeOf(path)
	return p.id != "" && strings.Contains(filepath.Base(strings.TrimSuffix(path, "/container")), p.id), open
}

func (a *arrivals) watch(dir string) {
	container, open := a.kind(dir)
	// A cgroup that cannot be watched has most likely gone.
	if !container && !open || len(a.watcher.WatchList()) >= mostWatched || a.watcher.Add(dir) != nil {
		return
	}
	a.stir(dir)
	children, _ := os.ReadDir(dir)
	for _, child := range children {
		if child.IsDir() {
			a.watch(filepath.Join(dir, child.Name()))
		}
	}
}

func (a *arrivals) stir(dir string) {
	if container, _ := a.kind(dir); container {
		a.stirred[dir] = &arrival{at: time.Now(), seen: map[int32]bool{}}
	}
}

// poll sights the new members of the containers that are due, and says when the next one is.
func (a *arrivals) poll() (wait time.Duration, ok bool) {
	wait = arrivalWatch
	for dir, stir := range a.stirred {
		if now := time.Now(); !now.Before(stir.next) {
			members, err := os.ReadFile(filepath.Join(dir, "cgroup.procs"))
			for _, member := range slices.Backward(strings.Fields(string(members))) { // The newest are last.
				if pid, _ := strconv.ParseInt(member, 10, 32); pid > 0 && !stir.seen[int32(pid)] && len(stir.seen) < mostMembers {
					stir.seen[int32(pid)] = true
					a.sight(int32(pid))
				}
			}
			age := now.Sub(stir.at)
			if stir.next = now.Add(max(shortestPoll, age/4)); err != nil || age > arrivalWatch {
				delete(a.stirred, dir)
				continue
			}
		}
		wait = min(wait, time.Until(stir.next))
	}
	return wait, len(a.stirred) > 0
}
