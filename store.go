package auditfwd

import (
	"context"
	"errors"
	"log/slog"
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
	opts.OtherBytes = func() int64 {
		if c := cursors.Load(); c != nil {
			return c.Bytes()
		}
		return 0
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

// awaitStore opens the store for a run. A daemon waits for a disk that may recover, since exiting
// would only make its supervisor restart it; meanwhile it calls waiting with the fault.
func awaitStore(ctx context.Context, cfg *config.Config, nodeID func() string, once bool, waiting func(error), logger *slog.Logger) (s store, err error) {
	c := cfg.Spool
	opts := spool.Options{
		MaxEntries: uint64(c.MaxEntries), MaxSize: int64(c.MaxSize), Wait: c.WhenFull == config.Wait,
		KeepDelivered: c.KeepDelivered, NodeID: nodeID,
	}
	defaultCap := c.MaxEntries == 0 && c.MaxSize == 0
	if defaultCap {
		opts.MaxEntries = 2 * uint64(cfg.BatchSize)
	}
	faultLog := rate.Sometimes{Interval: 30 * time.Minute}
	for {
		if s, err = openStore(c.Dir, opts, logger); err == nil {
			break
		}
		if once || !isDiskFault(err) {
			return s, err
		}
		faultLog.Do(func() { logger.Error("spool cannot be opened; waiting for its disk", "error", err) })
		waiting(err)
		select {
		case <-ctx.Done():
			return s, ctx.Err()
		case <-time.After(time.Second):
		}
	}
	info := s.spool.Info()
	logger.Info("spool opened", "dir", c.Dir, "spool_id", s.spool.ID(), "entries", info.Next-info.First)
	if defaultCap {
		logger.Info(`the spool's cap is the default, 2 × batch_size entries; to ride out an outage, set max_size = "1GiB" in [spool]`,
			"max_entries", opts.MaxEntries)
	}
	return s, nil
}

func isDiskFault(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == syscall.ENOSPC || errno == syscall.EDQUOT || errno == syscall.EROFS || errno == syscall.EIO
}
