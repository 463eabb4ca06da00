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
	"github.com/auditfwd/auditfwd/spool/chain"
)

// request is one writer's commit.
type request struct {
	source       string
	position     json.RawMessage
	positionSize int64 // in a state's frame, at most
	// A request has either blocks or, if it would not fill half of one, small.
	blocks []block
	small  records
	count  uint64
	size   int64
	losses []spooledLoss // First is the entry's index in the request
	// In a sealed spool, a request has a leaf for each entry, or is the spool's own checkpoint.
	leaves       []chain.Leaf
	observed     timeSpan
	isCheckpoint bool
	closes       closedEpoch

	ctx  context.Context
	done chan error
}

// submit queues r and waits. A request that is being written cannot be withdrawn, so its outcome is
// awaited even after ctx ends.
func (s *Spool) submit(ctx context.Context, r *request) error {
	r.ctx, r.done = ctx, make(chan error, 1)
	s.mu.Lock()
	if r.count == 0 && s.full {
		s.queue = slices.Insert(s.queue, 0, r) // a position alone needs next to no room, so it does not wait for others
	} else {
		s.queue = append(s.queue, r)
	}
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

// commitLoop is the only goroutine that changes files. Requests that arrive during one commit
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
		s.noteNewHolds()
		group, again := s.admit()
		var err error
		if len(group) > 0 {
			err = s.write(group)
		}
		answered()
		timer.Reset(time.Until(earlier(again, time.Now().Add(placeCheckInterval))))
		switch {
		case len(group) == 0:
			s.restIfIdle()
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
		if r.isCheckpoint {
			return true // it is made anew
		}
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

// restAfter is how long the compressors are kept with nothing to commit.
const restAfter = 15 * time.Second

func (s *Spool) restIfIdle() {
	if !s.lastCommit.IsZero() && time.Since(s.lastCommit) > restAfter {
		s.lastCommit = time.Time{}
		s.codecs.rest()
		s.journal.rest()
	}
}

// commit is a group of requests with their sequence numbers.
type commit struct {
	state  *state
	blocks []framedBlock
	pieces []piece
	size   int64
}

func (s *Spool) number(group []*request) commit {
	c := commit{state: s.snapshot()}
	st := c.state
	for _, r := range group {
		if r.position != nil {
			st.Positions[r.source] = r.position
		}
		for _, l := range r.losses {
			st.addLoss(st.Next+l.First, l.Loss)
		}
		for _, b := range r.blocks {
			c.blocks = append(c.blocks, b.framed(s.id, st.Next))
			st.Next += uint64(b.count)
		}
		if r.small.count > 0 {
			c.pieces = append(c.pieces, piece{st.Next, r.small})
			st.Next += uint64(r.small.count)
		}
		if s.opts.Sealing != nil {
			st.Epoch.extend(r)
		}
		c.size += r.size
	}
	st.dropDeliveredLosses()
	if s.opts.NodeID != nil {
		st.Settings.NodeID = s.opts.NodeID()
	}
	st.Commit++
	return c
}

// write commits a group at once, and answers its requests if that worked.
func (s *Spool) write(group []*request) error {
	c := s.number(group)
	s.lastCommit = time.Now()
	s.leaveChangedFiles()
	written, err := s.writeToJournal(c)
	if !written && err == nil {
		err = s.writeToSegment(c)
	}
	if err != nil {
		s.finishSegment()
		return fmt.Errorf("spool %s: %w", s.dir, err)
	}
	if s.opts.Sealing != nil {
		s.followEpoch(c.state.Epoch)
	}
	for _, r := range group {
		if r.position != nil {
			s.positionSizes[r.source] = r.positionSize
		}
		r.done <- nil
	}
	if g := s.segments[len(s.segments)-1]; !written && g.size >= s.opts.SegmentSize {
		s.finishSegment()
	}
	return nil
}

// writeToJournal does nothing with a commit that is not for the journal.
func (s *Spool) writeToJournal(c commit) (written bool, err error) {
	if len(c.blocks) > 0 {
		return false, nil
	}
	c.state.Journaled++
	buffer := borrowBuffer()
	defer stateBuffers.Put(buffer)
	text := c.state.text(buffer)
	if !s.fitsJournal(c.pieces, len(text)) {
		return false, nil
	}
	whole := piece{first: c.state.Next}
	for i, p := range c.pieces {
		if i == 0 {
			whole = p
		} else {
			whole.join(p.records)
		}
	}
	g := s.segments[len(s.segments)-1]
	path := s.path(g.journalName())
	if err := s.journal.add(path, s.id, c.state.Commit, text, whole, s.journalStep()); err != nil {
		return false, err
	}
	pieces := s.pieces
	if whole.count > 0 {
		pieces = append(pieces, whole)
	}
	s.stateSize = packedSize(text) + tagSize + int64(boltfile.HeaderSize)
	s.publish(c, g, s.active, pieces)
	return true, nil
}

// writeToSegment makes one transaction of the commit and of what the journal holds.
func (s *Spool) writeToSegment(c commit) (err error) {
	st, pieces := c.state, slices.Concat(s.pieces, c.pieces)
	var last *segment
	if n := len(s.segments); n > 0 {
		last = s.segments[n-1]
	}
	g, file := last, s.active
	if file == nil {
		g = &segment{number: st.Segment + 1, first: s.state.Next}
		if len(s.pieces) > 0 {
			g.first = s.pieces[0].first
		}
	}
	st.Segment, st.Journaled = g.number, 0
	change := change{blocks: c.blocks, state: st.frame(s.id)}
	s.fold(&change, pieces)
	s.stateSize = int64(len(change.state))

	path := s.path(g.name())
	if file != nil {
		err = file.Update(change.apply)
	} else if file, err = boltfile.Create(path, change.apply); err != nil {
		_ = os.Remove(path)
	}
	if err == nil {
		if s.activeInfo, err = statSame(path, s.activeInfo); err != nil && s.active == nil {
			_ = file.Close()
		}
	}
	if err != nil {
		return err
	}
	s.publish(c, g, file, nil)
	if last != nil {
		_ = s.removeJournal(last) // one that stays is ignored, since its commits are not the latest
	}
	return nil
}

// publish shows a commit to readers.
func (s *Spool) publish(c commit, g *segment, file *boltfile.File, pieces []piece) {
	// The commit stands without the head, which only helps after damage.
	inHead := *c.state
	if s.stateSize > maxHeadSize {
		inHead.Positions = nil // which spares packing them only to find that they do not fit
	}
	_ = s.head.write(&inHead, s.id, false)
	s.measure(g)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active == nil {
		s.segments, s.active = append(s.segments, g), file
	}
	g.since, g.delivered = time.Now(), false
	c.state.Cursors = s.state.Cursors // they moved on meanwhile
	if s.fault != nil || s.hang != nil {
		s.opts.Logger.Info("spool can be written again")
	}
	s.state, s.pieces, s.fault, s.committed = c.state, pieces, nil, s.committed+c.size
	s.announceLocked()
}

// measure brings the sizes of g's files up to date.
func (s *Spool) measure(g *segment) {
	size, journalSize := s.opts.SegmentSize, int64(0) // one that was removed from under us is finished
	if info, err := os.Stat(s.path(g.name())); err == nil {
		size = info.Size()
	}
	if info, err := os.Stat(s.path(g.journalName())); err == nil {
		journalSize = info.Size()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bytes += size + journalSize - g.size
	g.size, g.journalSize = size+journalSize, journalSize
}

// finishSegment closes the segment that is being written, and its journal. The next commit starts another.
func (s *Spool) finishSegment() {
	s.journal.close()
	s.activeInfo = nil
	file := s.active
	if file == nil {
		return
	}
	s.measure(s.segments[len(s.segments)-1]) // a failed write may have grown it
	s.mu.Lock()
	s.active = nil
	s.mu.Unlock()
	_ = file.Close() // everything in it that counts has been synced
}
