package tail

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/known"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
)

// turn is how long one log may be read while others wait.
const turn = 250 * time.Millisecond

// logState is what reading keeps for one log.
type logState struct {
	*known.Log
	sink    *sink
	queued  bool
	dueAt   time.Time // when to come back though there is no news, if it is in follower.timed
	claimed string    // in env.Files
}

// reading is a file in the middle of a turn.
type reading struct {
	log    *logState
	file   *known.File
	reader *logfile.Reader
}

func (f *follower) stateOf(log *known.Log) *logState {
	if f.logs[log] == nil {
		f.logs[log] = &logState{Log: log}
	}
	return f.logs[log]
}

// saveParser puts what has been taken and not yet emitted into the position.
func (l *logState) saveParser() {
	if state := l.sink.parser.State(); len(state)+len(l.Parser) > 0 {
		l.Parser = state
		l.Touch()
	}
}

// takeTurn reads what a log has, and says when to come back.
func (f *follower) takeTurn(ctx context.Context, log *logState) {
	log.queued, log.dueAt = false, time.Time{}
	if log.sink == nil {
		log.sink = newSink(f.batch, f.newParser(), log.Path, log.Parser)
	}
	err := f.claim(log)
	if err == nil {
		err = f.readFiles(ctx, log)
	}
	switch {
	case errors.Is(err, errStopped):
		f.enqueue(log)
	case errors.Is(err, logfile.ErrChanged): // the next look queues it again
	default:
		f.health.note(log.Log, err)
		gone := f.table.Forget(log.Log)
		log.dueAt = earlier(log.dueAt, log.sink.flush(gone || f.env.Once && !log.HasUnordered()))
		if gone {
			f.env.Files.Release(log.claimed, f.source.Name)
			delete(f.logs, log.Log)
			delete(f.timed, log)
		} else if !log.dueAt.IsZero() && !log.queued {
			f.timed[log] = true
		}
	}
	log.saveParser()
	f.health.weighUrgency(f.table)
}

// readFiles reads a log's files in order, and returns the first fault that it meets. A fault holds up no other file.
func (f *follower) readFiles(ctx context.Context, log *logState) error {
	fault, turnEnd := log.Fault, time.Now().Add(turn)
	for _, file := range log.Readable() {
		// A file that has its own name, and nothing new, needs no look unless its writer has moved on.
		atRest := !file.Unread && !file.Partial && file.IsAsked() && file.Successor() == nil
		if file.Log != log.Log || file.Finished || file.Copy || !file.IsPresent() || atRest && file.Fault == nil {
			continue
		}
		if file.Unwatched && !f.table.CheckGap(file) {
			return logfile.ErrChanged
		}
		f.reportLosses()
		err := f.readFile(ctx, log, file, turnEnd)
		if errors.Is(err, logfile.ErrChanged) {
			f.table.Recheck(file)
		}
		if errors.Is(err, logfile.ErrChanged) || errors.Is(err, errStopped) {
			return err
		}
		fault = cmp.Or(fault, err)
	}
	for _, file := range log.Files {
		fault = cmp.Or(fault, file.Fault)
	}
	return fault
}

// readFile reads a file to its present end, and finishes it if it has ended.
func (f *follower) readFile(ctx context.Context, log *logState, file *known.File, turnEnd time.Time) error {
	r, err := f.open(log, file)
	if err != nil {
		return err
	}
	f.reading = &reading{log, file, r}
	defer func() { f.reading = nil }()
	// That it has ended is decided before the last read, so that no write can fall between the two.
	ended := f.hasEnded(file, r.File)
	if err := f.drain(ctx, log, file, turnEnd); err != nil {
		return err
	}
	damage := r.File.Damage()
	// A match that is only named like a rotated file may be a log of its own, in the middle of a line.
	mayGoOn := file.IsAsked() && !file.Moved && r.HasRest() && !r.File.Compressed && time.Since(file.Modified).Abs() < known.Quiet
	switch {
	case ended && !mayGoOn:
		f.finish(log, file, r)
		return nil
	case damage != nil:
		file.Partial, file.Fault = true, damage
		return damage
	case f.env.Once || r.File.Compressed && r.MayEndJSON(): // an export often has no last line end
		if log.sink.pause(r) {
			f.env.Logger.Warn("the last line is unfinished JSON, and is left until it is whole", "path", file.Path, "bytes", r.Events.Place().Back)
			defer func() { file.Reader = nil }() // nothing more may be written to its unwrapper
		} else if f.env.Once {
			log.sink.takeRest(r)
		}
		file.Advance(r)
	}
	file.Partial = r.HasRest()
	switch {
	case r.File.Compressed && !file.Partial && file.Reader == r:
		f.table.Finish(file)
	case file.Nameless: // its writes may not be announced
		log.dueAt = earlier(log.dueAt, time.Now().Add(blindPoll))
		if slices.ContainsFunc(log.Files, (*known.File).IsLive) || time.Since(file.NamelessAt) < known.Settle {
			break
		}
		return fmt.Errorf("%s was deleted or moved away; what its writer adds is still read, but would not survive a restart of auditfwd; restart the writer", file.Path)
	case !file.IsAsked() || file.Successor() != nil:
		log.dueAt = earlier(log.dueAt, time.Now().Add(known.Settle/2))
	}
	return nil
}

