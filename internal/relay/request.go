package relay

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/auditfwd/auditfwd/internal/field"
)

const (
	magic = "AFR"
	// maxHeaderSize has room for the longest names and all resends.
	maxHeaderSize = 2 << 10
)

var le = binary.LittleEndian

// Header begins a request.
type Header struct {
	// NodeID and SpoolID are the sender's.
	NodeID, SpoolID string
	// Pending is how many entries wait behind this request.
	Pending uint64
	Resends []Resend
}

// Resend says that some of a request's entries were in an earlier frame, for which the sender got no
// acknowledgement. A hub that has committed that frame drops them.
type Resend struct {
	Of Digest
	// First is the index of the first such entry in the request.
	First, Count uint64
}

// Append appends the start of a request.
func (h *Header) Append(dst []byte) []byte {
	content := binary.AppendUvarint(field.Append(field.Append(nil, h.NodeID), h.SpoolID), h.Pending)
	for _, r := range h.Resends {
		content = binary.AppendUvarint(binary.AppendUvarint(le.AppendUint64(content, uint64(r.Of)), r.First), r.Count)
	}
	dst = field.Append(append(append(dst, magic...), Version), content)
	return le.AppendUint32(dst, crc32.ChecksumIEEE(content))
}

// Append appends the frame to a request.
func (f *Frame) Append(dst []byte) []byte {
	dst = le.AppendUint64(append(dst, byte(f.Linkage)), uint64(f.Digest))
	if f.Linkage == Continues {
		dst = le.AppendUint64(dst, uint64(f.After))
	}
	for _, number := range [...]int{f.Count, f.Size, f.PlainSize} {
		dst = binary.AppendUvarint(dst, uint64(number))
	}
	return field.Append(dst, f.Packed)
}

// AppendEnd ends a request, so that one which is cut between frames is not taken for whole.
func AppendEnd(dst []byte) []byte { return append(dst, 0) }

// Reader reads a request as it arrives.
type Reader struct {
	body  *bufio.Reader
	limit uint64
	err   error
}

// NewReader returns a reader that refuses a frame with any size above limit.
func NewReader(body io.Reader, limit int) *Reader {
	return &Reader{body: bufio.NewReaderSize(body, 256), limit: uint64(limit)}
}

// fail keeps the first error.
func (r *Reader) fail(err error) {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = corrupt("it is cut short")
	}
	if r.err == nil {
		r.err = err
	}
}

func (r *Reader) take(n uint64) []byte {
	taken := make([]byte, n)
	if r.err == nil {
		_, err := io.ReadFull(r.body, taken)
		r.fail(err)
	}
	return taken
}

// number returns 0 after an error, and fails with tooLarge above most.
func (r *Reader) number(most uint64, tooLarge error) uint64 {
	if r.err != nil {
		return 0
	}
	value, err := binary.ReadUvarint(r.body)
	if err == nil && value > most {
		err = fmt.Errorf("%w: it states %d where the limit is %d", tooLarge, value, most)
	}
	if r.fail(err); err != nil {
		return 0
	}
	return value
}

// Header reads the start of the request.
func (r *Reader) Header() (h Header, err error) {
	switch start := r.take(uint64(len(magic)) + 1); {
	case r.err != nil:
		return h, r.err
	case string(start[:len(magic)]) != magic:
		return h, fmt.Errorf(`%w: this is an auditfwd hub, which takes only destinations of type "relay"`, ErrVersion)
	case start[len(magic)] != Version:
		return h, fmt.Errorf("%w: the body is in version %d of the relay format, and this hub reads version %d; upgrade the hub", ErrVersion, start[len(magic)], Version)
	}
	content := r.take(r.number(maxHeaderSize, ErrCorrupt))
	if sum := le.Uint32(r.take(4)); r.err != nil {
		return h, r.err
	} else if sum != crc32.ChecksumIEEE(content) {
		return h, corrupt("the header's checksum is wrong")
	}
	f := field.Reader{Rest: content}
	h = Header{NodeID: f.Text(), SpoolID: f.Text(), Pending: f.Uvarint()}
	for len(f.Rest) > 8 && !f.Bad {
		h.Resends = append(h.Resends, Resend{Of: Digest(le.Uint64(f.Take(8))), First: f.Uvarint(), Count: f.Uvarint()})
	}
	if !f.Finished() || len(h.Resends) > Remembered || !isNodeID(h.NodeID) || !isSpoolID(h.SpoolID) {
		return Header{}, corrupt("the header is not valid; a node_id must be UTF-8, of at most 255 bytes")
	}
	return h, nil
}

// Next returns the next frame, or nil at the request's end. It calls admit before it takes that much
// memory, and gives up with its error.
func (r *Reader) Next(admit func(size int) error) (*Frame, error) {
	f := &Frame{Linkage: Linkage(r.number(uint64(Continues), ErrCorrupt))}
	if f.Linkage == 0 {
		if r.err == nil {
			if _, err := r.body.ReadByte(); err == nil {
				r.fail(corrupt("it goes on after its end"))
			}
		}
		return nil, r.err
	}
	f.Digest = Digest(le.Uint64(r.take(8)))
	if f.Linkage == Continues {
		f.After = Digest(le.Uint64(r.take(8)))
	}
	f.Count = int(r.number(MaxEntries, ErrTooLarge))
	f.Size = int(r.number(r.limit, ErrTooLarge))
	f.PlainSize = int(r.number(r.limit, ErrTooLarge))
	size := r.number(r.limit, ErrTooLarge)
	if f.Count == 0 || f.Linkage != Alone && f.Size > SmallSize {
		r.fail(corrupt("a frame is empty, or too large for a history"))
	}
	if r.err == nil {
		r.err = admit(int(size))
	}
	if r.err != nil {
		return nil, r.err
	}
	if f.Packed = r.take(size); r.err != nil {
		return nil, r.err
	}
	return f, nil
}
