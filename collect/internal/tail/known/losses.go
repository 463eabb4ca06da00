package known

import (
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
)

const (
	// maxLosses bounds the losses that wait for room in the spool. Further ones are only counted.
	maxLosses = 1000
	// eventLag is how long the events of a file that was not found are waited for.
	eventLag = 200 * time.Millisecond
)

// Loss says that lines may have gone unread.
type Loss struct {
	Path, Note string
	// Since is when the file was last known to be written to, or zero.
	Since time.Time
}

type losses struct {
	pending []Loss
	others  int
	// unsaved has the files that have come or grown since the last commit began, and saving those of a
	// commit that is under way. See Sightings.
	unsaved, saving map[*File]bool
}

// TakeLosses returns the losses that were found since the last call.
func (t *Table) TakeLosses() []Loss {
	taken := t.losses.pending
	if t.losses.others > 0 {
		taken = append(taken, Loss{Path: t.source.Path, Note: fmt.Sprintf("%d more files of %s went before they could be read", t.losses.others, t.source.Path)})
	}
	t.losses.pending, t.losses.others = nil, 0
	return taken
}

func (t *Table) lose(f *File, note string) {
	if len(t.losses.pending) == maxLosses {
		t.losses.others++
		delete(t.losses.unsaved, f)
		return
	}
	t.losses.pending = append(t.losses.pending, Loss{f.Path, note, f.Modified})
	t.losses.unsaved[f] = true
}

// loseUnseen is for what never had a File. It gets one that is in no log, to be among the sightings.
func (t *Table) loseUnseen(log *Log, note string) {
	t.lastID++
	t.lose(&File{ID: t.lastID, Path: log.Path, Log: log, Size: unknownSize}, note)
}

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

// HasDoubts reports whether a full update would probably find a loss.
func (t *Table) HasDoubts() bool {
	return slices.ContainsFunc(t.nameless, func(f *File) bool { return f.text == nil && !f.Finished && !f.Log.hidesText() })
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

// hidesText reports whether a file that has gone may be where the log cannot be read.
func (l *Log) hidesText() bool {
	return l.Fault != nil || slices.ContainsFunc(l.Files, func(f *File) bool { return f.Fault != nil && !f.IsAsked() })
}

// finishRemoved finishes the files that events show to have been deleted with no write since they were read.
func (t *Table) finishRemoved(log *Log) {
	for _, f := range log.Files {
		if f.removed && !f.IsPresent() && !f.Finished && !f.Unread && !f.Partial {
			t.Finish(f)
		}
	}
}

// expire gives up on the files that had gone before the update with the given number ended, and that a
// full one has not found since. Until then their text, or the last events about them, may still turn up.
func (t *Table) expire(update int) {
	for _, f := range slices.Clone(t.nameless) {
		if f.text != nil || f.Log.hidesText() || t.stale[f.Log] || update > 0 && (f.namelessSince > update || time.Since(f.NamelessAt) < Settle/2) {
			continue
		}
		if !f.Finished {
			t.lose(f, fmt.Sprintf("%s was deleted or overwritten after it had been read to byte %d; anything after that is lost", f.Path, f.Offset))
		}
		t.remove(f)
	}
}
