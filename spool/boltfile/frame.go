package boltfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"syscall"
)

// HeaderSize is what a frame has before its payload: the magic, the payload's length and its CRC-32C.
const HeaderSize = len(magic) + 4 + 4

// The magic is not UTF-8, so JSON never holds it.
const magic = "\xa0\xfdAUDFW\x01"

// ErrDamaged means that a file's bytes are not those that were written.
var ErrDamaged = errors.New("damaged")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Frame returns the parts, joined, as the payload of a new frame.
func Frame(parts ...[]byte) []byte {
	return FrameInPlace(slices.Concat(append([][]byte{make([]byte, HeaderSize)}, parts...)...))
}

// FrameInPlace writes a header into the room that frame has before its payload, and returns frame.
func FrameInPlace(frame []byte) []byte {
	payload := frame[HeaderSize:]
	copy(frame, magic)
	binary.LittleEndian.PutUint32(frame[len(magic):], uint32(len(payload)))
	binary.LittleEndian.PutUint32(frame[len(magic)+4:], crc32.Checksum(payload, castagnoli))
	return frame
}

// PayloadSize returns the size that the frame at the start of data claims, or 0 if there is none.
func PayloadSize(data []byte) int64 {
	if len(data) < HeaderSize || string(data[:len(magic)]) != magic {
		return 0
	}
	return int64(binary.LittleEndian.Uint32(data[len(magic):]))
}

// Payload returns the payload of the frame at the start of data, if that is whole.
func Payload(data []byte) (payload []byte, ok bool) {
	if len(data) < HeaderSize || string(data[:len(magic)]) != magic {
		return nil, false
	}
	size := int64(binary.LittleEndian.Uint32(data[len(magic):]))
	if size > int64(len(data)-HeaderSize) {
		return nil, false
	}
	payload = data[HeaderSize:][:size]
	return payload, crc32.Checksum(payload, castagnoli) == binary.LittleEndian.Uint32(data[len(magic)+4:])
}

// Value is the place of a frame in a file.
type Value struct {
	Offset, Size int64
}

// Read returns the value's bytes, reusing buf.
func (v Value) Read(file io.ReaderAt, buf []byte) ([]byte, error) {
	buf = slices.Grow(buf[:0], int(v.Size))[:v.Size]
	_, err := file.ReadAt(buf, v.Offset)
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.EIO) {
		err = ErrDamaged
	}
	return buf, err
}

// Scan visits every whole frame in a file of the given size, without using its tree. So it also
// finds frames that were deleted, and those of a transaction that never committed.
func Scan(file io.ReaderAt, size int64, visit func(v Value, payload []byte)) error {
	data := make([]byte, size)
	for at := int64(0); at < size; at += PageSize {
		// A page at a time, so that a bad sector costs only itself.
		page := Value{Offset: at, Size: min(PageSize, size-at)}
		if _, err := page.Read(file, data[at:]); err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
	}
	for at := 0; ; {
		skip := bytes.Index(data[at:], []byte(magic))
		if skip < 0 {
			return nil
		}
		at += skip
		payload, ok := Payload(data[at:])
		if !ok {
			at++
			continue
		}
		visit(Value{Offset: int64(at), Size: int64(HeaderSize + len(payload))}, payload)
		at += HeaderSize + len(payload)
	}
}
