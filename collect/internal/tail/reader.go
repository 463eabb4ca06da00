package tail

import (
	"bytes"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
)

const (
	chunkSize = 256 << 10
	// historySize is how much of the text before an offset vouches for it. Kubernetes events often
	// end in the same few hundred bytes.
	historySize = 1024
	// longestRecord is beyond any line of the kernel's, in which a sender may have put a CR.
	longestRecord = 64 << 10
)

// reader cuts a file into pieces for its unwrapper: lines, and parts of those that are too long for
// its buffer. A run of NULs ends a line too: it stands where text was lost.
type reader struct {
	*file
	limit  int
	events *unwrap.Unwrapper
	found  *found

	// buf[:start] has been consumed, and ends with the history. buf[start:searched] has no line end,
	// and buf[start:clean] has no NUL.
	buf                    []byte
	start, searched, clean int
	offset                 int64 // of buf[start] in the file
	lineEnd                byte
	skipping               bool
	ended                  bool // the last fill reached the end of the file
	final                  bool // no line end is to be waited for
	scratch                [headSize]byte
}

func newReader(f *file, limit int, format unwrap.Format, sink unwrap.Sink) *reader {
	return &reader{file: f, limit: limit, events: unwrap.New(format, limit, sink), lineEnd: '\n'}
}

// seek moves to offset, and reports whether the file reaches that far.
func (r *reader) seek(offset int64) (bool, error) {
	history := int(min(offset, historySize))
	r.buf = append(r.buf[:0], zeros[:history]...)
	r.start, r.searched, r.clean, r.offset, r.skipping = history, history, history, offset, false
	r.events.Resume(unwrap.Place{})
	n, err := r.readAt(r.buf, offset-int64(history))
	return n == history, err
}

// resume reports whether the file is as it was at m, and goes to the start of what was open there.
func (r *reader) resume(m mark) (bool, error) {
	reached, err := r.seek(m.Offset)
	if !reached || r.mark().Before != m.Before || m.Back < 0 || m.Back > m.Offset {
		return false, err
	}
	if m.Back > 0 {
		_, err = r.seek(m.Offset - m.Back)
	}
	r.skipping = m.Skipping
	r.events.Resume(m.Place)
	return err == nil, err
}

func (r *reader) mark() mark {
	return mark{
		Offset: r.offset, Before: digestOf(r.buf[max(0, r.start-historySize):r.start]),
		Skipping: r.skipping, Place: r.events.Place(),
	}
}

// fill reads on.
func (r *reader) fill() error {
	r.makeRoom()
	held := len(r.buf)
	end := r.offset + int64(held-r.start)
	room := r.buf[held:cap(r.buf)]
	n, err := r.readAt(room, end)
	if err != nil {
		return err
	}
	if err := r.verify(r.buf[max(0, held-historySize):], end, &r.scratch); err != nil {
		return err
	}
	r.buf, r.ended = r.buf[:held+n], n < len(room)
	if r.lineEnd != '\n' && bytes.IndexByte(room[:n], '\n') >= 0 {
		r.lineEnd = '\n'
	}
	return nil
}

// makeRoom drops what was consumed.
func (r *reader) makeRoom() {
	drop := max(0, r.start-historySize)
	kept := r.buf[drop:]
	if cap(r.buf) < chunkSize {
		r.buf = r.newBuffer()
	}
	r.buf = append(r.buf[:0], kept...)
	r.start, r.searched, r.clean = r.start-drop, r.searched-drop, r.clean-drop
}

// newBuffer takes the session's spare one if it can. A reader that only samples a file has no session.
func (r *reader) newBuffer() (buf []byte) {
	if r.found == nil || r.found.spare == nil {
		return make([]byte, 0, chunkSize)
	}
	buf, r.found.spare = r.found.spare, nil
	return buf
}

// shrink gives the buffer back until the next fill, as a source may have hundreds of readers.
func (r *reader) shrink() {
	r.makeRoom()
	r.found.spare, r.buf = r.buf, bytes.Clone(r.buf)
}

// next returns the next piece, or nil, and the size of its text, after which comes its line end if it has one.
// The piece is valid until the next fill.
func (r *reader) next() (piece []byte, size int) {
	for r.start < len(r.buf) {
		if r.clean < len(r.buf) {
			if i := bytes.IndexByte(r.buf[r.clean:], 0); i >= 0 {
				r.clean += i
			} else {
				r.clean = len(r.buf)
			}
		}
		end, after := r.clean, r.clean
		switch i := bytes.IndexByte(r.buf[r.searched:r.clean], r.lineEnd); {
		case i >= 0:
			end, after = r.searched+i, r.searched+i+1
		case end < len(r.buf):
			after = end + countNULs(r.buf[end:])
		case r.lineEnd == '\n' && r.endsLinesWithCR():
			r.lineEnd, r.searched = '\r', r.start
			continue
		case !r.final && (r.start > historySize || end < chunkSize):
			r.searched = end
			return nil, 0
		}
		piece, size = r.buf[r.start:after], end-r.start
		r.offset += int64(len(piece))
		r.start, r.searched, r.clean = after, after, max(r.clean, after)
		if !r.skipping {
			return piece, size
		}
		r.skipping = end == after
	}
	return nil, 0
}

// mayEndJSON reports whether what has been read ends with a closing bracket.
func (r *reader) mayEndJSON() bool {
	return bytes.HasSuffix(r.buf, []byte("}")) || bytes.HasSuffix(r.buf, []byte("]"))
}

// endsLinesWithCR reports whether the file has CRs, and no LF where it would have one.
func (r *reader) endsLinesWithCR() bool {
	rest := r.buf[r.start:]
	return bytes.IndexByte(r.head, '\n') < 0 && bytes.IndexByte(r.buf, '\n') < 0 && bytes.IndexByte(rest, '\r') >= 0 &&
		(r.final || len(rest) > longestRecord || rest[len(rest)-1] == '\r')
}

// skipLines moves past the last whole line that the file had when it was opened.
func (r *reader) skipLines() error {
	from := r.lead
	if r.plain() {
		from = max(from, r.info.Size()-int64(r.limit)-chunkSize)
	}
	if _, err := r.seek(from); err != nil {
		return err
	}
	lineStart := from
	for more := true; more; more = !r.ended && (!r.plain() || r.offset < r.info.Size()) {
		if err := r.fill(); err != nil {
			return err
		}
		for piece, size := r.next(); piece != nil; piece, size = r.next() {
			if size < len(piece) {
				lineStart = r.offset
			}
		}
	}
	if lineStart == r.offset {
		return nil
	}
	if r.skipping = r.offset-lineStart > int64(r.limit); r.skipping {
		return nil
	}
	_, err := r.seek(lineStart)
	return err
}
