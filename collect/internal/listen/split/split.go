// Package split cuts a stream of JSON, or of lines, into items, holding one at a time.
//
// It follows only strings and brackets and validates nothing inside an item, so that a faulty item
// does not take its neighbours with it.
package split

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/auditfwd/auditfwd/internal/scan"
)

const (
	space      = " \t\r\n"
	bufferSize = 16 << 10
	// maxParts bounds the work for empty items and for members, which no limit on items sees.
	maxParts = 500_000
)

// ErrUnfinished is returned when the stream ends inside a string, an array or an object.
var ErrUnfinished = errors.New("the JSON ends early, or a quote or bracket in it has no partner")

// Item is one value or line. Its text is valid until the next is read.
type Item struct {
	Text []byte
	// Omitted is how many bytes were cut from the end of an item above the limit.
	Omitted int
}

// Reader splits one stream.
type Reader struct {
	in    *bufio.Reader
	limit int
	item  Item
	parts int
}

// NewReader returns a Reader that keeps the first limit bytes of each item. It skips a byte order mark.
func NewReader(in io.Reader, limit int) *Reader {
	const mark = "\uFEFF"
	r := &Reader{in: bufio.NewReaderSize(&stickyReader{Reader: in}, bufferSize), limit: limit}
	if r.HasPrefix(mark) {
		r.skip(len(mark))
	}
	return r
}

// stickyReader repeats its first error, which bufio reports only once.
type stickyReader struct {
	io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.Reader.Read(p)
	}
	return n, s.err
}

// HasPrefix reports whether the text that comes next starts with prefix.
func (r *Reader) HasPrefix(prefix string) bool {
	next, _ := r.in.Peek(len(prefix)) // an error comes again at the next read
	return string(next) == prefix
}

// Peek skips white space and returns the next byte, or io.EOF.
func (r *Reader) Peek() (byte, error) {
	for {
		chunk, err := r.chunk()
		if err != nil {
			return 0, err
		}
		rest := bytes.TrimLeft(chunk, space)
		if r.skip(len(chunk) - len(rest)); len(rest) > 0 {
			return rest[0], nil
		}
	}
}

// End returns an error unless only white space is left.
func (r *Reader) End() error {
	switch c, err := r.Peek(); {
	case err == nil:
		return fmt.Errorf("%q follows the end of the JSON", c)
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

// Array calls each for every item of the array that comes next.
func (r *Reader) Array(each func(Item) error) error {
	return r.container('[', ']', func() error {
		item, err := r.Value()
		if err != nil || len(item.Text) == 0 {
			return err
		}
		return each(item)
	})
}

// Object calls member for every key of the object that comes next. It must consume the value.
func (r *Reader) Object(member func(key string) error) error {
	return r.container('{', '}', func() error {
		quoted, err := r.Value()
		if err != nil {
			return err
		}
		var key string
		if !bytes.HasPrefix(quoted.Text, []byte(`"`)) || json.Unmarshal(quoted.Text, &key) != nil {
			return errors.New("an object's key is not a JSON string")
		}
		if err := r.expect(':'); err != nil {
			return err
		}
		return member(key)
	})
}

func (r *Reader) container(opener, closer byte, element func() error) error {
	for separator := opener; ; separator = ',' {
		if err := r.expect(separator); err != nil {
			return err
		}
		if r.accept(closer) {
			return nil
		}
		if err := element(); err != nil {
			return err
		}
		if r.accept(closer) {
			return nil
		}
	}
}

func (r *Reader) accept(want byte) bool {
	if c, err := r.Peek(); err != nil || c != want {
		return false
	}
	r.skip(1)
	return true
}

func (r *Reader) expect(want byte) error {
	c, err := r.Peek()
	if err != nil {
		return unfinished(err)
	}
	if c != want {
		return fmt.Errorf("found %q where %q belongs", c, want)
	}
	if r.parts++; r.parts > maxParts {
		return fmt.Errorf("there are more than %d commas, colons and brackets between its items", maxParts)
	}
	r.skip(1)
	return nil
}

// Value reads up to the next comma, colon or closing bracket that is outside any string or
// container, or to the end of a container that it starts with.
func (r *Reader) Value() (Item, error) {
	if _, err := r.Peek(); err != nil {
		return Item{}, unfinished(err)
	}
	r.item = Item{Text: r.item.Text[:0]}
	var state scan.Stream
	for {
		chunk, err := r.chunk()
		if err != nil {
			return Item{}, unfinished(err)
		}
		n, ended := state.ValueEnd(chunk)
		r.keep(chunk[:n])
		if r.skip(n); ended {
			r.item.Text = bytes.TrimRight(r.item.Text, space)
			return r.item, nil
		}
	}
}

// Lines calls each for every line that is left and is not blank, without its line end.
func (r *Reader) Lines(each func(Item) error) error {
	for ended := false; !ended; {
		r.item = Item{Text: r.item.Text[:0]}
		var last byte
		for more := true; more; {
			part, err := r.in.ReadSlice('\n')
			more, ended = errors.Is(err, bufio.ErrBufferFull), errors.Is(err, io.EOF)
			if err != nil && !more && !ended {
				return err
			}
			if part = bytes.TrimSuffix(part, []byte("\n")); len(part) > 0 {
				r.keep(part)
				last = part[len(part)-1]
			}
		}
		if last == '\r' {
			r.dropLastByte()
		}
		if r.item.Omitted > 0 || len(bytes.Trim(r.item.Text, space)) > 0 {
			if err := each(r.item); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *Reader) keep(part []byte) {
	n := min(len(part), r.limit-len(r.item.Text))
	if size := len(r.item.Text) + n; size > cap(r.item.Text) {
		// append would grow a large item by quarters, and leave four times its size as garbage.
		r.item.Text = append(make([]byte, 0, min(2*size, r.limit)), r.item.Text...)
	}
	r.item.Text = append(r.item.Text, part[:n]...)
	r.item.Omitted += len(part) - n
}

func (r *Reader) dropLastByte() {
	if r.item.Omitted > 0 {
		r.item.Omitted--
	} else {
		r.item.Text = r.item.Text[:len(r.item.Text)-1]
	}
}

// chunk returns at least one byte, without consuming it.
func (r *Reader) chunk() ([]byte, error) {
	if _, err := r.in.Peek(1); err != nil {
		return nil, err
	}
	return r.in.Peek(r.in.Buffered())
}

func (r *Reader) skip(n int) {
	_, _ = r.in.Discard(n) // they are buffered
}

func unfinished(err error) error {
	if errors.Is(err, io.EOF) {
		return ErrUnfinished
	}
	return err
}
