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
func (t *Table) Update(full bool) {
	began, first := time.Now(), t.looks == 0
	t.look(full)
	for looks := 1; looks < maxLooks && t.IsStale(); looks++ {
		t.look(false)
	}
	switch {
	case first:
		t.expire(time.Now())
	case full: // what lost its name a moment ago may be in the middle of a rotation
		t.expire(began.Add(-Settle / 2))
	default:
		t.expire(time.Time{})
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

// Stop is the last update. Nothing will lead to a deleted file after it.
func (t *Table) Stop() {
	t.noteNews(t.Finder.Sync())
	t.UpdateWritten()
	for _, f := range t.nameless {
		if f.text == nil || !f.text.IsDeleted() {
			continue
		}
		if hasWriter, _ := f.text.HasWriter(); !hasWriter {
			continue
		}
		t.lose(f, "a deleted file of "+f.Log.Path+" still had a writer when auditfwd stopped; anything that it adds is lost")
		f.Finished = !f.Unread && !f.Partial
		t.changed(f.Log)
	}
}

// look compares the stale logs with the disk. A listing is believed only for the names that no event has changed
// by the time that it is complete, so that looks and events never tell of one change twice.
func (t *Table) look(full bool) {
	t.looks++
	t.noteNews(t.Finder.Scan(full))
	for _, path := range t.restored {
		t.Finder.Keep(path) // it may have been found through a link that has gone
	}
	t.restored = nil
	var listings []*listing
	for _, log := range takeSorted(&t.stale) {
		delete(t.written, log)
		if l := t.list(log); log.Fault == nil {
			listings = append(listings, l)
		}
	}
	if len(listings) > 0 {
		defer t.pinUnread(listings)()
		late := t.Finder.Sync()
		t.compareWith(listings, late.Events)
		t.noteNews(late)
	}
	for _, l := range listings {
		t.order(l.log)
	}
	t.begun = t.begun || t.Finder.Condition().Fault == nil || len(t.logs) > 0
}

// compareWith takes each step for all logs before the next, since a file may have gone from one log to another.
func (t *Table) compareWith(listings []*listing, late []find.Event) {
	moving := map[string]bool{}
	for _, event := range late {
		moving[event.Path] = moving[event.Path] || event.Op != find.Written
	}
	var newcomers []*File
	for _, l := range listings {
		l.moving = moving
		t.unnameVanished(l)
		newcomers = append(newcomers, t.matchNameless(l.log)...)
	}
	for _, l := range listings {
		newcomers = append(newcomers, t.matchNames(l)...)
	}
	for _, l := range listings {
		t.findStrays(l)
	}
	t.identify(newcomers)
	for _, l := range listings {
		if l.log.start != nil {
			l.log.start = nil
			t.changed(l.log)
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
	shifting := t.stale[log] || len(log.Files) > 1 && log.changedIn == t.looks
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
