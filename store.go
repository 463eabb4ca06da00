package auditfwd

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/cursor"
	"github.com/auditfwd/auditfwd/spool"
)

// store is a spool's directory, held for writing.
type store struct {
	spool   *spool.Spool
	cursors *cursor.Store
}

func openStore(dir string, opts spool.Options, logger *slog.Logger) (store, error) {
	var (
		saved   map[string]cursor.Cursor
		readErr error
		cursors atomic.Pointer[cursor.Store]
	)
	opts.Logger = logger
	opts.Used = func(spoolID string) uint64 {
		saved, readErr = cursor.Read(dir, spoolID)
		return cursor.Highest(saved)
	}
	others := opts.OtherBytes
	opts.OtherBytes = func() (size int64) {
		if others != nil {
			size = others()
		}
		if c := cursors.Load(); c != nil {
			size += c.Bytes()
		}
		return size
	}
	sp, err := spool.Open(dir, opts)
	if err != nil {
		return store{}, err
	}
	if errors.Is(readErr, cursor.ErrDamaged) {
		logger.Error("cursors are damaged; some entries may be sent again", "error", readErr)
	} else if readErr != nil {
		return store{}, errors.Join(readErr, sp.Close())
	}
	cursors.Store(cursor.NewStore(dir, sp.ID(), cursor.Mend(saved, sp.Cursors(), sp.Info().First, sp.Info().Next), opts.MaxSize))
	return store{spool: sp, cursors: cursors.Load()}, nil
}

func (s store) close() error {
	s.cursors.Close()
	return s.spool.Close()
}

// lockWait is longer than a shutdown takes. lockGlance covers the moment before one has begun.
const (
	lockWait   = 20 * time.Second
	lockGlance = time.Second
	lockPoll   = 50 * time.Millisecond
)

// mode is how much a run collects.
type mode int

const (
	follow mode = iota
	singlePass
	drain
)

// spoolOptions returns the limits that cfg sets.
func spoolOptions(cfg *config.Config) spool.Options {
	c := cfg.Spool
	opts := spool.Options{
		MaxEntries: uint64(c.MaxEntries), MaxSize: int64(c.MaxSize), Wait: c.WhenFull == config.Wait, KeepDelivered: c.KeepDelivered,
	}
	if hasDefaultCap(cfg) {
		opts.MaxEntries = 2 * uint64(cfg.BatchSize)
	}
	names := sizeOfNames(cfg.Spool.Dir)
	opts.OtherBytes = func() int64 { return names }
	return opts
}

// sizeOfNames is what the files that mark the places of batches' names take. Only those that an earlier release left are not empty.
func sizeOfNames(dir string) (size int64) {
	files := os.DirFS(dir)
	names, _ := fs.Glob(files, "names-*") // the pattern is valid
	for _, name := range names {
		if info, err := fs.Stat(files, name); err == nil {
			size += info.Size()
		}
	}
	return size
}

func hasDefaultCap(cfg *config.Config) bool {
	return cfg.Spool.MaxEntries == 0 && cfg.Spool.MaxSize == 0
}

// awaitStore opens the store for a run. It waits for a process that is about to leave the spool. A
// daemon also waits for a disk that may recover, since exiting would only make its supervisor restart
// it; meanwhile it calls waiting with the fault.
func awaitStore(ctx context.Context, cfg *config.Config, opts spool.Options, m mode, waiting func(error), logger *slog.Logger) (store, error) {
	// auditd starts a plugin's successor at once, and gives it only a few tries.
	isPlugin := slices.ContainsFunc(cfg.Sources, func(s config.Source) bool { return s.Type == config.AuditdPlugin })
	faultLog, lockLog := rate.Sometimes{Interval: 30 * time.Minute}, rate.Sometimes{First: 1}
	for start := time.Now(); ; {
		s, err := openStore(cfg.Spool.Dir, opts, logger)
		inUse, locked := errors.AsType[*spool.InUseError](err)
		pause := lockPoll
		switch {
		case locked && time.Since(start) < lockGlance:
		case locked && time.Since(start) < lockWait && (inUse.Stopping || isPlugin):
			lockLog.Do(func() { logger.Info("waiting for another auditfwd to leave the spool", "pid", inUse.PID) })
		case m == follow && isDiskFault(err):
			faultLog.Do(func() { logger.Error("spool cannot be opened; waiting for its disk", "error", err) })
			waiting(err)
			pause = time.Second
		default:
			return s, err
		}
		select {
		case <-ctx.Done():
			return s, ctx.Err()
		case <-time.After(pause):
		}
	}
}

// copiedFrom returns the id that the spool had, if it is a copy that has committed nothing yet.
func (s store) copiedFrom() string {
	next := s.spool.Info().Next
	if stream := s.spool.StreamOf(next); stream.First == next {
		return stream.CopiedFrom
	}
	return ""
}

// doubtCursors allows for the original of a copy having delivered what the copy still holds.
func (s store) doubtCursors() {
	cursors := s.cursors.All()
	for name, c := range cursors {
		c.Unsure = s.spool.Info().Next - 1
		cursors[name] = c
	}
	_ = s.cursors.Save(cursors) // they are remembered, and the workers report a disk that fails
}

func isDiskFault(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.ENOSPC || errno == syscall.EDQUOT || errno == syscall.EROFS || errno == syscall.EIO
}
