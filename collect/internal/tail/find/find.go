// Package find finds the files that a source's path or pattern asks for, and groups them into logs. A log
// is a live file's path, with links resolved, and the rotated files that are named after it.
//
// It goes by names alone, and opens no file. The file system is the truth: events say where to look
// again, so the cost follows the changes, and they are the evidence of files that came and went between two scans.
package find

import "sync"

// Role is what a file's name means to the source.
type Role struct {
	Age
	// Alias is the path as the source asks for it. It is empty for a file that is only a rotated file of such a one.
	Alias string
}

// News is the result of a scan.
type News struct {
	// Logs may have files that came, went or were renamed with no event of their own.
	Logs []string
	// Everywhere means that the same goes for every other log.
	Everywhere bool
	// Events are in the order in which they happened.
	Events []Event
}

// Finder follows the directories that a path leads through. Its methods are for one goroutine.
type Finder struct {
	root      rule
	backupDir string
	watcher   *Watcher // may be nil

	// mu guards the rest, which the watcher changes as events come.
	mu        sync.Mutex
	dirs      map[string]*directory
	rootDir   *directory
	backups   *directory // nil unless backupDir exists
	unwatched int
	scans     int
	news      News
	following bool            // an event is being followed into directories
	written   map[string]bool // the paths of the run of writes that the news end with

	faults     map[string]error // by directory
	watchFault error
	unseen     string
}

// New returns a Finder for a pattern or a file's path. With no watcher, only full scans find anything.
func New(path string, pattern bool, backupDir string, watcher *Watcher) *Finder {
	return &Finder{
		root: rootRule(path, pattern), backupDir: backupDir, watcher: watcher,
		dirs: map[string]*directory{}, written: map[string]bool{}, faults: map[string]error{},
	}
}

// Condition is how well a Finder can see.
type Condition struct {
	// Watching means that events announce every change.
	Watching bool
	// Absent means that the directory which the path begins with is not there.
	Absent bool
	// Fault is why some directory cannot be listed, and WatchFault why the last that could not be watched was not.
	Fault, WatchFault error
	// Unseen is the last new directory that went before it could be watched. Nothing tells whether it held a log.
	Unseen string
}

// Condition returns the present one.
func (f *Finder) Condition() Condition {
	f.mu.Lock()
	defer f.mu.Unlock()
	first := ""
	for path := range f.faults {
		if first == "" || path < first {
			first = path
		}
	}
	watching := f.rootDir != nil && (f.backups != nil || f.backupDir == "") && f.unwatched == 0
	return Condition{watching, f.rootDir == nil, f.faults[first], f.watchFault, f.unseen}
}

// Scan returns the news since the last call of Scan or Sync. It also looks everywhere if full, or if events were lost.
func (f *Finder) Scan(full bool) News {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.scans++
	overflow := f.watcher != nil && f.watcher.overflow.Swap(false)
	full = full || overflow
	if full {
		f.rescan(overflow)
	}
	if full || f.rootDir == nil {
		f.rootDir = f.enter(Resolve(f.root.alias), f.root)
	}
	if f.backupDir != "" && (full || f.backups == nil) {
		f.backups = f.enter(Resolve(f.backupDir), rule{})
	}
	f.news.Everywhere = full
	return f.takeNews(overflow)
}

// Sync returns the news with the events of all that happened before the call. So a name that none of them
// has was, when it was listed before the call, as the earlier events had left it.
func (f *Finder) Sync() News {
	f.watcher.sync()
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.takeNews(f.watcher != nil && f.watcher.overflow.Load())
}

func (f *Finder) takeNews(overflow bool) News {
	news := f.news
	f.news = News{}
	clear(f.written)
	for i, event := range news.Events {
		if overflow && event.Op == Deleted {
			news.Events[i].Op = Left // a write before it may have been lost
		}
	}
	return news
}
