package known

import (
	"errors"
	"path/filepath"
	"slices"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
)

// supersedes reports whether the text of f holds all that a nameless open file has, and is likely to get.
func (t *Table) supersedes(f *File, text *logfile.File, old *File) bool {
	open := old.text
	hasWriter, _ := open.HasWriter()
	if hasWriter || open.Refresh() != nil {
		return false
	}
	end, err := open.End()
	if err != nil {
		return false
	}
	relation, _ := text.Compare(end) // a failure is no relation that has the mark
	// Where a writer can only be guessed at, f is left as a copy if it can be one: it is not live, and not longer.
	return relation == logfile.Continues || relation == logfile.Ends && (f.IsLive() || !t.mayHaveWriter(old))
}

// findOriginal reports whether all of f's text, which has the mark end, is the start of another file's. A
// log's live file is never a copy.
func (t *Table) findOriginal(f *File, text *logfile.File) (end logfile.Mark, isCopy bool, err error) {
	if live := t.byPath[f.Log.Path]; live != nil && live != f && !live.isIdentified() && live.Unread && live.Fault == nil {
		return end, false, logfile.ErrChanged // it has new text, which must be identified first
	}
	for _, original := range t.possibleOriginals(f, text) {
		if end.Before == "" {
			if end, err = text.End(); err != nil {
				return end, false, err
			}
		}
		other, err := t.pool.reopen(original)
		if errors.Is(err, logfile.ErrChanged) {
			return end, false, err
		}
		if err != nil {
			continue // what cannot be compared is read
		}
		relation, err := other.Compare(end)
		if err == nil && relation.Has() && other.Refresh() == nil && other.StartsWith(text.Head()) && other.StartsWith(original.Head) {
			other.Rest()
			t.closeIfFinished(original)
			return end, true, nil
		}
		// The original may have been truncated just now, and then f continues it.
		if t.examine(original) != nil {
			return end, false, logfile.ErrChanged
		}
	}
	return end, false, nil
}

// possibleOriginals returns the files of f's log that begin as it does, and the live files that it is named after,
// as audit.log.bak and audit-copy.log are after audit.log.
func (t *Table) possibleOriginals(f *File, text *logfile.File) (originals []*File) {
	if !f.IsLive() {
		originals = slices.Clone(f.Log.Files)
	}
	if f.IsAsked() {
		extension := filepath.Ext(f.Path)
		for end := len(filepath.Dir(f.Path)) + 2; end < len(f.Path); end++ {
			for _, path := range []string{f.Path[:end], f.Path[:end] + extension} {
				if other := t.byPath[path]; other != nil && len(path) < len(f.Path) && other.Log != f.Log {
					originals = append(originals, other)
				}
			}
		}
	}
	short := text.Head().Size < logfile.HeadSize
	return slices.DeleteFunc(originals, func(other *File) bool {
		// Fingerprints cannot show that a short text is the start of a longer one, so the likely files are tried.
		likely := other.IsLive() || other.Nameless || other.Moved && other.Unread || other.Path == find.Uncompressed(f.Path)
		mayMatch := text.StartsWith(other.Head) || short && likely
		return other == f || other.Copy || other.Head.Size == 0 || !other.IsPresent() || !mayMatch
	})
}

// isUnreadableCopy reports whether f is a known file that was compressed in a format which cannot be
// read. All that shows it is the time of the last write, which logrotate keeps.
func (t *Table) isUnreadableCopy(f *File, text *logfile.File) bool {
	return logfile.IsUnsupported(text.Damage()) && slices.ContainsFunc(t.nameless, func(old *File) bool {
		return old.Log == f.Log && old.Modified.Equal(f.Modified)
	})
}
