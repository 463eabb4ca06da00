// Package field writes and reads the varints and length-prefixed strings of the spool's and the relay's formats.
package field

import "encoding/binary"

// Append appends a value after its length.
func Append[T string | []byte](dst []byte, value T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(value))), value...)
}

// Reader reads values off bytes. Once Bad is set, its results mean nothing.
type Reader struct {
	Rest []byte
	Bad  bool
}

// Take returns the next n bytes, or nil if there are fewer.
func (r *Reader) Take(n uint64) []byte {
	if n > uint64(len(r.Rest)) {
		r.Bad = true
		return nil
	}
	taken := r.Rest[:n:n]
	r.Rest = r.Rest[n:]
	return taken
}

// Uvarint reads what binary.AppendUvarint wrote.
func (r *Reader) Uvarint() uint64 {
	if rest := r.Rest; len(rest) > 2 && rest[0]&rest[1] < 0x80 {
		// Most take one byte or two, in no order that a branch could learn.
		long := uint64(rest[0] >> 7)
		r.Rest = rest[1+long:]
		return uint64(rest[0]&0x7f) | uint64(rest[1])<<7&-long
	}
	value, size := binary.Uvarint(r.Rest)
	r.Bad = r.Bad || size <= 0
	r.Rest = r.Rest[max(size, 0):]
	return value
}

// Varint reads what binary.AppendVarint wrote.
func (r *Reader) Varint() int64 {
	zigzag := r.Uvarint()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// Bytes reads what Append wrote, without copying it.
func (r *Reader) Bytes() []byte { return r.Take(r.Uvarint()) }

// Text reads what Append wrote.
func (r *Reader) Text() string { return string(r.Bytes()) }

// Finished reports whether exactly all the bytes were read.
func (r *Reader) Finished() bool { return !r.Bad && len(r.Rest) == 0 }
