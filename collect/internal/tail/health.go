package tail

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/tail/known"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/config"
)

// health tells the operator of faults that waiting may cure, and the spool of when waiting costs lines.
type health struct {
	env    *feed.Env
	source config.Source
	faults map[*known.Log]error
	// refused is why a rotated file was passed over. It fails a run under env.Once.
	refused     error
	problem     string
	absentSince time.Time

	urgent, warnedOfHeld, warnedOfWatch, warnedOfUnseen bool
}

func (h *health) note(log *known.Log, fault error) {
	if fault == nil {
		delete(h.faults, log)
	} else {
		h.faults[log] = explain(fault)
	}
}

// absence returns why the source has nothing to follow, or nil.
func (h *health) absence(table *known.Table) error {
	if table.IsPattern {
		if table.Len() == 0 && !h.source.Detected {
			return explain(&fs.PathError{Op: "expand", Path: h.source.Path, Err: errNoMatch})
		}
		return nil
	}
	info, err := os.Stat(h.source.Path)
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: h.source.Path, Err: logfile.ErrNotRegular}
	}
	if !errors.Is(err, fs.ErrNotExist) {
		h.absentSince = time.Time{}
		return explain(err)
	}
	h.absentSince = earlier(h.absentSince, time.Now())
	rotating := table.IsFollowing() && (h.env.Once || time.Since(h.absentSince) < known.Settle)
	if rotating || h.source.Detected {
		return nil
	}
	return explain(err)
}

// current returns the faults of the logs and their directories, in a steady order.
func (h *health) current(table *known.Table) (faults []error) {
	for _, log := range slices.SortedFunc(maps.Keys(h.faults), known.CompareLogs) {
		faults = append(faults, h.faults[log])
	}
	if err := table.Finder.Condition().Fault; err != nil && (table.IsPattern || len(faults) == 0) {
		faults = append(faults, explain(err))
	}
	return faults
}

// report shows the first fault in status, or clears it.
func (h *health) report(table *known.Table) {
	faults := h.current(table)
	err := h.absence(table)
	if len(faults) > 0 {
		err = faults[0]
	}
	if len(faults) > 1 {
		err = fmt.Errorf("%w (and %d more files have faults)", err, len(faults)-1)
	}
	var text string
	if err != nil {
		text = err.Error()
	}
	if text != h.problem {
		h.problem = text
		h.env.SetProblem(err)
	}
	if err := table.Finder.Condition().WatchFault; err != nil && !h.warnedOfWatch {
		h.warnedOfWatch = true
		h.env.Logger.Warn("cannot watch the log's directory, so polling it; check its mode and the fs.inotify limits", "error", err)
	}
	if dir := table.Finder.Condition().Unseen; dir != "" && !h.warnedOfUnseen {
		h.warnedOfUnseen = true
		h.env.Logger.Warn("what may have been a directory came and went before it could be watched; a log in it would not have been seen", "path", dir)
	}
}

// weighUrgency notes whether rotation has caught up with reading. The files that it has deleted so
// far are held open, but there is room for only so many, and they would not outlast a restart.
func (h *health) weighUrgency(table *known.Table) {
	if urgent, _ := table.Overtaken(); urgent != h.urgent {
		h.urgent, h.warnedOfHeld = urgent, false
		h.env.SetUrgent(urgent)
	}
}

func (h *health) warnOfHeldFiles(table *known.Table) {
	if _, size := table.Overtaken(); size > 0 && !h.warnedOfHeld {
		h.warnedOfHeld = true
		h.env.Logger.Warn("holding deleted log files open until the spool has room for them", "path", h.source.Path, "bytes", size)
	}
}
