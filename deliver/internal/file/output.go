package file

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"

	"github.com/auditfwd/auditfwd/deliver/internal/durable"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// output is the place that a path names. A regular file is opened anew for each batch, so rotation
// needs no signal and no deleted file is held open.
type output struct {
	path   string
	logger *slog.Logger
	// stream is a pipe or a device. It stays open, since closing it would end its reader.
	stream *os.File
	// resumed is set once the batch that a crash may have interrupted is dealt with.
	resumed bool
}

// write returns nil once lines are on disk. With unique set, no line equals any other entry's.
func (o *output) write(lines []byte, unique bool) error {
	if o.path == standardOutput {
		err := writeStream(os.Stdout, lines)
		if errors.Is(err, syscall.EPIPE) {
			return fmt.Errorf("%w: %w", err, wire.ErrGone)
		}
		return err
	}
	if info, err := os.Stat(o.path); err != nil || info.Mode().IsRegular() {
		return o.writeRegular(lines, unique)
	}
	if o.stream == nil {
		// An open that waited for a reader would wait for ever once the pipe was replaced.
		stream, err := os.OpenFile(o.path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		if errors.Is(err, syscall.ENXIO) {
			err = fmt.Errorf("%w, as when nothing reads a pipe", err)
		}
		if err != nil {
			return &wire.Failure{Err: err}
		}
		o.stream = stream
	}
	if err := writeStream(o.stream, lines); err != nil {
		return errors.Join(err, o.close())
	}
	return nil
}

func (o *output) close() error {
	stream := o.stream
	if o.stream = nil; stream == nil {
		return nil
	}
	return stream.Close()
}

func writeStream(f *os.File, lines []byte) error {
	if _, err := f.Write(lines); err != nil {
		return err
	}
	// Standard output may have been redirected to a file.
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		return f.Sync()
	}
	return nil
}

func (o *output) writeRegular(lines []byte, unique bool) error {
	f, err := os.OpenFile(o.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; create the directory", err)
	}
	if err != nil {
		return &wire.Failure{Err: err}
	}
	defer f.Close()
	start, present, err := o.prepare(f, lines, unique && !o.resumed)
	if err != nil {
		return err
	}
	o.resumed = o.resumed || unique
	if _, err = f.Write(lines[present:]); err == nil {
		err = f.Sync()
	}
	if err != nil {
		// Take the batch back, so that a full disk leaves no torn line. The file may have shrunk
		// under copytruncate, and must not be grown again.
		if info, statErr := f.Stat(); statErr != nil || info.Size() < start || f.Truncate(start) != nil {
			return err
		}
		return &wire.Failure{Err: err}
	}
	if info, err := f.Stat(); err == nil && info.Sys().(*syscall.Stat_t).Nlink == 0 {
		return fmt.Errorf("%s was deleted while it was being written", o.path)
	}
	if start == 0 {
		return durable.SyncDir(filepath.Dir(o.path))
	}
	return nil
}

// prepare makes the end of f ready for lines. It returns the offset at which they start, and how
// much of them is there already.
func (o *output) prepare(f *os.File, lines []byte, resume bool) (start int64, present int, err error) {
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return 0, 0, err
	}
	size := info.Size()
	if resume {
		if present, err = written(f, size, lines); err != nil || present > 0 {
			return size - int64(present), present, err
		}
	}
	fragment, err := lastFragment(f, size)
	if err != nil || len(fragment) == 0 {
		return size, 0, err
	}
	// A torn entry was never acknowledged, so the spool still has it. Other text is not ours to
	// remove, and an append-only file refuses: both get a line end.
	if start = size - int64(len(fragment)); isTorn(fragment) && f.Truncate(start) == nil {
		o.logger.Warn("removed a torn last line", "path", o.path, "bytes", len(fragment))
		return start, 0, nil
	}
	_, err = f.WriteString("\n")
	return size + 1, 0, err
}

// written returns how much of lines the file already ends with. A resent batch has the same bytes,
// so writing only the rest completes a torn line and repeats nothing.
func written(f *os.File, size int64, lines []byte) (int, error) {
	tail := make([]byte, min(size, int64(len(lines))+1))
	if _, err := f.ReadAt(tail, size-int64(len(tail))); err != nil {
		return 0, err
	}
	if int64(len(tail)) < size {
		_, tail, _ = bytes.Cut(tail, []byte{'\n'})
	}
	for !bytes.HasPrefix(lines, tail) {
		_, tail, _ = bytes.Cut(tail, []byte{'\n'})
	}
	return len(tail), nil
}

// lastFragment returns what follows the file's last newline.
func lastFragment(f *os.File, size int64) ([]byte, error) {
	for length := int64(1); ; length *= 4 {
		tail := make([]byte, min(size, length))
		if _, err := f.ReadAt(tail, size-int64(len(tail))); err != nil {
			return nil, err
		}
		if i := bytes.LastIndexByte(tail, '\n'); i >= 0 || length >= size {
			return tail[i+1:], nil
		}
	}
}

// isTorn recognises the start of an entry, and the zeros that a power cut leaves.
func isTorn(fragment []byte) bool {
	return fragment[0] == 0 || fragment[0] == '{' && !json.Valid(fragment)
}
