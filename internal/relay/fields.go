package relay

import (
	"encoding/binary"
	"time"
)

var le = binary.LittleEndian

func appendField[T string | []byte](dst []byte, field T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(field))), field...)
}

// appendTime appends t as its distance from base.
func appendTime(dst []byte, t, base time.Time) []byte {
	dst = binary.AppendVarint(dst, t.Unix()-base.Unix())
	return binary.AppendVarint(dst, int64(t.Nanosecond()-base.Nanosecond()))
}

var epoch = time.Unix(0, 0).UTC()

// fields reads values off bytes. Once bad is set, its results mean nothing.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) take(n uint64) []byte {
	if n > uint64(len(f.rest)) {
		f.bad = true
		return nil
	}
	taken := f.rest[:n:n]
	f.rest = f.rest[n:]
	return taken
}

func (f *fields) uvarint() uint64 {
	value, size := binary.Uvarint(f.rest)
	f.bad = f.bad || size <= 0
	f.rest = f.rest[max(size, 0):]
	return value
}

func (f *fields) varint() int64 {
	zigzag := f.uvarint()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

func (f *fields) field() []byte { return f.take(f.uvarint()) }

func (f *fields) text() string { return string(f.field()) }

func (f *fields) time(base time.Time) time.Time {
	seconds := base.Unix() + f.varint()
	nanos := int64(base.Nanosecond()) + f.varint()
	f.bad = f.bad || nanos < 0 || nanos >= int64(time.Second)
	return time.Unix(seconds, nanos).UTC()
}

// finished reports whether exactly all the bytes were read.
func (f *fields) finished() bool { return !f.bad && len(f.rest) == 0 }
