package split

import (
	"bytes"
	"errors"
	"io"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// Record reads one of a sequence of objects, which may each be on a line, be indented, or follow each
// other directly. Text that is no object, and an object that is torn, end with their line.
func (r *Reader) Record() (Item, error) {
	first, err := r.Peek()
	if err != nil {
		return Item{}, unfinished(err)
	}
	indented := r.HasPrefix("{\n") || r.HasPrefix("{\r\n")
	r.item = Item{Text: r.item.Text[:0]}
	var state scan.Stream
	for ended := false; !ended; {
		chunk, err := r.chunk()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return Item{}, err
		}
		if i := bytes.IndexByte(chunk, '\n'); i >= 0 {
			chunk = chunk[:i+1]
		}
		n := len(chunk)
		if first == '{' {
			n, ended = state.ValueEnd(chunk)
		}
		lineEnded := chunk[n-1] == '\n'
		r.keep(chunk[:n])
		r.skip(n)
		ended = ended || lineEnded && (first != '{' || state.InString() || !indented && r.HasPrefix("{"))
	}
	r.item.Text = bytes.TrimRight(r.item.Text, space)
	return r.item, nil
}

// Glance calls member with the text of each key of the object that comes next, and of its value, until
// it returns false. It consumes nothing and sees only a few kilobytes, so the last value may be cut.
func (r *Reader) Glance(member func(key, value []byte) bool) {
	ahead, _ := r.in.Peek(bufferSize) // an error comes again at the next read
	if fields, ok := bytes.CutPrefix(bytes.TrimLeft(ahead, space), []byte("{")); ok {
		scan.Children(fields)(member)
	}
}
