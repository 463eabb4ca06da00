package spool

import (
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Damage is one fault that Verify found: either a file that is not as it was written, or a range
// of entries that cannot be read.
type Damage struct {
	File string
	Err  error // wraps boltfile.ErrDamaged, or is a *Gap
}

// Verify reads every block of a read-only spool, and returns the number of entries that are whole.
// It calls progress with the count so far, now and then.
func (s *Spool) Verify(ctx context.Context, progress func(whole uint64)) (whole uint64, found []Damage, err error) {
	s.mu.Lock()
	segments, end, journalDamage := s.segments, s.state.Next, s.journalDamage
	s.mu.Unlock()
	// The files that a running writer changes cannot be told from damaged ones. Their entries can.
	if InUse(s.dir) {
		segments, journalDamage = segments[:max(0, len(segments)-1)], nil
	} else if head, err := s.readHead(); err != nil {
		return 0, nil, err
	} else if head == nil {
		found = append(found, Damage{File: headName, Err: boltfile.ErrDamaged})
	}
	for _, g := range segments {
		if err := s.verifyFile(g); errors.Is(err, boltfile.ErrDamaged) {
			found = append(found, Damage{File: g.name(), Err: err})
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return 0, found, err
		}
	}
	if journalDamage != nil {
		found = append(found, Damage{File: segments[len(segments)-1].journalName(), Err: journalDamage})
	}
	r := s.NewReader(s.Info().First)
	defer r.Close()
	for r.Position() < end && ctx.Err() == nil {
		_, err := r.Next()
		if gap, ok := errors.AsType[*Gap](err); ok {
			if gap.Reason == entry.Corrupt {
				found = append(found, Damage{Err: gap})
			}
		} else if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return whole, found, err
		} else if whole++; whole%4096 == 0 {
			progress(whole)
		}
	}
	return whole, found, ctx.Err()
}

func (s *Spool) verifyFile(g *segment) error {
	f, err := openSegment(s.path(g.name()), s.id)
	if err != nil {
		return err
	}
	defer f.Close()
	var frame []byte
	for _, b := range f.blocks {
		if frame, err = b.Read(f, frame); err != nil {
			return err
		}
		if _, ok := boltfile.Payload(frame); !ok {
			f.damaged(b.Value)
		}
	}
	return f.damage
}
