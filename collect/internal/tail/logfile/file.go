// Package logfile reads the text of one log file, whether it is plain, compressed or UTF-16.
//
// Offsets count bytes of that text, so they still hold after the file has been compressed. Names and
// inodes are reused, so text is recognised by two digests: a Fingerprint of its first bytes, and a Mark
// with the bytes before an offset.
package logfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/internal/charset"
	"github.com/auditfwd/auditfwd/internal/compression"
)

// HeadSize covers several events: Kubernetes events share their first 70 bytes or so.
const HeadSize = 4096

var (
	// ErrChanged means that a file no longer has the name or the text that it had a moment ago.
	ErrChanged = errors.New("the log changed while it was being read")
	// ErrNotRegular is the cause when a directory, a pipe or a device is opened.
	ErrNotRegular = errors.New("not a regular file")
)

// File is the text of one open file.
type File struct {
	// Info is the file's state when it was opened or last refreshed.
	Info fs.FileInfo
	// Lead is the length of the run of NULs that the text starts with.
	Lead       int64
	Compressed bool

	fd       *os.File
	head     []byte              // the text after Lead; empty if there is none yet
	prefixes map[int]Fingerprint // of head, by size
	utf16    bool
	// piped means that stream is filled from outside, and cannot go back.
	piped bool
	// A file that is not plain is read as a stream, which is begun again to go back.
	stream   io.Reader
	streamAt int64
	damage   error // why the stream ended early
}

// Open opens a regular file, and finds its format and head.
func Open(path string) (*File, error) {
	// Without O_NONBLOCK, opening a named pipe would wait for a writer.
	fd, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	f := &File{fd: fd}
	if err := f.Refresh(); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Pipe returns a File whose text is whatever its caller adds to text. It can only be read forward.
func Pipe(text *bytes.Buffer) *File { return &File{piped: true, stream: text} }

// Close releases the descriptor. Nothing was written, so it cannot fail.
func (f *File) Close() { _ = f.fd.Close() }

func (f *File) plain() bool { return !f.Compressed && !f.utf16 && !f.piped }

// Refresh finds the file's format and head again, as it may have been written to.
func (f *File) Refresh() error {
	info, err := f.fd.Stat()
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return &fs.PathError{Op: "open", Path: f.fd.Name(), Err: ErrNotRegular}
	case !f.plain() && f.isUnchanged(info):
		f.Info = info
		return nil
	}
	*f = File{fd: f.fd, Info: info}
	defer f.Rest()
	buf := make([]byte, HeadSize)
	n, err := f.ReadAt(buf, 0)
	if err != nil || isHalfMagic(buf[:n]) {
		return err // half of a magic number is not yet text
	}
	_, f.Compressed = compression.Detect(buf[:n])
	f.utf16 = !f.Compressed && charset.UTF16(buf[:n]) != nil
	if !f.plain() {
		n, err = f.ReadAt(buf, 0)
	}
	for err == nil && n > 0 && buf[0] == 0 {
		f.Lead = f.skipHole(f.Lead + int64(countNULs(buf[:n])))
		n, err = f.ReadAt(buf, f.Lead)
	}
	f.head = bytes.Clone(buf[:n])
	return err
}

func (f *File) isUnchanged(now fs.FileInfo) bool {
	return now.Size() == f.Info.Size() && now.ModTime().Equal(f.Info.ModTime())
}

// skipHole returns the first offset from offset on that is not in a hole of a sparse file.
func (f *File) skipHole(offset int64) int64 {
	if !f.plain() {
		return offset
	}
	data, err := f.fd.Seek(offset, unix.SEEK_DATA)
	if errors.Is(err, unix.ENXIO) {
		return max(offset, f.Info.Size())
	}
	return max(offset, data)
}

// countNULs returns the length of the run of NULs that text starts with.
func countNULs(text []byte) int { return len(text) - len(bytes.TrimLeft(text, "\x00")) }

// Rest frees the decoder, which may be large. The next read decodes from the start again.
func (f *File) Rest() { f.stream = nil }

// ReadAt fills p unless the text ends first, which is no error. Damage tells whether it ended early.
func (f *File) ReadAt(p []byte, offset int64) (n int, err error) {
	if f.plain() {
		if n, err = f.fd.ReadAt(p, offset); errors.Is(err, io.EOF) {
			err = nil
		}
		return n, err
	}
	if f.piped {
		n, _ = f.stream.Read(p) // it has ended only for now
		f.head = append(f.head, p[:min(n, HeadSize-len(f.head))]...)
		return n, nil
	}
	if f.stream == nil || offset < f.streamAt {
		f.rewind()
	}
	if offset > f.streamAt {
		var skipped int64
		skipped, err = io.CopyN(io.Discard, f.stream, offset-f.streamAt)
		f.streamAt += skipped
	}
	if err == nil {
		n, err = io.ReadFull(f.stream, p)
	}
	f.streamAt += int64(n)
	if pathErr, ofDisk := errors.AsType[*fs.PathError](err); ofDisk {
		f.stream = nil
		return 0, pathErr
	}
	if err != nil {
		f.stream = failed{err} // which frees the decoder
	}
	if _, damaged := errors.AsType[*DecodeError](err); damaged {
		f.damage = err
	}
	return n, nil
}

func (f *File) rewind() {
	size := f.Info.Size()
	if f.utf16 {
		size &^= 1 // half of a unit is not yet text
	}
	f.stream = Decode(io.NewSectionReader(f.fd, 0, size))
	f.streamAt, f.damage = 0, nil
}

// Damage returns why decompression ended early, or nil.
func (f *File) Damage() error {
	if f.damage == nil {
		return nil
	}
	return &fs.PathError{Op: "decompress", Path: f.fd.Name(), Err: f.damage}
}

// HasText reports whether the file has yielded anything but NULs.
func (f *File) HasText() bool { return len(f.head) > 0 }

// Stat returns the file's present state, or failing that Info.
func (f *File) Stat() fs.FileInfo {
	if info, err := f.fd.Stat(); err == nil {
		return info
	}
	return f.Info
}

// IsDeleted reports whether the file has no name left, in any directory.
func (f *File) IsDeleted() bool { return f.Stat().Sys().(*syscall.Stat_t).Nlink == 0 }

// HasWriter reports whether any process has the file open for writing. The kernel tells that only to the
// file's owner or with CAP_LEASE, and only on some file systems.
func (f *File) HasWriter() (has, known bool) {
	_, err := unix.FcntlInt(f.fd.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
	if err == nil {
		_, _ = unix.FcntlInt(f.fd.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // it ends with the descriptor in any case
	}
	has = errors.Is(err, unix.EAGAIN)
	return has, has || err == nil
}

// verify returns ErrChanged unless the file still has its head, and recent just before offset. It
// lengthens a short head. A stream cannot look back, so any change to its file counts.
func (f *File) verify(recent []byte, offset int64) error {
	if f.piped {
		return nil
	}
	if !f.plain() {
		if !f.isUnchanged(f.Stat()) {
			return ErrChanged
		}
		return nil
	}
	var scratch [HeadSize]byte
	n, err := f.ReadAt(scratch[:len(recent)], offset-int64(len(recent)))
	if err != nil {
		return err
	}
	if !bytes.Equal(scratch[:n], recent) {
		return ErrChanged
	}
	if n, err = f.ReadAt(scratch[:], f.Lead); err != nil {
		return err
	}
	if !bytes.HasPrefix(scratch[:n], f.head) {
		return ErrChanged
	}
	f.head = append(f.head, scratch[len(f.head):n]...)
	return nil
}
