package known

import (
	"fmt"
	"slices"
	"time"
)

// maxLosses bounds the losses that wait for room in the spool. Further ones are only counted.
const maxLosses = 1000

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

// HasDoubts reports whether a full update would probably find a loss.
func (t *Table) HasDoubts() bool {
	return slices.ContainsFunc(t.nameless, func(f *File) bool { return f.text == nil && !f.Finished && f.Log.Fault == nil })
}

// expire gives up on the files that had gone by the given time, and on those that nothing could be recognised by.
func (t *Table) expire(goneBy time.Time) {
	for _, f := range slices.Clone(t.nameless) {
		mayTurnUp := f.isIdentified() || f.Inode != 0 || f == t.left
		if f.text != nil || f.Log.Fault != nil || t.stale[f.Log] || mayTurnUp && (f.NamelessAt.After(goneBy) || f.closedAt.After(goneBy)) {
			continue
		}
		switch {
		case f.Finished:
		case f.isIdentified():
			t.lose(f, fmt.Sprintf("%s was deleted or overwritten after it had been read to byte %d; anything after that is lost", f.Path, f.Offset))
		default:
			t.lose(f, f.Path+" was deleted or moved away before it could be read")
		}
		// Its position is kept while an unreadable file may prove to have its text, or the source's directory may come back.
		unreadable := slices.ContainsFunc(f.Log.Files, func(other *File) bool { return other.Fault != nil && !other.IsAsked() })
		if !unreadable && (f.Inode == 0 || !t.Finder.Condition().Absent) {
			f.explainGap()
			t.remove(f)
		} else if !f.Finished {
			t.Finish(f)
		}
	}
}
