package tail

import (
	"bytes"
	"unicode/utf8"
)

const (
	chunkSize = 256 << 10
	// historySize is how much of the text before an offset vouches for it. Kubernetes events often
	// end in the same few hundred bytes.
	historySize = 1024
	bom         = "\uFEFF"
)

// line is a line without its end. Its text is valid until the next fill.
type line struct {
	text []byte
	cut  bool
}

// reader splits a file into lines, in memory bounded by the limit on a line. A run of NULs ends a
// line too: it stands where text was lost.
type reader struct {
	*file
	limit int

	// buf[:start] has been consumed, and ends with the history. buf[start:searched] has no line end,
	// and buf[start:clean] has no NUL.
	buf                    []byte
	start, searched, clean int
	offset                 int64 // of buf[start] in the file
	skipping               bool
	ended                  bool // the last fill reached the end of the file
	scratch                [headSize]byte
}

// seek moves to offset, and reports whether the file reaches that far.
func (r *reader) seek(offset int64) (bool, error) {
	history := int(min(offset, historySize))
	r.buf = append(r.buf[:0], zeros[:history]...)
	r.start, r.searched, r.clean, r.offset, r.skipping = history, history, history, offset, false
	n, err := r.readAt(r.buf, offset-int64(history))
	return n == history, err
}

// resume moves to m, and reports whether the file is as it was there.
func (r *reader) resume(m mark) (bool, error) {
	reached, err := r.seek(m.Offset)
	r.skipping = m.Skipping
	return reached && r.mark() == m, err
}

func (r *reader) mark() mark {
	return mark{r.offset, digestOf(r.buf[max(0, r.start-historySize):r.start]), r.skipping}
}

// fill reads on. Call it once next has no line left.
func (r *reader) fill() error {
	r.makeRoom()
	held := len(r.buf)
	end := r.offset + int64(held-r.start)
	room := r.buf[held:min(cap(r.buf), held+chunkSize)]
	n, err := r.readAt(room, end)
	if err != nil {
		return err
	}
	if err := r.verify(r.buf[max(0, held-historySize):], end, &r.scratch); err != nil {
		return err
	}
	r.buf, r.ended = r.buf[:held+n], n < len(room)
	return nil
}

// makeRoom drops what was consumed. The buffer grows for a long line, and shrinks after it.
func (r *reader) makeRoom() {
	drop := max(0, r.start-historySize)
	kept := r.buf[drop:]
	switch {
	case len(kept) < chunkSize/2 && cap(r.buf) != chunkSize:
		r.buf = make([]byte, 0, chunkSize)
	case len(kept) == cap(r.buf):
		size := 4 * len(kept)
		if size >= r.limit {
			size = r.limit + chunkSize
		}
		r.buf = make([]byte, 0, size)
	case drop == 0:
		return
	}
	r.buf = append(r.buf[:0], kept...)
	r.start, r.searched, r.clean = r.start-drop, r.searched-drop, r.clean-drop
}

// next returns the next line that is not blank, if the buffer holds its end or too much of it.
func (r *reader) next() (line, bool) {
	for r.start < len(r.buf) {
		if i := bytes.IndexByte(r.buf[r.clean:], 0); i >= 0 {
			r.clean += i
		} else {
			r.clean = len(r.buf)
		}
		end, after, skip := r.clean, r.clean, r.skipping
		switch i := bytes.IndexByte(r.buf[r.searched:r.clean], '\n'); {
		case i >= 0:
			end, after, r.skipping = r.searched+i, r.searched+i+1, false
		case end < len(r.buf):
			after, r.skipping = end+countNULs(r.buf[end:]), false
		case skip || end-r.start > r.limit+len(bom+"\r"):
			r.skipping = true
		default:
			r.searched = end
			return line{}, false
		}
		if l, ok := r.consume(end, after); ok && !skip {
			return l, true
		}
	}
	return line{}, false
}

// unterminated returns the text after the last line end.
func (r *reader) unterminated() []byte { return bytes.TrimPrefix(r.buf[r.start:], []byte(bom)) }

// rest takes the text after the last line end as a line.
func (r *reader) rest() (line, bool) { return r.consume(len(r.buf), len(r.buf)) }

func (r *reader) consume(end, after int) (l line, ok bool) {
	// Files that were joined have a byte-order mark in the middle.
	l.text = bytes.TrimSuffix(bytes.TrimPrefix(r.buf[r.start:end], []byte(bom)), []byte("\r"))
	r.offset += int64(after - r.start)
	r.start, r.searched, r.clean = after, after, max(r.clean, after)
	if l.cut = len(l.text) > r.limit; l.cut {
		size := r.limit
		for size > r.limit-utf8.UTFMax+1 && !utf8.RuneStart(l.text[size]) {
			size--
		}
		l.text = l.text[:size]
	}
	return l, l.cut || !isBlank(l.text)
}

func isBlank(text []byte) bool { return len(bytes.TrimLeft(text, " \t\r")) == 0 }

// skipLines moves past the last whole line that the file had when it was opened.
func (r *reader) skipLines() error {
	from := r.lead
	if r.plain() {
		from = max(from, r.info.Size()-int64(r.limit)-chunkSize)
	}
	if _, err := r.seek(from); err != nil {
		return err
	}
	for {
		if err := r.fill(); err != nil {
			return err
		}
		for ok := true; ok; {
			_, ok = r.next()
		}
		if r.ended || r.plain() && r.offset >= r.info.Size() {
			return nil
		}
	}
}
