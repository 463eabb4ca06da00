package known

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
)

// Events are evidence of two things: whether a file was written to before it went, and that a file came at
// all. Each log counts the arrivals that events announce against the new texts that it finds. What remains came and went unseen.

// eventLag is how long the events of a file that was not found are waited for.
const eventLag = 200 * time.Millisecond

// noteEvents takes what the events say of known files, and counts the new files that they announce.
func (t *Table) noteEvents(news find.News) {
	for _, trace := range news.Traces {
		named := t.byPath[trace.Paths[0]]
		foundEarly := named != nil && named.mayAnnounce && trace.Created
		if named != nil {
			named.mayAnnounce = false
		}
		if !trace.Created && t.noteTrace(trace, named) {
			continue
		}
		for _, path := range trace.Logs {
			t.stale[t.logAt(path)] = true
		}
		if trace.Arrived && !foundEarly && t.isArrival(trace) {
			t.logAt(trace.LastLog).noteArrival()
		}
	}
}

// noteTrace applies the events of a file that is not new. It reports whether they are only writes, which need no look.
func (t *Table) noteTrace(trace *find.Trace, named *File) (onlyWrites bool) {
	// Events lag, so they are of an earlier file of that name until they have told how it left.
	f := named
	if i := slices.IndexFunc(t.nameless, func(old *File) bool {
		return old.fate == find.Stays && cmp.Or(old.renamedTo, old.Path) == trace.Paths[0]
	}); i >= 0 {
		f = t.nameless[i]
	}
	for _, written := range []*File{f, named} {
		if trace.Written && written != nil && !written.drained && (!written.Copy || written.IsAsked()) {
			t.markUnread(written)
		}
	}
	if f == nil {
		// A new file may have moved on to another log before the look that followed its arrival.
		if len(trace.Logs) > 1 && trace.Logs[0] != trace.LastLog && t.logAt(trace.Logs[0]).arrivals > 0 {
			t.logAt(trace.Logs[0]).arrivals--
		}
		return false
	}
	f.fate, f.renamedTo = trace.Fate, trace.Paths[len(trace.Paths)-1]
	if len(trace.Paths) == 1 && f.fate == find.Stays && f == named && f.ordered && !f.Copy && !f.Skipped {
		t.written[f.Log] = true
		return true
	}
	t.stale[f.Log] = true
	return false
}

// isArrival leaves out a new file that went while it was still empty, a hard link, and a known file that has only
// come into sight again.
func (t *Table) isArrival(trace *find.Trace) bool {
	if trace.Created && (trace.Linked || trace.Fate == find.Deleted && !trace.Written) {
		return false
	}
	log := t.logAt(trace.LastLog)
	known := slices.ContainsFunc(log.Files, func(f *File) bool { return f.Inode == trace.Inode })
	if trace.Listed { // events that lag can have one directory entered twice
		again := known && log.listed == trace.Inode
		log.listed = trace.Inode
		return !again
	}
	return trace.Created || !known
}

func (l *Log) noteArrival() {
	if l.arrivals++; l.arrivals == 1 {
		l.countedAt = time.Now()
	}
}

// countAsFound sets a new file against its log's arrivals, unless no event can have announced it.
func (f *File) countAsFound() {
	if f.counted || f.mayAnnounce && (f.Log.arrivals <= 0 || f.IsLive()) {
		return
	}
	f.counted = true
	if f.Log.arrivals--; f.Log.arrivals < 0 {
		f.Log.countedAt = time.Now()
	}
}

// countArrivals reports the files that were announced before a look, and that it did not find.
func (t *Table) countArrivals(log *Log) {
	switch {
	case log.Fault != nil:
	case log.arrivals > 0 && time.Since(log.countedAt) < eventLag && !t.stopping:
		t.stale[log] = true
	case log.arrivals > 0 && (!t.stale[log] || t.stopping || time.Since(log.countedAt) > Settle):
		t.lastID++
		unseen := &File{ID: t.lastID, Path: log.Path, Log: log, Size: unknownSize} // in no log, but among the sightings
		t.lose(unseen, fmt.Sprintf("%d or more files of %s were deleted or moved away before they could be read", log.arrivals, log.Path))
		log.arrivals = 0
	case log.arrivals < 0 && time.Since(log.countedAt) > Settle:
		log.arrivals = 0 // no event is coming for them, and they must not cover for a later loss
		for _, f := range log.Files {
			f.counted = false
		}
	}
}

// dropEmpty forgets the files that were last seen empty, and have gone. One that may have been written to counts as
// an arrival again, since its text may yet be found under another inode.
func (t *Table) dropEmpty(log *Log) {
	for _, f := range slices.Clone(log.Files) {
		if f.IsPresent() || f.isIdentified() || f.Size != 0 || t.stale[log] || log.Fault != nil {
			continue
		}
		if !f.Finished && (f.Unread || f.fate != find.Deleted) {
			log.noteArrival()
		}
		t.forget(f)
	}
}

// finishRemoved finishes the files that events show to have been deleted with no write since they were read.
func (t *Table) finishRemoved(log *Log) {
	for _, f := range log.Files {
		if f.fate == find.Deleted && !f.IsPresent() && !f.Finished && !f.Unread && !f.Partial {
			t.Finish(f)
		}
	}
}
