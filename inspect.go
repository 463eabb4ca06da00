package auditfwd

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/internal/sightings"
	"github.com/auditfwd/auditfwd/spool"
)

// ReadStatus returns what the files of the spool in dir say, and changes nothing. It lacks what only
// a running forwarder knows, such as its sources' problems.
func ReadStatus(dir string) (Status, error) {
	sp, err := spool.OpenReadOnly(dir)
	if err != nil {
		return Status{}, err
	}
	saved, err := cursor.Read(dir, sp.ID())
	if err != nil && !errors.Is(err, cursor.ErrDamaged) {
		return Status{}, err
	}
	cursors := cursor.Mend(saved, sp.Cursors(), sp.Info().First, sp.Info().Next)
	s := spoolStatus(sp, cursors, nil, spool.InUse(dir))
	positions := sp.Positions()
	for _, name := range slices.Sorted(maps.Keys(positions)) {
		if !sightings.IsKey(name) {
			s.Sources = append(s.Sources, SourceStatus{Name: name, Position: positions[name]})
		}
	}
	return s, nil
}

// spoolStatus lists the destinations in the given order, and then the others by name.
func spoolStatus(sp *spool.Spool, cursors map[string]cursor.Cursor, order []string, running bool) Status {
	info := sp.Info()
	s := Status{
		SpoolID: sp.StreamOf(info.Next).ID, Dir: sp.Dir(), NodeID: info.NodeID, Running: running,
		Entries: info.Next - info.First, FirstSeq: info.First, LastSeq: info.Next - 1, BytesOnDisk: sizeOfDir(sp.Dir()),
		MaxEntries: info.MaxEntries, MaxSize: info.MaxSize, WhenFull: config.EvictOldest, Full: info.Full,
		Sources: []SourceStatus{}, Destinations: []DestinationStatus{},
	}
	if s.Entries > 0 {
		s.Oldest, s.Newest = optional(observedAt(sp, info.First)), optional(observedAt(sp, info.Next-1))
	}
	if info.Wait {
		s.WhenFull = config.Wait
	}
	if info.Fault != nil {
		s.Fault = info.Fault.Error()
	}
	others := slices.DeleteFunc(slices.Sorted(maps.Keys(cursors)), func(name string) bool { return slices.Contains(order, name) })
	for _, name := range slices.Concat(order, others) {
		c := cursors[name]
		next := min(max(c.Seq+1, info.First), info.Next)
		d := DestinationStatus{
			Name: name, State: stateOf(c, running), Cursor: c.Seq, Pending: info.Next - next,
			Delivered: c.Delivered, Filtered: c.Filtered, Lost: c.Lost + next - min(c.Seq+1, next), Rejected: c.Rejected,
			LastSuccess: optional(c.LastSuccess), LastError: c.LastError, FailingSince: optional(c.FailingSince),
		}
		if d.Pending > 0 {
			if d.OldestPending = s.Oldest; next > info.First {
				d.OldestPending = optional(observedAt(sp, next))
			}
		}
		d.addProgress(progress.Of(c.Progress), sp, time.Now())
		s.Destinations = append(s.Destinations, d)
	}
	s.FullAt = optional(s.fullAt(time.Now()))
	return s
}

// addProgress adds the traffic, and what it means for the backlog.
func (d *DestinationStatus) addProgress(p progress.State, sp *spool.Spool, now time.Time) {
	today := p.Traffic.On(now)
	d.BytesTotal, d.BytesToday = today.Total, today.Bytes
	if today.Entries > 0 {
		d.BytesPerEvent = new(math.Round(10*float64(today.Bytes)/float64(today.Entries)) / 10)
	}
	if obstacle := p.Obstacle; obstacle.Seq > d.Cursor {
		d.BlockedBy, d.BlockedBytes = fmt.Sprintf("%s:%d", sp.StreamOf(obstacle.Seq).ID, obstacle.Seq), obstacle.Bytes
	}
	if d.Pending > 0 && d.LastError == "" && !p.DrainedAt.IsZero() && !today.Spent {
		d.DrainedAt = new(slices.MaxFunc([]time.Time{p.DrainedAt, now.UTC()}, time.Time.Compare))
	}
	if today.Budget == 0 || d.State == StateOrphaned {
		return
	}
	left := max(0, today.Budget-today.Bytes)
	if today.Spent {
		d.State = StateOverBudget
	}
	d.DailyBudget, d.BudgetLeft = today.Budget, &left
	if d.BytesPerEvent == nil || d.BlockedBy != "" { // the attempts at that entry say nothing of what the others cost
		return
	}
	if lacking := float64(d.Pending)**d.BytesPerEvent - float64(left); lacking > 0 {
		const longest = 100 * 365
		d.DrainedAt = new(today.Day.AddDate(0, 0, int(min(math.Ceil(lacking/float64(today.Budget)), longest))))
	}
}

// observedAt returns when the first readable entry from seq on was collected, or the zero time.
func observedAt(sp *spool.Spool, seq uint64) time.Time {
	reader := sp.NewReader(max(seq, 1))
	defer reader.Close()
	for {
		e, err := reader.Next()
		if err == nil {
			return e.ObservedAt
		} else if _, gap := errors.AsType[*spool.Gap](err); !gap {
			return time.Time{}
		}
	}
}

func stateOf(c cursor.Cursor, running bool) State {
	switch {
	case c.Orphaned:
		return StateOrphaned
	case c.LastError != "" && running:
		return StateRetrying
	case c.LastError != "":
		return StateDown
	case running:
		return StateUp
	}
	return StateStopped
}

func optional(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return &t
}

func sizeOfDir(dir string) (size int64) {
	// The trailing dot follows a symbolic link to the directory. Files that vanish meanwhile count as none.
	_ = filepath.WalkDir(dir+"/.", func(_ string, file fs.DirEntry, err error) error {
		if err == nil && file.Type().IsRegular() {
			if info, err := file.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
