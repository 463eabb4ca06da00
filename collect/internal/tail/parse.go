package tail

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Parser turns the lines of one log, across its rotations, into entries. One goroutine calls it.
type Parser interface {
	// Line takes a line that is not blank, without its line end, and no longer than max_entry_size.
	// The text is valid until Line returns.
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

// drain reads r to its present end.
func (t *tailer) drain(ctx context.Context, r *reader) error {
	for ctx.Err() == nil {
		if err := r.fill(); err != nil {
			return err
		}
		now := time.Now()
		for l, ok := r.next(); ok; l, ok = r.next() {
			t.take(r, l, now)
			if t.writer.Full() {
				if err := t.commit(); err != nil {
					return err
				}
				now = time.Now()
			}
		}
		if !t.commitBy.IsZero() && now.After(t.commitBy) {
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

func (t *tailer) take(r *reader, l line, now time.Time) {
	t.parser.Line(l.text, now, t.emit)
	t.uncommitted += len(l.text)
	if t.writer.Len() > 0 || t.uncommitted > barrenBytes {
		t.commitSoon(now)
	}
	if l.cut {
		t.lose(entry.Truncated, new(uint64(1)), "a line of %s is longer than max_entry_size; only its first %d bytes were kept",
			r.fd.Name(), len(l.text))
	}
}

func (t *tailer) takeRest(r *reader) {
	if l, ok := r.rest(); ok {
		t.take(r, l, time.Now())
	}
}

func (t *tailer) flush(final bool) (again time.Time) {
	now, before := time.Now(), t.writer.Len()
	again = t.parser.Flush(now, final, t.emit)
	if t.commitBy.IsZero() && t.writer.Len() > before {
		t.commitBy = now // these have waited already
	}
	return again
}

// endOnce takes what is left when --once has read everything.
func (t *tailer) endOnce() {
	if t.current != nil {
		if rest := t.current.unterminated(); isUnfinishedJSON(rest) && t.isLive() {
			t.env.Logger.Warn("the last line is unfinished JSON, and is left for the next run", "path", t.pos.Path, "bytes", len(rest))
		} else {
			t.takeRest(t.current)
		}
	}
	t.flush(true)
}

func isUnfinishedJSON(text []byte) bool {
	if !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return false
	}
	return errors.Is(json.NewDecoder(bytes.NewReader(text)).Decode(new(struct{})), io.ErrUnexpectedEOF)
}
