package tail

import (
	"context"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Parser turns the lines of one log, across its rotations, into entries. One goroutine calls it.
type Parser interface {
	// Format says what to look for in whatever wraps the log's events.
	Format() unwrap.Format
	// Plain is Line for a line that is an event as it stands. For any other it does nothing, and returns false.
	Plain(line []byte, now time.Time, emit func(*entry.Entry)) bool
	// Line takes an event or a record without its wrapping, or text that may be one. The text is not
	// blank, is no longer than max_entry_size, and is valid until Line returns.
	Line(text []byte, now time.Time, emit func(*entry.Entry))
	// Flush is called when there is nothing more to read. It emits what has waited long enough, or
	// everything if final, and returns when to call it again: the zero time if nothing is waiting.
	Flush(now time.Time, final bool, emit func(*entry.Entry)) (again time.Time)
	// State returns what Line has taken and not yet emitted, to be committed with the offset.
	State() []byte
	// Restore is given the committed state, if there is one, before the first line.
	Restore(state []byte) error
}

// HostParser is a Parser that gathers lines into events, and so must keep those of two machines apart.
type HostParser interface {
	// LineFrom is Line for text whose wrapping named the machine that it came from.
	LineFrom(host string, text []byte, emit func(*entry.Entry))
}

func parseLine(p Parser, text []byte, host string, now time.Time, emit func(*entry.Entry)) {
	if byHost, ok := p.(HostParser); ok && host != "" {
		byHost.LineFrom(host, text, emit)
	} else {
		p.Line(text, now, emit)
	}
}

func (t *tailer) restoreParser() {
	if len(t.pos.Parser) > 0 {
		if err := t.parser.Restore(t.pos.Parser); err != nil {
			t.lose(entry.Corrupt, nil, "the unfinished events saved from %s are unreadable: %v", t.pos.Path, err)
		}
	}
}

// saveParser puts what has been taken and not yet emitted into the position.
func (t *tailer) saveParser() {
	t.endSplitLine()
	t.pos.Parser = t.parser.State()
}

// parserWaits reports whether anything has been taken and not yet emitted.
func (t *tailer) parserWaits() bool { return len(t.parser.State()) > 0 }

func (t *tailer) newReader(f *file) *reader {
	sink := &found{tailer: t, path: f.fd.Name()}
	r := newReader(f, int(t.src.MaxEntrySize), t.parser.Format(), sink)
	r.found = sink
	return r
}

// drain reads r to its present end.
func (t *tailer) drain(ctx context.Context, r *reader) error {
	if t.split != nil && r == t.current {
		if err := t.joinSplitLine(r); err != nil {
			return err
		}
	}
	for ctx.Err() == nil {
		if err := r.fill(); err != nil {
			return err
		}
		t.unwrapPieces(r)
		if r.ended && r.compressed && r.damage == nil && r.mayEndJSON() {
			t.pause(r) // an export often has no last line end, and nothing is added to it
		}
		if t.abandoned {
			return errStopped
		}
		if !t.commitBy.IsZero() && r.found.now.After(t.commitBy) {
			if err := t.commit(); err != nil {
				return err
			}
		}
		if r.ended {
			return nil
		}
	}
	return errStopped
}

func (t *tailer) unwrapPieces(r *reader) {
	r.found.now = time.Now()
	for !t.abandoned {
		piece, size := r.next()
		if piece == nil {
			return
		}
		r.events.Write(piece, size)
		t.uncommitted += size
		r.found.commitIfDue()
	}
}

// unwrapRest passes on the text after the last line end too.
func (t *tailer) unwrapRest(r *reader) {
	r.final = true
	t.unwrapPieces(r)
	r.final = false
}

// pause takes the last line of r as it stands, unless it is unfinished JSON, and reports whether an event is unfinished.
func (t *tailer) pause(r *reader) (unfinished bool) {
	t.unwrapRest(r)
	defer r.found.commitIfDue()
	return r.events.Pause()
}

// takeRest takes all that is left of r as it stands.
func (t *tailer) takeRest(r *reader) {
	t.unwrapRest(r)
	r.events.End()
	r.found.commitIfDue()
}

// leave is takeRest for a file that is being left. A container runtime may rotate its log between
// the parts of a line, so those are kept for joinSplitLine.
func (t *tailer) leave(r *reader) {
	t.endSplitLine()
	t.unwrapRest(r)
	r.events.EndFile()
	if r.found.commitIfDue(); r.events.Place().Back > 0 {
		t.split, r.events = r.events, unwrap.New(t.parser.Format(), r.limit, r.found)
		t.commitSoon(time.Now())
	}
}

// joinSplitLine reads the first lines of r as the end of the file before. No position can stand in
// two files, so nothing is committed meanwhile, and a line whose end is not there yet stays split.
func (t *tailer) joinSplitLine(r *reader) error {
	defer t.endSplitLine()
	for r.offset-r.lead < 2*int64(r.limit) {
		if err := r.fill(); err != nil {
			return err
		}
		for piece, size := r.next(); piece != nil; piece, size = r.next() {
			if size == len(piece) { // too long for a part
				t.endSplitLine()
				r.events.Write(piece, size)
				return nil
			}
			if t.split.Write(piece, size); t.split.Place().Back == 0 {
				return nil
			}
		}
		if r.ended {
			break
		}
	}
	return nil
}

func (t *tailer) endSplitLine() {
	if t.split != nil {
		t.split.End()
		t.split = nil
	}
}

// found passes what is found in one file to the parser.
type found struct {
	*tailer
	path string
	now  time.Time
}

func (f *found) Plain(line []byte) bool { return f.parser.Plain(line, f.now, f.emit) }

func (f *found) Text(text []byte, host string, cut bool) {
	parseLine(f.parser, text, host, f.now, f.emit)
	if cut {
		f.lose(entry.Truncated, new(uint64(1)), "a line of %s is longer than max_entry_size; only its first %d bytes were kept", f.path, len(text))
	}
	f.commitIfDue() // one line may hold any number of events
}

func (f *found) Skip() { f.env.Skipped(1) }

func (f *found) commitIfDue() {
	if f.writer.Full() && f.split == nil {
		_ = f.commit() // abandoned tells
		f.now = time.Now()
	} else if f.writer.Len() > 0 || f.uncommitted > barrenBytes {
		f.commitSoon(f.now)
	}
}

func (t *tailer) flush(final bool) (again time.Time) {
	now, before := time.Now(), t.writer.Len()
	again = t.parser.Flush(now, final, t.emit)
	if t.commitBy.IsZero() && t.writer.Len() > before {
		t.commitBy = now.Add(t.src.CommitInterval) // these have waited already, unless fewer commits are asked for
	}
	return again
}

// endOnce takes what is left when --once has read everything.
func (t *tailer) endOnce() {
	t.endSplitLine()
	if r := t.current; r != nil {
		if t.isLive() && t.pause(r) {
			t.env.Logger.Warn("the last line is unfinished JSON, and is left for the next run", "path", t.pos.Path, "bytes", r.events.Place().Back)
		} else {
			t.takeRest(r)
		}
	}
	t.flush(true)
}
