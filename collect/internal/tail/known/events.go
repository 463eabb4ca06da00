package known

import (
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
	for _, dir := range news.Missed {
		t.loseUnseen(&Log{Path: dir}, fmt.Sprintf("the new directory %s was emptied or deleted before it could be listed; any log that it held is lost", dir))
	}
}

// noteTrace applies the events of a file that is not new. It reports whether they are only writes, which need no look.
func (t *Table) noteTrace(trace *find.Trace, named *File) (onlyWrites bool) {
	// Events lag, so they are of an earlier file of that name until they have told how it left.
	f := named
	if i := slices.IndexFunc(t.nameless, func(old *File) bool { return old.Path == trace.Paths[0] && !old.left }); i >= 0 {
		f = t.nameless[i]
		f.Path = trace.Paths[len(trace.Paths)-1]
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
	f.removed, f.left = trace.Removed, trace.Gone
	if len(trace.Paths) == 1 && !trace.Gone && f == named && f.ordered && !f.Copy && !f.Skipped {
		return true
	}
	t.stale[f.Log] = true
	return false
}

// isArrival leaves out a new file that went while it was still empty, a hard link, and a known file that was moved away and back.
func (t *Table) isArrival(trace *find.Trace) bool {
	if trace.Created {
		return !trace.Linked && (trace.Written || !trace.Removed)
	}
	return !slices.ContainsFunc(t.logAt(trace.LastLog).Files, func(f *File) bool { return f.Inode == trace.Inode })
}

func (l *Log) noteArrival() {
	if l.arrivals++; l.arrivals == 1 {
		l.countedAt = time.Now()
	}
}

// countAsFound sets a new file against its log's arrivals.
func (f *File) countAsFound() {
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
		t.loseUnseen(log, fmt.Sprintf("%d or more files of %s were deleted or moved away before they could be read", log.arrivals, log.Path))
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
		if !f.Finished && (f.Unread || !f.removed) {
			log.noteArrival()
		}
		t.forget(f)
	}
}

// finishRemoved finishes the files that events show to have been deleted with no write since they were read.
func (t *Table) finishRemoved(log *Log) {
	for _, f := range log.Files {
		if f.removed && !f.IsPresent() && !f.Finished && !f.Unread && !f.Partial {
			t.Finish(f)
		}
	}
}
