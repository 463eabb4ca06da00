package spool

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/cenkalti/backoff/v4"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// request is one writer's commit.
type request struct {
	source       string
	position     json.RawMessage
	positionSize int64 // in a state's frame, at most
	blocks       []block
	count        uint64
	size         int64
	losses       []spooledLoss // First is the entry's index in the request

	ctx  context.Context
	done chan error
}

// submit queues r and waits. A request that is being written cannot be withdrawn, so its outcome is
// awaited even after ctx ends.
func (s *Spool) submit(ctx context.Context, r *request) error {
	r.ctx, r.done = ctx, make(chan error, 1)
	s.mu.Lock()
	s.queue = append(s.queue, r)
	s.mu.Unlock()
	s.poke()
	select {
	case err := <-r.done:
		return err
	case <-s.stopped:
	case <-ctx.Done():
	}
	s.mu.Lock()
	i := slices.Index(s.queue, r)
	if i >= 0 {
		s.queue = slices.Delete(s.queue, i, i+1)
	}
	s.mu.Unlock()
	if i < 0 {
		return <-r.done
	}
	s.poke()
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return errClosed
}

// commitLoop is the only goroutine that changes files. Requests that arrive during one transaction
// share the next.
func (s *Spool) commitLoop() {
	defer close(s.stopped)
	retry := backoff.NewExponentialBackOff(backoff.WithInitialInterval(20*time.Millisecond),
		backoff.WithMaxInterval(2*time.Second), backoff.WithMaxElapsedTime(0))
	timer := time.NewTimer(0)
	defer timer.Stop()
	for wake := s.wake; ; {
		select {
		case <-s.closing:
			if s.checkPlace() == nil {
				s.freeSegments(s.release(time.Now()))
			}
			return
		case <-wake:
		case <-timer.C:
		}
		timer.Stop()
		wake = s.wake
		answered := s.watchForHang()
		if err := s.checkPlace(); err != nil {
			answered()
			s.abandon(err)
			return
		}
		group, again := s.admit()
		var err error
		if len(group) > 0 {
			err = s.write(group)
		}
		answered()
		timer.Reset(time.Until(earlier(again, time.Now().Add(placeCheckInterval))))
		switch {
		case len(group) == 0:
		case err == nil:
			retry.Reset()
			s.poke()
		case isDiskFull(err) && s.freeForFullDisk():
			s.requeue(group, s.Info().Fault)
			s.poke()
		default:
			s.logFault(err)
			s.requeue(group, err)
			timer.Reset(retry.NextBackOff())
			wake = nil
		}
	}
}

// requeue puts a group that was not written back at the front of the queue.
func (s *Spool) requeue(group []*request, fault error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	group = slices.DeleteFunc(group, func(r *request) bool {
		if err := r.ctx.Err(); err != nil {
			r.done <- err
			return true
		}
		return false
	})
	s.queue = append(group, s.queue...)
	if (fault == nil) != (s.fault == nil) {
		s.announceLocked()
	}
	s.fault = fault
}

// write commits a group in one transaction, and answers its requests if that worked.
func (s *Spool) write(group []*request) error {
	st := s.snapshot()
	var c change
	g := &segment{number: st.Segment + 1, first: st.Next}
	if s.active != nil {
		g = s.segments[len(s.segments)-1]
	}
	for _, r := range group {
		if r.position != nil {
			st.Positions[r.source] = r.position
		}
		for _, l := range r.losses {
			st.addLoss(st.Next+l.First, l.Loss)
		}
		for _, b := range r.blocks {
			s.appendBlock(&c, st.Next, b)
			st.Next += uint64(b.count)
		}
	}
	st.dropDeliveredLosses()
	if s.opts.NodeID != nil {
		st.Settings.NodeID = s.opts.NodeID()
	}
	st.Commit, st.Segment = st.Commit+1, g.number
	c.state = st.frame(s.id)
	s.stateSize = int64(len(c.state))

	path, file := s.path(g.name()), s.active
	var err error
	if file != nil {
		err = file.Update(c.apply)
	} else if file, err = boltfile.Create(path, c.apply); err != nil {
		_ = os.Remove(path)
	}
	if err == nil {
		// A file that someone has removed still takes writes, and keeps none.
		if _, err = os.Stat(path); err != nil && s.active == nil {
			_ = file.Close()
		}
	}
	if err != nil {
		s.finishSegment()
		return fmt.Errorf("spool %s: %w", s.dir, err)
	}
	// The commit stands without the head, which only helps after damage.
	_ = s.head.write(st, s.id, false)
	s.publish(st, g, file)
	for _, r := range group {
		r.done <- nil
	}
	if g.size >= s.opts.SegmentSize {
		s.finishSegment()
	}
	return nil
}

// publish shows a commit to readers.
func (s *Spool) publish(st *state, g *segment, file *boltfile.File) {
	size := s.measure(g)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active == nil {
		s.segments, s.active = append(s.segments, g), file
	}
	s.bytes += size - g.size
	g.size, g.since, g.delivered = size, time.Now(), false
	st.Cursors = s.state.Cursors // they moved on meanwhile
	if s.fault != nil || s.hang != nil {
		s.opts.Logger.Info("spool can be written again")
	}
	s.state, s.fault = st, nil
	s.announceLocked()
}

func (s *Spool) measure(g *segment) int64 {
	if info, err := os.Stat(s.path(g.name())); err == nil {
		return info.Size()
	}
	return s.opts.SegmentSize // it was removed from under us: finish it
}

// finishSegment closes the segment that is being written. The next commit starts another.
func (s *Spool) finishSegment() {
	s.tail = tail{records: s.tail.records[:0]}
	file := s.active
	if file == nil {
		return
	}
	g := s.segments[len(s.segments)-1]
	size := s.measure(g) // a failed transaction may have grown it
	s.mu.Lock()
	s.active = nil
	s.bytes += size - g.size
	g.size = size
	s.mu.Unlock()
	_ = file.Close() // everything in it that counts has been synced
}
