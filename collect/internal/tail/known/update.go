package known

import (
	"cmp"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
)

const (
	// maxLooks bounds how often one call of Update looks at a log whose names keep changing.
	maxLooks = 4
	// maxOrderWait bounds how long names that keep changing can hold up a new file.
	maxOrderWait = 30 * time.Second
	// synced is how long after a write the kernel has surely put it on the disk.
	synced = 5 * time.Minute
)

// Update brings the table up to date with the file system: where events point, or everywhere if full.
// Only a full update gives up on files that have gone.
func (t *Table) Update(full bool) {
	before := t.updates
	for look := 0; look < maxLooks && (look == 0 || t.IsStale()); look++ {
		t.updates++
		news, everywhere := t.Finder.Scan(full && look == 0)
		for _, path := range t.restored {
			t.Finder.Keep(path) // it may have been found through a link that has gone
		}
		t.restored = nil
		t.noteEvents(news)
		for _, path := range news.Logs {
			t.stale[t.logAt(path)] = true
		}
		if everywhere {
			for _, log := range t.logs {
				t.stale[log] = true
			}
		}
		t.lookAtStale()
		t.begun = t.begun || t.Finder.Condition().Fault == nil || len(t.logs) > 0
	}
	if full {
		t.expire(before)
	}
}

// UpdateWritten also looks at the logs that have only been written to. It is for when they are not being read.
func (t *Table) UpdateWritten() {
	t.Update(false)
	if len(t.written) > 0 {
		maps.Copy(t.stale, t.written)
		t.Update(false)
	}
}

// Stop is the last update. It waits for no more events.
func (t *Table) Stop() {
	t.stopping = true
	t.UpdateWritten()
}

// lookAtStale takes each step for all stale logs before the next, since a file may have gone from one log to another.
func (t *Table) lookAtStale() {
	logs := takeSorted(&t.stale)
	listings := make([]find.Listing, len(logs))
	for i, log := range logs {
		delete(t.written, log)
		listings[i] = t.matchNames(log)
	}
	var newcomers []*File
	for i, log := range logs {
		t.dropEmpty(log)
		newcomers = append(newcomers, t.addNames(log, listings[i])...)
	}
	for _, log := range logs {
		t.findStrays(log)
	}
	t.identify(newcomers)
	for _, log := range logs {
		t.order(log)
		t.finishRemoved(log)
		t.countArrivals(log)
		if log.Fault == nil && log.start != nil {
			log.start = nil
			t.changed(log)
		}
	}
}

// takeSorted empties a set. It makes a new map, since one that once had every log stays slow to go through.
func takeSorted(set *map[*Log]bool) []*Log {
	logs := slices.SortedFunc(maps.Keys(*set), CompareLogs)
	*set = map[*Log]bool{}
	return logs
}

// CompareLogs puts 2.log before 10.log, and a log before a copy that is named after it.
func CompareLogs(a, b *Log) int {
	aDir, aName := filepath.Split(a.Path)
	bDir, bName := filepath.Split(b.Path)
	return cmp.Or(cmp.Compare(aDir, bDir), cmp.Compare(len(aName), len(bName)), cmp.Compare(aName, bName))
}

// order gives new files their place in the log. A rotation during a listing can hide a file from it, so that waits
// for a look which finds the names as the last one did, but not for long.
func (t *Table) order(log *Log) {
	// A file with unread text that has just lost its name may be under one that this look missed.
	lostName := slices.ContainsFunc(log.Files, func(f *File) bool { return f.Name == nil && f.Unread && f.namelessSince == t.updates })
	shifting := t.stale[log] || len(log.Files) > 1 && (lostName || log.renamedIn == t.updates)
	if shifting {
		t.stale[log] = true
	}
	first := slices.IndexFunc(log.Files, func(f *File) bool { return !f.ordered })
	if first < 0 {
		return
	}
	place := func(f *File) int {
		if !f.isIdentified() { // it is empty or unreadable, and has no place yet
			return math.MaxInt
		}
		return f.rank
	}
	slices.SortStableFunc(log.Files[first:], func(a, b *File) int { return cmp.Compare(place(a), place(b)) })
	for _, f := range log.Files[first:] {
		wait := maxOrderWait
		if f.IsAsked() && !f.IsLive() { // it may be a log of its own, among many that are named alike
			wait = Settle / 2
		}
		if !f.isIdentified() || shifting && time.Since(f.foundAt) < wait {
			break
		}
		f.ordered, t.touched[log] = true, true
	}
}
