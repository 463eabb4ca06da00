package tail

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// headSize covers several events: Kubernetes events share their first 70 bytes or so.
const headSize = 4096

var (
	// errChanged means that a file or its directory is no longer as it was a moment ago.
	errChanged    = errors.New("the log changed while it was being read")
	errNotRegular = errors.New("not a regular file")

	zeros [4096]byte
)

// file is the text of one open file. Offsets count bytes of that text, so they still hold after the
// file has been compressed.
type file struct {
	fd   *os.File
	info fs.FileInfo // as it was when opened
	lead int64       // the length of the run of NULs before the head
	head []byte      // empty if the file has no text yet

	compressed, utf16 bool
	// piped means that stream is filled from outside, and cannot go back.
	piped bool
	// A file that is not plain is read as a stream, which is begun again to go back.
	stream   io.Reader
	streamAt int64
	// damage is why the stream ended early.
	damage error
}

func openFile(path string) (*file, error) {
	// Without O_NONBLOCK, opening a named pipe would wait for a writer.
	fd, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	return newFile(fd)
}

// newFile closes fd if it fails.
func newFile(fd *os.File) (*file, error) {
	f := &file{fd: fd}
	if err := f.identify(); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *file) close() { _ = f.fd.Close() } // nothing was written

func (f *file) plain() bool { return !f.compressed && !f.utf16 && !f.piped }

// identify finds the file's format and head.
func (f *file) identify() (err error) {
	if f.info, err = f.fd.Stat(); err != nil {
		return err
	}
	if !f.info.Mode().IsRegular() {
		return &fs.PathError{Op: "open", Path: f.fd.Name(), Err: errNotRegular}
	}
	buf := make([]byte, headSize)
	n, err := f.readAt(buf, 0)
	if err != nil || isHalfMagic(buf[:n]) {
		return err // half of a magic number is not yet text
	}
	_, f.compressed = formatOf(buf[:n])
	if f.utf16 = !f.compressed && detectUTF16(buf[:n]) != nil; !f.plain() {
		if n, err = f.readAt(buf, 0); err != nil {
			return err
		}
	}
	for n > 0 && buf[0] == 0 {
		f.lead += int64(countNULs(buf[:n]))
		if f.plain() {
			if data, err := f.fd.Seek(f.lead, unix.SEEK_DATA); err == nil {
				f.lead = data
			} else if errors.Is(err, unix.ENXIO) {
				return nil // a hole to the end
			}
		} else if rest := copy(buf, buf[countNULs(buf[:n]):n]); rest > 0 {
			n, err = f.readAt(buf[rest:], f.lead+int64(rest))
			f.head = buf[:rest+n]
			return err
		}
		if n, err = f.readAt(buf, f.lead); err != nil {
			return err
		}
	}
	f.head = buf[:n]
	return nil
}

// countNULs returns the length of the run of NULs that text starts with.
func countNULs(text []byte) (n int) {
	for bytes.HasPrefix(text[n:], zeros[:]) {
		n += len(zeros)
	}
	for n < len(text) && text[n] == 0 {
		n++
	}
	return n
}

// readAt fills p unless the text ends first, which is no error.
func (f *file) readAt(p []byte, offset int64) (n int, err error) {
	if f.plain() {
		if n, err = f.fd.ReadAt(p, offset); errors.Is(err, io.EOF) {
			err = nil
		}
		return n, err
	}
	if f.piped {
		n, _ = readFull(f.stream, p) // it has ended only for now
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
		n, err = readFull(f.stream, p)
	}
	f.streamAt += int64(n)
	if pathErr, ofDisk := errors.AsType[*fs.PathError](err); ofDisk {
		f.stream = nil
		return 0, pathErr
	}
	if err != nil {
		f.stream = failed{err} // which frees the decoder
		if !errors.Is(err, io.EOF) {
			f.damage = err
		}
	}
	return n, nil
}

func (f *file) rewind() {
	size := f.info.Size()
	if f.utf16 {
		size &^= 1 // half of a unit is not yet text
	}
	f.stream, f.streamAt, f.damage = decode(io.NewSectionReader(f.fd, 0, size)), 0, nil
}

func (f *file) damageError() error {
	return &fs.PathError{Op: "decompress", Path: f.fd.Name(), Err: f.damage}
}

// verify returns errChanged unless the file still has its head, and recent just before offset. It
// lengthens a short head. A stream cannot look back, so any change to its file counts.
func (f *file) verify(recent []byte, offset int64, scratch *[headSize]byte) error {
	if f.piped {
		return nil
	}
	if !f.plain() {
		now, err := f.fd.Stat()
		if err == nil && (now.Size() != f.info.Size() || !now.ModTime().Equal(f.info.ModTime())) {
			return errChanged
		}
		return err
	}
	n, err := f.readAt(scratch[:len(recent)], offset-int64(len(recent)))
	if err != nil {
		return err
	}
	if !bytes.Equal(scratch[:n], recent) {
		return errChanged
	}
	if n, err = f.readAt(scratch[:], f.lead); err != nil {
		return err
	}
	if !bytes.HasPrefix(scratch[:n], f.head) {
		return errChanged
	}
	f.head = append(f.head, scratch[len(f.head):n]...)
	return nil
}

func (f *file) fingerprint() fingerprint {
	if len(f.head) == 0 && f.damage != nil {
		// A name of some kind lets the damage be reported once.
		raw := make([]byte, headSize)
		n, _ := f.fd.ReadAt(raw, 0)
		return fingerprintOf(raw[:n])
	}
	return fingerprintOf(f.head)
}

// startsWith reports whether the file had the given fingerprint, now or when it was shorter.
func (f *file) startsWith(p fingerprint) bool {
	return p == f.fingerprint() || p.Size < len(f.head) && p == fingerprintOf(f.head[:p.Size])
}

// stat returns the file's present state, or failing that the one it was opened in.
func (f *file) stat() fs.FileInfo {
	if info, err := f.fd.Stat(); err == nil {
		return info
	}
	return f.info
}

func sysStat(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

func isDeleted(info fs.FileInfo) bool { return sysStat(info).Nlink == 0 }
