package logfile

import (
	"bytes"
	"sync"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
)

const (
	chunkSize = 256 << 10
	// longestRecord is beyond any line of the kernel's, in which a sender may have put a CR.
	longestRecord = 64 << 10
)

// chunks are passed around, as a source may have hundreds of readers.
var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// Reader cuts a file into pieces for its unwrapper: lines, and parts of those that are too long for
// its buffer. A run of NULs ends a line too: it stands where text was lost.
type Reader struct {
	File   *File
	Events *unwrap.Unwrapper
	// Ended means that the last Fill reached the end of the text.
	Ended bool

	// buf[:start] has been consumed, and ends with the history. buf[start:clean] has no NUL.
	buf          []byte
	start, clean int
	offset       int64 // of buf[start] in the file
	lineEnd      byte
	skipping     bool
}

// NewReader returns a reader at m, or ErrChanged if the file does not have that mark.
func NewReader(f *File, m Mark, events *unwrap.Unwrapper) (*Reader, error) {
	r := &Reader{File: f, Events: events, lineEnd: '\n', skipping: m.Skipping}
	if err := r.seek(m.Offset); err != nil {
		return nil, err
	}
	if m.Offset > 0 && digestOf(r.buf) != m.Before {
		return nil, ErrChanged
	}
	events.Resume(m.Place)
	// What was open at the mark is read again from its start.
	if again := max(m.Offset-m.Back, f.Lead); again != m.Offset {
		return r, r.seek(again)
	}
	return r, nil
}

func (r *Reader) seek(offset int64) error {
	history := int(min(offset, historySize))
	r.buf, r.offset = make([]byte, history), offset
	r.start, r.clean = history, history
	n, err := r.File.ReadAt(r.buf, offset-int64(history))
	if err == nil && n < history {
		return ErrChanged
	}
	return err
}

// Mark returns the place after the last piece.
func (r *Reader) Mark() Mark {
	history := r.buf[max(0, r.start-historySize):r.start]
	return Mark{Offset: r.offset, Before: digestOf(history), Skipping: r.skipping, Place: r.Events.Place()}
}

// HasRest reports whether text has been read that is not yet a whole line or event.
func (r *Reader) HasRest() bool { return r.start < len(r.buf) || r.Events.Place().Back > 0 }

// Fill reads on. It uses the new bytes only if the head and the bytes before them are unchanged after
// the read, so a file that was truncated and has grown again is never read from the middle.
func (r *Reader) Fill() error {
	if cap(r.buf) != chunkSize {
		r.moveTo(chunks.Get().(*[chunkSize]byte)[:0])
	} else {
		r.moveTo(r.buf[:0])
	}
	held := len(r.buf)
	end := r.offset + int64(held-r.start)
	room := r.buf[held:cap(r.buf)]
	n, err := r.File.ReadAt(room, end)
	if err != nil {
		return err
	}
	if err := r.File.verify(r.buf[max(0, held-historySize):], end); err != nil {
		return err
	}
	r.buf, r.Ended = r.buf[:held+n], n < len(room)
	if r.lineEnd != '\n' && bytes.IndexByte(room[:n], '\n') >= 0 {
		r.lineEnd = '\n'
	}
	return nil
}

// Shrink gives the buffer back until the next Fill.
func (r *Reader) Shrink() {
	if chunk := r.buf; cap(chunk) == chunkSize {
		r.moveTo(nil)
		chunks.Put((*[chunkSize]byte)(chunk[:chunkSize]))
	}
}

// moveTo makes buf the buffer, with the history and what has not been consumed.
func (r *Reader) moveTo(buf []byte) {
	drop := max(0, r.start-historySize)
	r.buf = append(buf, r.buf[drop:]...)
	r.start -= drop
	r.clean -= drop
}

// Next returns the next piece, or nil, and the size of its text, after which comes its line end if it has
// one. If final, it does not wait for a line end. The piece is valid until the next Fill.
func (r *Reader) Next(final bool) (piece []byte, size int) {
	for r.start < len(r.buf) {
		if r.clean < len(r.buf) {
			if i := bytes.IndexByte(r.buf[r.clean:], 0); i >= 0 {
				r.clean += i
			} else {
				r.clean = len(r.buf)
			}
		}
		end, after := r.clean, r.clean
		switch i := bytes.IndexByte(r.buf[r.start:r.clean], r.lineEnd); {
		case i >= 0:
			end, after = r.start+i, r.start+i+1
		case end < len(r.buf):
			after = end + countNULs(r.buf[end:])
		case r.lineEnd == '\n' && r.endsLinesWithCR(final):
			r.lineEnd = '\r'
			continue
		case !final && (r.start > historySize || end < chunkSize):
			return nil, 0
		}
		piece, size = r.buf[r.start:after], end-r.start
		r.offset += int64(len(piece))
		r.start = after
		r.clean = max(r.clean, after)
		if !r.skipping {
			return piece, size
		}
		r.skipping = end == after
	}
	return nil, 0
}

// MayEndJSON reports whether what has been read ends with a closing bracket.
func (r *Reader) MayEndJSON() bool {
	return bytes.HasSuffix(r.buf, []byte("}")) || bytes.HasSuffix(r.buf, []byte("]"))
}

// endsLinesWithCR reports whether the file has CRs, and no LF where it would have one.
func (r *Reader) endsLinesWithCR(final bool) bool {
	rest := r.buf[r.start:]
	return bytes.IndexByte(r.File.head, '\n') < 0 && bytes.IndexByte(r.buf, '\n') < 0 && bytes.IndexByte(rest, '\r') >= 0 &&
		(final || len(rest) > longestRecord || rest[len(rest)-1] == '\r')
}