// open returns the file's reader, at its position.
func (f *follower) open(log *logState, file *known.File) (*logfile.Reader, error) {
	text, err := f.table.Open(file)
	if err != nil {
		return nil, err
	}
	file.Fault = nil
	if log.sink.path = file.Path; file.IsAsked() {
		log.sink.path = file.Alias
	}
	if file.Reader == nil {
		events := unwrap.New(log.sink.parser.Format(), int(f.source.MaxEntrySize), log.sink)
		file.Reader, err = logfile.NewReader(text, file.Mark, events)
	}
	return file.Reader, err
}

// hasEnded reports whether no more is expected of a file, so that its last line need not wait for its end.
// That is never final: if the file grows after all, it is read on.
func (f *follower) hasEnded(file *known.File, text *logfile.File) bool {
	superseded := file.Successor() != nil
	if file.IsAsked() && !superseded {
		return false
	}
	hasWriter, sure := text.HasWriter()
	switch {
	case hasWriter:
		return false
	case superseded, f.env.Once, sure && text.IsDeleted():
		return true
	}
	// Only the next file shows that the writer of a single log has let go of a deleted one.
	return time.Since(file.Modified).Abs() > known.Settle && (!file.Nameless || f.table.IsPattern)
}

// drain reads the file to its present end. It returns logfile.ErrChanged if the table has found its text
// elsewhere meanwhile.
func (f *follower) drain(ctx context.Context, log *logState, file *known.File, turnEnd time.Time) error {
	r := file.Reader
	for endedBefore := false; ; endedBefore = r.Ended {
		if err := r.Fill(); err != nil {
			return err
		}
		// An event or a look from here on marks it again.
		file.Unread = !r.Ended
		log.sink.take(r, false)
		file.Advance(r)
		f.batch.commitIfDue()
		if !r.Ended {
			f.lookIfDue()
		}
		switch {
		case f.batch.failed:
			return errStopped
		case file.Reader != r:
			file.Unread = true
			return logfile.ErrChanged
		case r.Ended && (!file.Unread || endedBefore):
			return nil
		case r.Ended: // a commit waited, and its look took the rest of this read for unread
		// A compressed file keeps its turn, or every log of a pattern might have a decoder at once.
		case ctx.Err() != nil, !r.File.Compressed && len(f.queue) > 0 && time.Now().After(turnEnd):
			return errStopped
		}
	}
}

// finish takes the rest of a file that has ended.
func (f *follower) finish(log *logState, file *known.File, r *logfile.Reader) {
	log.sink.take(r, true)
	r.Events.EndFile()
	if next := file.Successor(); r.Events.Place().Back > 0 && next != nil && next.Offset == 0 {
		if nextReader, err := f.open(log, next); err == nil {
			log.sink.join(r, nextReader, int(f.source.MaxEntrySize))
			next.Advance(nextReader)
		}
	}
	r.Events.End()
	file.Advance(r)
	if damage := r.File.Damage(); logfile.IsUnsupported(damage) {
		f.health.refused = explain(damage)
		f.batch.loseFile(file.Modified, file.Path, "%v", f.health.refused)
	} else if damage != nil {
		f.batch.loseFile(file.Modified, file.Path, "%s is damaged (%v); what followed byte %d is lost", file.Path, errors.Unwrap(damage), file.Offset)
	}
	r.Shrink()
	// A commit that waited may have seen it grow.
	if !file.Unread && file.Reader == r {
		f.table.Finish(file)
	}
}
