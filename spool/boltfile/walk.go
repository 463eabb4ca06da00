package boltfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
)

// Version 2 of bbolt's file format, on a little-endian machine.
const (
	boltMagic      = 0xED0CDAED
	pageHeaderSize = 16 // id u64, flags u16, count u16, overflow u32
	elementSize    = 16 // branch: pos u32, ksize u32, page u64; leaf: flags u32, pos u32, ksize u32, vsize u32
	bucketSize     = 16 // root page u64, or 0 with the page inline after it; sequence u64
	metaSize       = 64 // magic u32, ..., root page u64 at 16, ..., txid u64 at 48, FNV-1a u64 at 56
	branchPage     = 0x01
	leafPage       = 0x02
	bucketElement  = 0x01
	maxDepth       = 32
)

// ErrMetaDamaged means that a meta page is unreadable, so the last transaction may be missing from
// what Walk found.
var ErrMetaDamaged = fmt.Errorf("%w meta page", ErrDamaged)

var le = binary.LittleEndian

// Walk returns the place of every value, in every bucket, as of the last transaction of a file of
// the given size. With an error that wraps ErrDamaged, it returns those that it could reach. It
// does not read the values.
func Walk(file io.ReaderAt, size int64) ([]Value, error) {
	w := walker{file: file, size: size, seen: map[int64]bool{}}
	root, metaErr := w.root()
	if root != 0 {
		w.numberedPage(root, 0)
	}
	if w.failure != nil {
		return nil, w.failure
	}
	return w.values, errors.Join(metaErr, w.damage)
}

type walker struct {
	file    io.ReaderAt
	size    int64
	seen    map[int64]bool // damage can make a cycle
	values  []Value
	damage  error
	failure error // not the file's fault
}

// read returns at most n bytes, and none if they are unreadable.
func (w *walker) read(offset, n int64) []byte {
	data, err := Value{Offset: offset, Size: max(0, min(n, w.size-offset))}.Read(w.file, nil)
	if err == nil {
		return data
	}
	if !errors.Is(err, ErrDamaged) {
		w.failure = err
	}
	return nil
}

func (w *walker) damaged(offset int64) {
	if w.damage == nil {
		w.damage = fmt.Errorf("%w page %d", ErrDamaged, offset/PageSize)
	}
}

func (w *walker) root() (root uint64, err error) {
	var newest uint64
	for page := range int64(2) {
		meta := w.read(page*PageSize+pageHeaderSize, metaSize)
		if len(meta) < metaSize || le.Uint32(meta) != boltMagic || le.Uint64(meta[56:]) != fnv1a(meta[:56]) {
			err = ErrMetaDamaged
		} else if txid := le.Uint64(meta[48:]); txid >= newest {
			root, newest = le.Uint64(meta[16:]), txid
		}
	}
	return root, err
}

func fnv1a(data []byte) uint64 {
	sum := fnv.New64a()
	sum.Write(data)
	return sum.Sum64()
}

func (w *walker) numberedPage(id uint64, depth int) {
	offset := int64(min(id, uint64(w.size/PageSize+1))) * PageSize
	page := w.read(offset, PageSize)
	if len(page) < pageHeaderSize || le.Uint64(page) != id {
		w.damaged(offset)
		return
	}
	w.page(page, offset, depth)
}

// page visits a page's elements. Its keys and values may overflow, but its elements never do.
func (w *walker) page(page []byte, offset int64, depth int) {
	kind, count := le.Uint16(page[8:]), int(le.Uint16(page[10:]))
	if kind != branchPage && kind != leafPage || pageHeaderSize+count*elementSize > len(page) || depth > maxDepth || w.seen[offset] {
		w.damaged(offset)
		return
	}
	w.seen[offset] = true
	for at := pageHeaderSize; at < pageHeaderSize+count*elementSize; at += elementSize {
		element := page[at:]
		if kind == branchPage {
			w.numberedPage(le.Uint64(element[8:]), depth+1)
			continue
		}
		value := Value{
			Offset: offset + int64(at) + int64(le.Uint32(element[4:])) + int64(le.Uint32(element[8:])),
			Size:   int64(le.Uint32(element[12:])),
		}
		switch {
		case value.Offset+value.Size > w.size:
			w.damaged(offset)
		case le.Uint32(element)&bucketElement != 0:
			w.bucket(value, depth+1)
		default:
			w.values = append(w.values, value)
		}
	}
}

func (w *walker) bucket(value Value, depth int) {
	data := w.read(value.Offset, min(value.Size, PageSize))
	switch {
	case len(data) >= bucketSize && le.Uint64(data) != 0:
		w.numberedPage(le.Uint64(data), depth)
	case len(data) >= bucketSize+pageHeaderSize:
		w.page(data[bucketSize:], value.Offset+bucketSize, depth)
	default:
		w.damaged(value.Offset)
	}
}
