package spool

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// segment is what the spool remembers of one file. The spool's mutex guards its fields.
type segment struct {
	number uint64
	first  uint64
	// size includes journalSize. Only the newest segment has a journal, whose entries end its range.
	size, journalSize int64
	// since is the file's modification time: when it was last written, or became wholly delivered.
	since     time.Time
	delivered bool
}

func (g *segment) name() string { return fmt.Sprintf("%010d-%016d.seg", g.number, g.first) }

func (g *segment) journalName() string { return strings.TrimSuffix(g.name(), ".seg") + journalSuffix }

func parseSegmentName(name string) (*segment, bool) {
	g := new(segment)
	_, err := fmt.Sscanf(name, "%d-%d.seg", &g.number, &g.first)
	return g, err == nil && g.name() == name
}

type blockRef struct {
	span
	boltfile.Value
}

// segmentFile reads a segment without bbolt.
type segmentFile struct {
	*os.File
	id     uint64
	blocks []blockRef // in order of first
	state  *state
	// damage is what was found wrong with the tree or a frame.
	damage  error
	scanned bool
}

func openSegment(path string, id uint64) (*segmentFile, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f := &segmentFile{File: file, id: id}
	if err := f.walk(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return f, nil
}

// walk lists the blocks from their headers, and reads the state.
func (f *segmentFile) walk() error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	values, err := boltfile.Walk(f, info.Size())
	if err != nil && !errors.Is(err, boltfile.ErrDamaged) {
		return err
	}
	f.damage = err
	var buf []byte
	for _, value := range values {
		header := boltfile.Value{Offset: value.Offset, Size: min(value.Size, int64(boltfile.HeaderSize+blockHeaderSize))}
		if buf, err = header.Read(f, buf); err == nil {
			if s, ok := blockSpan(buf[min(len(buf), boltfile.HeaderSize):], f.id); ok {
				f.blocks = append(f.blocks, blockRef{s, value})
				continue
			}
			buf, err = value.Read(f, buf)
		}
		if err != nil && !errors.Is(err, boltfile.ErrDamaged) {
			return err
		}
		if payload, ok := boltfile.Payload(buf); err != nil || !ok || !f.offerState(payload) {
			f.damaged(value)
		}
	}
	if f.state == nil && f.damage == nil {
		f.damage = fmt.Errorf("%w tree: it has no state", boltfile.ErrDamaged)
	}
	f.sortBlocks()
	return nil
}

// scan replaces the list of blocks with every whole one in the file. Some may overlap, since in
// format 1 a merged block leaves its parts behind in free pages.
func (f *segmentFile) scan() error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	var found []blockRef
	err = boltfile.Scan(f, info.Size(), func(value boltfile.Value, payload []byte) {
		if s, ok := blockSpan(payload, f.id); ok {
			found = append(found, blockRef{s, value})
		} else {
			f.offerState(payload)
		}
	})
	if err == nil {
		f.blocks, f.scanned = found, true
		f.sortBlocks()
	}
	return err
}

func (f *segmentFile) offerState(payload []byte) bool {
	st := parseState(payload, f.id)
	if st != nil && (f.state == nil || st.Commit > f.state.Commit) {
		f.state = st
	}
	return st != nil
}

func (f *segmentFile) damaged(value boltfile.Value) {
	if f.damage == nil {
		f.damage = fmt.Errorf("%w frame at byte %d", boltfile.ErrDamaged, value.Offset)
	}
}

func (f *segmentFile) sortBlocks() {
	slices.SortFunc(f.blocks, func(a, b blockRef) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.end, a.end)) })
}

// end is one past the last sequence number in any block, or 0.
func (f *segmentFile) end() (end uint64) {
	for _, b := range f.blocks {
		end = max(end, b.end)
	}
	return end
}

// find returns the index of the block that holds seq, else of the first block after it, else -1.
func (f *segmentFile) find(seq uint64) int {
	return slices.IndexFunc(f.blocks, func(b blockRef) bool { return seq < b.end })
}
