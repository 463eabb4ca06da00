package known

import (
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/config"
)

// startRule says which files of a log's first listing are from before the source began to follow it.
type startRule struct {
	// at is start_at, for a source with no position.
	at config.StartAt
	// outOfSight is set if the position was saved while other names counted as rotated files, as before
	// backup_dir was set. Such files that were last written before it are left.
	outOfSight time.Time
	// saved is when the log had last been written to, by the position. Older files that cannot be opened are left.
	saved time.Time
	released
}

// released is how the releases saved their finished files, which had no position of their own.
type released struct {
	Done []logfile.Digest `json:"done,omitempty"`
	Runs []run            `json:"runs,omitempty"`
}

// run stands for the finished files that were last written in a span of time.
type run struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

// skips reports whether f, which has the given head, starts at its end. A nil rule skips nothing.
func (s *startRule) skips(f *File, head logfile.Fingerprint) bool {
	switch {
	case s == nil || f.Nameless:
		return false
	case s.at != "":
		return s.at == config.StartAtEnd || s.at == config.StartAtBeginning && !f.IsAsked()
	case f.IsLive():
		return false
	}
	// Times are coarse, so the name decides between equal ones.
	older := f.Modified.Before(s.outOfSight) || f.Modified.Equal(s.outOfSight) && f.rank < f.Log.Files[0].rank
	return older || slices.Contains(s.Done, head.Digest) ||
		slices.ContainsFunc(s.Runs, func(r run) bool { return !f.Modified.Before(r.From) && !f.Modified.After(r.To) }) ||
		head.Size == 0 && f.Modified.Before(s.saved)
}

// skip puts f's position at the end of its text. In a file that may be live, that is the end of the last whole line.
func (t *Table) skip(f *File, text *logfile.File) (err error) {
	mark := logfile.Mark{}
	live := f.IsAsked() && !text.Compressed
	switch {
	case live:
		mark, err = text.LastLineEnd(int(t.source.MaxEntrySize))
	case !text.Compressed:
		mark, err = text.End()
	}
	if err != nil {
		return err
	}
	if s := f.Log.start; s != nil && !text.Compressed && slices.Contains(s.Done, text.Head().Digest) && f.Modified.After(s.saved) {
		t.lose(f, f.Path+" was written to after an earlier version of auditfwd had finished it; what was added until now is not read")
	}
	f.Mark, f.Head, f.Skipped = mark, text.Head(), text.Compressed
	f.noteInfo(text.Info)
	if live {
		t.markUnread(f)
		t.changed(f.Log)
	} else {
		t.Finish(f)
	}
	delete(t.losses.unsaved, f)
	return nil
}

// skipsUnreadable leaves a rotated file that cannot be opened, if it would have been left anyway.
func (t *Table) skipsUnreadable(f *File) bool {
	if f.IsAsked() || f.isIdentified() || !f.Log.start.skips(f, logfile.Fingerprint{}) {
		return false
	}
	f.Skipped = true
	t.Finish(f)
	delete(t.losses.unsaved, f)
	return true
}
