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

func (t *tailer) restoreParser() {
	if len(t.pos.Parser) > 0 {
		if err := t.parser.Restore(t.pos.Parser); err != nil {
			t.lose(entry.Corrupt, nil, "the unfinished events saved from %s are unreadable: %v", t.pos.Path, err)
		}
	}
}

// saveParser puts what has been taken and not yet emitted into the position.
func (t *tailer) saveParser() { t.pos.Parser = t.parser.State() }

// parserWaits reports whether anything has been taken and not yet emitted.
func (t *tailer) parserWaits() bool { return len(t.parser.State()) > 0 }

func (t *tailer) newReader(f *file) *reader {
	r := &reader{file: f, limit: int(t.src.MaxEntrySize), lineEnd: '\n'}
	r.found = &found{tailer: t, path: f.fd.Name()}
	r.events = unwrap.New(t.parser.Format(), r.limit, r.found)
	return r
}

// drain reads r to its present end.
func (t *tailer) drain(ctx context.Context, r *reader) error {
	for ctx.Err() == nil {
		if err := r.fill(); err != nil {
			return err
		}
		if t.unwrapPieces(r); t.abandoned {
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

// takeRest takes all that is left of r as it stands.
func (t *tailer) takeRest(r *reader) {
	r.final = true
	t.unwrapPieces(r)
	r.events.End()
	r.found.commitIfDue()
	r.final = false
}

// found passes what is found in one file to the parser.
type found struct {
	*tailer
	path string
	now  time.Time
}

func (f *found) Plain(line []byte) bool { return f.parser.Plain(line, f.now, f.emit) }

func (f *found) Text(text []byte, cut bool) {
	f.parser.Line(text, f.now, f.emit)
	if cut {
		f.lose(entry.Truncated, new(uint64(1)), "a line of %s is longer than max_entry_size; only its first %d bytes were kept", f.path, len(text))
	}
	f.commitIfDue() // one line may hold any number of events
}

func (f *found) Skip() { f.env.Skipped(1) }

func (f *found) commitIfDue() {
	if f.writer.Full() {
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
	if r := t.current; r != nil {
		r.final = true
		t.unwrapPieces(r)
		if t.isLive() && r.events.Pause() {
			t.env.Logger.Warn("the last line is unfinished JSON, and is left for the next run", "path", t.pos.Path, "bytes", r.events.Place().Back)
		} else {
			t.takeRest(r)
		}
	}
	t.flush(true)
}
