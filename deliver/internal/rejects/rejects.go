// Package rejects keeps the entries that one destination would not take, and hands them out again.
package rejects

import (
	"errors"
	"io/fs"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/cursor"
)

// Store is one destination's rejected entries. It is for one goroutine.
type Store struct {
	cursors          *cursor.Store
	dir, destination string
	logger           *slog.Logger
	rejectionLog     rate.Sometimes

	// The rest is the progress of a resend. The entries of the first file are untried, kept or delivered.
	files         []string // nil until they are listed
	untried, kept []cursor.Rejected
	delivered     bool
	refused       uint64 // of all files so far
}

// New returns the store of a destination, in the spool's directory.
func New(cursors *cursor.Store, dir, destination string, logger *slog.Logger) *Store {
	return &Store{cursors: cursors, dir: dir, destination: destination, logger: logger, rejectionLog: rate.Sometimes{First: 10, Interval: 10 * time.Minute}}
}

// Next returns the entry to send again, until Pass is called.
func (s *Store) Next() (r cursor.Rejected, more bool) {
	var err error
	if s.files == nil {
		s.files, err = cursor.ListRejected(s.dir, s.destination)
	}
	for err != nil || len(s.untried) == 0 && len(s.files) > 0 {
		if err != nil {
			s.logger.Error("rejected entry cannot be read", "error", err)
			s.files, err = s.files[min(1, len(s.files)):], nil
		} else {
			s.untried, err = cursor.ReadAllRejected(s.files[0])
		}
	}
	if len(s.untried) == 0 {
		return r, false
	}
	return s.untried[0], true
}

// Pass is done with the entry that Next gave. One that was not delivered stays on disk.
func (s *Store) Pass(delivered bool) {
	if !delivered {
		s.kept = append(s.kept, s.untried[0])
		s.refused++
	}
	s.delivered = s.delivered || delivered
	s.untried = s.untried[1:]
	if len(s.untried) == 0 {
		s.rewriteFile()
		s.files = s.files[1:]
	}
}

// End ends a resend, finished or not, and returns how many entries were refused again.
func (s *Store) End() (refused uint64) {
	s.rewriteFile()
	refused = s.refused
	if refused > 0 {
		s.logger.Warn(`rejected entries failed again, and stay rejected; repeat "auditfwd spool replay --rejected" once the destination takes them`, "entries", refused)
	}
	s.files, s.refused = nil, 0
	return refused
}

// rewriteFile leaves on disk only those of the first file's entries that were not delivered.
func (s *Store) rewriteFile() {
	if s.delivered {
		err := s.cursors.RejectAll(append(s.kept, s.untried...))
		if err == nil {
			err = s.cursors.RemoveRejected(s.files[0])
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			s.logger.Error("rejected entry was delivered, but cannot be removed", "error", err)
		}
	}
	s.untried, s.kept = nil, nil
	s.delivered = false
}
