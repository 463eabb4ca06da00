package documents

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/auditfwd/auditfwd/internal/compression"
)

const (
	bufferSize = 256 << 10
	// lookahead is buffered before each value, so that few are parsed twice.
	lookahead = 16 << 10
	// maxValue admits the largest entry with every byte escaped, and a large page of search hits.
	maxValue = 256 << 20

	whatIsRead = "give entries in the full or ecs schema, as JSON lines, arrays, search hits or a log store's export"
)

// entryStarts is how the forwarder begins an entry, in each schema.
var entryStarts = [][]byte{[]byte(`{"timestamp":"`), []byte(`{"@timestamp":"`)}

// input finds the JSON values in one file after another, and keeps its buffers between them.
type input struct {
	raw     bufio.Reader
	decoder compression.Decoder

	plain io.Reader
	// rest is the part of buffer that is still to be looked at. err is what ended plain.
	buffer, rest []byte
	err          error
}

// ReadPath reads a file, or every file below a directory.
func (r *Reader) ReadPath(path string) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		r.readFile(path)
		return
	}
	// With the separator, a link to a directory is followed.
	_ = filepath.WalkDir(path+string(filepath.Separator), func(path string, file fs.DirEntry, err error) error {
		r.place = place{name: path}
		switch info, statErr := os.Stat(path); {
		case err != nil:
			r.unreadable(err)
		case file.IsDir():
		case statErr == nil && !info.Mode().IsRegular():
			r.Problem("it is not a file, and was passed over; name it by itself to have it read")
		default:
			r.readFile(path)
		}
		return nil
	})
}

func (r *Reader) readFile(path string) {
	file, err := os.Open(path)
	if r.place = (place{name: path}); err != nil {
		r.unreadable(err)
		return
	}
	defer file.Close()
	r.Read(path, file)
}

func (r *Reader) unreadable(err error) {
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = inPath.Err
	}
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		r.Problem("it is cut short there, and nothing after that was read")
	case r.place.line > 0:
		r.Problem(fmt.Sprintf("it cannot be read to its end, and nothing after that place was read: %v", err))
	default:
		r.Problem(fmt.Sprintf("it cannot be read: %v", err))
	}
}

// Read takes all that a file, an object, a record or a page of search hits holds: JSON lines or
// arrays, plain or compressed. What cannot be read or judged becomes a Problem at the named place.
func (r *Reader) Read(name string, from io.Reader) {
	in, inArray := &r.input, false
	in.open(from)
	r.place = place{name, 1}
	for in.fill(lookahead); len(in.rest) > 0; in.fill(lookahead) {
		switch c := in.rest[0]; {
		case c == '{':
			inArray = r.readValue() && inArray
		case c == ' ', c == '\n', c == '\r', c == '\t', c == 0, c == ',' && inArray:
			r.skip(1)
		case c == ']' && inArray, !inArray && opensArray(in.rest):
			inArray = !inArray
			r.skip(1)
		case bytes.HasPrefix(in.rest, []byte("\ufeff")):
			r.skip(len("\ufeff"))
		default:
			inArray = false
			r.skipPrefix()
		}
	}
	if !errors.Is(in.err, io.EOF) {
		r.unreadable(in.err)
	} else if inArray {
		r.Problem("the array breaks off; export it again")
	}
}

func opensArray(text []byte) bool {
	inside := bytes.TrimLeft(text[1:], " \n\r\t")
	return text[0] == '[' && len(inside) > 0 && (inside[0] == '{' || inside[0] == ']')
}

// readValue takes the object that comes next, or else passes over its first line.
func (r *Reader) readValue() (ok bool) {
	in := &r.input
	t, err := r.parsers[0].Parse(in.rest)
	for errors.Is(err, errShort) && in.err == nil && len(in.rest) < maxValue {
		in.fill(min(2*len(in.rest), maxValue))
		t, err = r.parsers[0].Parse(in.rest)
	}
	switch {
	case err == nil:
		if r.IsStored {
			r.takeStored(t, 0, 0)
		} else {
			r.unwrap(t, 0, 0)
		}
		r.skip(len(t.JSON()))
		return true
	case in.failsInLine(): // Read reports the cause
	case r.isTorn():
		r.summary.Torn++
	case errors.Is(err, errSyntax):
		r.Problem("it is not valid JSON; " + whatIsRead)
	case in.err == nil:
		r.Problem(fmt.Sprintf("it is larger than %d MiB; export smaller pages", maxValue>>20))
	default:
		r.Problem("the JSON breaks off; export it again, or wait until it has been written")
	}
	r.skipLine()
	return false
}

// isTorn reports whether the next line is the start of an entry, as a crash leaves it in a file that
// was written on afterwards. The entry is then sent again, or else its absence shows.
func (r *Reader) isTorn() bool {
	line, after, _ := bytes.Cut(r.input.rest, []byte{'\n'})
	line = bytes.TrimRight(line, "\x00")
	if _, err := r.parsers[0].Parse(line); !errors.Is(err, errShort) || len(after) == 0 {
		return false
	}
	for _, start := range entryStarts {
		if bytes.HasPrefix(line, start) || bytes.HasPrefix(start, line) && beginsEntry(after) {
			return true
		}
	}
	return false
}

func beginsEntry(text []byte) bool {
	return bytes.HasPrefix(text, entryStarts[0]) || bytes.HasPrefix(text, entryStarts[1])
}

// skipPrefix passes over what a syslog server put before an entry, or else over the line.
func (r *Reader) skipPrefix() {
	rest := r.input.rest
	if i := bytes.IndexAny(rest[:min(len(rest), lookahead/2)], "{\n"); i >= 0 && beginsEntry(rest[i:]) {
		r.skip(i)
		return
	}
	if !r.input.failsInLine() { // else Read reports the cause
		r.Problem("it is not an entry; " + whatIsRead)
	}
	r.skipLine()
}

func (r *Reader) skip(n int) {
	r.place.line += bytes.Count(r.input.rest[:n], []byte{'\n'})
	r.input.rest = r.input.rest[n:]
}

func (r *Reader) skipLine() {
	for in := &r.input; len(in.rest) > 0; in.fill(1) {
		if i := bytes.IndexByte(in.rest, '\n'); i >= 0 {
			r.skip(i)
			return
		}
		r.skip(len(in.rest))
	}
}

// open tells the compression by the first bytes.
func (in *input) open(from io.Reader) {
	in.raw.Reset(from)
	in.plain, in.rest = &in.raw, nil
	in.err = nil
	magic, err := in.raw.Peek(compression.MagicSize)
	if format, compressed := compression.Detect(magic); compressed {
		in.plain, in.err = in.decoder.Open(format, &in.raw)
	} else if !errors.Is(err, io.EOF) {
		in.err = err
	}
}

// failsInLine reports whether an error ended the input before the end of the next line.
func (in *input) failsInLine() bool {
	return in.err != nil && !errors.Is(in.err, io.EOF) && bytes.IndexByte(in.rest, '\n') < 0
}

// fill reads until rest has so many bytes, or the input has ended.
func (in *input) fill(want int) {
	if len(in.rest) >= want || in.err != nil {
		return
	}
	if len(in.buffer) < want {
		in.buffer = make([]byte, max(want, bufferSize))
	}
	held := copy(in.buffer, in.rest)
	for held < max(want, len(in.buffer)/2) && in.err == nil {
		var n int
		n, in.err = in.plain.Read(in.buffer[held:])
		held += n
	}
	in.rest = in.buffer[:held]
}
