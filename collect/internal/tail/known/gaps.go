package known

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
)

// maxNumber is auditd's limit for rotated files. A higher number is more likely a year, or a month.
const maxNumber = 999

// CheckGap looks for signs that a file came and went just before f, while nobody watched. It returns false
// if it cannot tell yet, because the numbers may be in the middle of a shift.
func (t *Table) CheckGap(f *File) (decided bool) {
	if before := f.predecessor(); before != nil && !before.Nameless && !before.Followed && !f.Nameless && !before.IsLive() && before.rank < f.rank {
		number := missingNumber(before, f)
		if t.stale[f.Log] || number > 0 && time.Since(changeTime(before)).Abs() < Settle {
			t.Recheck(f)
			return false
		}
		if stray := t.strayBetween(before, f); stray != "" {
			t.lose(before, fmt.Sprintf("%s was written between %s and %s, and is not read, because its name is not that of a rotated file", stray, before.Path, f.Path))
		} else if number > 0 {
			t.lose(before, fmt.Sprintf("rotated file number %d, between %s and %s, was deleted or moved before it could be read", number, before.Path, f.Path))
		} else if made := madeLate(before, f); !made.IsZero() {
			t.lose(before, fmt.Sprintf("%s was rotated at %s, but the next file, %s, was made at %s; whatever lay between them is gone",
				before.Path, before.Rotated.Format(time.RFC3339), f.Path, made.UTC().Format(time.RFC3339)))
		}
	}
	f.Unwatched = false
	f.Log.Touch()
	return true
}

// predecessor returns the last file with text of its own that is before f, or nil.
func (f *File) predecessor() *File {
	for _, other := range slices.Backward(f.Log.Files[:slices.Index(f.Log.Files, f)]) {
		if other.ordered && !other.Copy {
			return other
		}
	}
	return nil
}

// explainGap is for a file that is about to leave the table.
func (f *File) explainGap() {
	if before := f.predecessor(); before != nil && !before.IsLive() && (f.Path != f.Log.Path || f.Followed) {
		before.Followed = true
	}
}

// changeTime is when the file was last written to or renamed. It is zero if the file has just gone.
func changeTime(f *File) time.Time {
	info, err := os.Lstat(f.Path)
	if err != nil {
		return time.Time{}
	}
	return find.ChangeTime(info)
}

// missingNumber returns a number between those of two files that no file has, or 0, which is the live file's.
func missingNumber(before, next *File) int {
	if before.Date != "" || next.Date != "" || before.Number > maxNumber {
		return 0
	}
	for number := before.Number - 1; number > next.Number; number-- {
		if !slices.ContainsFunc(next.Log.Files, func(f *File) bool { return !f.Nameless && f.Number == number }) {
			return number
		}
	}
	return 0
}

// madeLate returns when next was made, if that was well after the API server rotated before. The server makes
// the next file as it names the last. The name is believed if the file's own time bears it out, which it does not in a copy.
func madeLate(before, next *File) time.Time {
	rotated := before.Rotated
	if rotated.IsZero() || changeTime(before).Sub(rotated).Abs() >= time.Minute {
		return time.Time{}
	}
	made := find.BirthTime(next.Path)
	if made.IsZero() || made.After(next.Modified) || find.Uncompressed(next.Path) != next.Path {
		made = firstEventTime(next)
	}
	if made.Sub(rotated) <= Settle {
		return time.Time{}
	}
	return made
}

// firstEventTime stands in for a birth time that compression has erased: the API server rotates in order to
// write that event. It is zero unless the file's own name bears it out.
func firstEventTime(f *File) time.Time {
	const maxEvent = 4 << 20
	raw, err := os.Open(f.Path)
	if err != nil {
		return time.Time{}
	}
	defer raw.Close()
	var event struct{ StageTimestamp time.Time }
	if json.NewDecoder(io.LimitReader(logfile.Decode(raw), maxEvent)).Decode(&event) != nil || event.StageTimestamp.Sub(f.Rotated) > Settle {
		return time.Time{}
	}
	return event.StageTimestamp
}

// strayBetween returns a file, such as audit.log.saved, that has the log's name with an unknown suffix and was
// last written between two of its files.
func (t *Table) strayBetween(before, next *File) string {
	for _, name := range t.otherFiles(next.Log, filepath.Base(next.Log.Path)) {
		beingCompressed := t.byPath[find.Uncompressed(strings.TrimSuffix(name.Path, ".tmp"))] != nil
		written := name.Info.ModTime()
		if !beingCompressed && find.LogOf(name.Path) != next.Log.Path && !written.Before(before.Modified) && !written.After(next.Modified) && isUnknownText(name.Path, before) {
			return name.Path
		}
	}
	return ""
}

// isUnknownText reports whether the file at path begins as the lines of model do, and is no copy of a file of its log.
func isUnknownText(path string, model *File) bool {
	var openings [2][len("type=")]byte
	for i, name := range []string{path, model.Path} {
		text, err := logfile.Open(name)
		if err != nil {
			return false
		}
		_, _ = text.ReadAt(openings[i][:], text.Lead) // a failure leaves NULs, which no text begins with
		known := name == path && slices.ContainsFunc(model.Log.Files, func(f *File) bool { return f.Head.Size > 0 && text.StartsWith(f.Head) })
		text.Close()
		if known {
			return false
		}
	}
	return bytes.Equal(openings[0][:], openings[1][:])
}
