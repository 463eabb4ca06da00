package tail

import (
	"fmt"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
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
	// blank, is no longer than max_entry_size, and is valid until Line returns. host is the machine that the
	// wrapping named, or "": a parser that gathers lines into events keeps those of two machines apart.
	Line(text []byte, host string, now time.Time, emit func(*entry.Entry))
	// Flush is called when there is nothing more to read. It emits what has waited long enough, or
	// everything if final, and returns when to call it again: the zero time if nothing is waiting.
	Flush(now time.Time, final bool, emit func(*entry.Entry)) (again time.Time)
	// State returns what Line has taken and not yet emitted, to be committed with the offset.
	State() []byte
	// Restore is given the committed state, if there is one, before the first line.
	Restore(state []byte) error
}

// sink passes what is found in one log's files to its parser, and the entries to the batch.
type sink struct {
	batch  *batch
	parser Parser
	emit   func(*entry.Entry)
	path   string // that entries are given
	now    time.Time
	// joining means that a line is being read from two files. No position can stand there, so nothing is committed.
	joining bool
}

// newSink gives the parser the state that was committed with path's position.
func newSink(b *batch, parser Parser, path string, state []byte) *sink {
	s := &sink{batch: b, parser: parser, path: path}
	s.emit = func(e *entry.Entry) {
		e.Input.Path = s.path
		b.writer.Add(e)
	}
	if len(state) == 0 {
		return s
	}
	if err := parser.Restore(state); err != nil {
		note := fmt.Sprintf("the unfinished events saved from %s are unreadable: %v", path, err)
		b.lose(entry.Loss{Reason: entry.Corrupt, Note: note}, time.Time{}, path)
	}
	return s
}

func (s *sink) Plain(line []byte) bool { return s.parser.Plain(line, s.now, s.emit) }

func (s *sink) Text(text []byte, host string, cut bool) {
	s.parser.Line(text, host, s.now, s.emit)
	if cut {
		note := fmt.Sprintf("a line of %s is longer than max_entry_size; only its first %d bytes were kept", s.path, len(text))
		s.batch.lose(entry.Loss{Reason: entry.Truncated, Count: new(uint64(1)), Note: note}, time.Time{}, s.path)
	}
	s.commitIfFull() // one line may hold any number of events
}

func (s *sink) Skip() { s.batch.env.Skipped(1) }

func (s *sink) commitIfFull() {
	if s.batch.writer.Full() && !s.joining {
		s.batch.commit()
		s.now = time.Now()
	} else if s.batch.writer.Len() > 0 || s.batch.textSize > noEntryBytes {
		s.batch.commitSoon()
	}
}

// take unwraps the lines that r has read, and if final the text after the last line end too.
func (s *sink) take(r *logfile.Reader, final bool) {
	s.now = time.Now()
	for !s.batch.failed {
		piece, size := r.Next(final)
		if piece == nil {
			return
		}
		r.Events.Write(piece, size)
		s.batch.textSize += size
		s.commitIfFull()
	}
}

// pause takes the last line of r as it stands, unless it is unfinished JSON, and reports whether an event is unfinished.
func (s *sink) pause(r *logfile.Reader) (unfinished bool) {
	s.take(r, true)
	defer s.commitIfFull()
	return r.Events.Pause()
}

// takeRest takes all that is left of r as it stands.
func (s *sink) takeRest(r *logfile.Reader) {
	s.take(r, true)
	r.Events.End()
	s.commitIfFull()
}

// join reads the first lines of next as the end of a line that the file of r ended in, since a container runtime
// may rotate its log between a line's parts. A line whose end is not there yet stays split.
func (s *sink) join(r, next *logfile.Reader, limit int) {
	s.joining = true
	defer func() { s.joining = false }()
	defer r.Events.End()
	for read := 0; read < 2*limit && !next.Ended && next.Fill() == nil; {
		for piece, size := next.Next(false); piece != nil; piece, size = next.Next(false) {
			if size == len(piece) { // too long for a part
				next.Events.Write(piece, size)
				return
			}
			r.Events.Write(piece, size)
			if read += size; r.Events.Place().Back == 0 {
				return
			}
		}
	}
}

// flush emits the events that have waited long enough for their other lines, and returns when to call it again.
func (s *sink) flush(final bool) (again time.Time) {
	again = s.parser.Flush(time.Now(), final, s.emit)
	if s.batch.writer.Len() > 0 || s.batch.textSize > 0 && !again.IsZero() {
		s.batch.commitSoon()
	}
	return again
}
