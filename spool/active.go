package spool

import (
	"encoding/binary"
	"errors"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// maxSmallBlocks is how many small blocks may gather before they are merged. Fewer would recompress
// more often; more would leave more free pages in the file.
const maxSmallBlocks = 24

var (
	stateBucket = []byte("state")
	valueKey    = []byte("v")
)

func blockBucket(last uint64) []byte { return binary.BigEndian.AppendUint64(nil, last) }

// block is records on their way to the disk.
type block struct {
	count  int
	packed []byte
	// records is kept only in a block that is small enough to merge.
	records []byte
}

// tail is the small blocks at the end of the segment that is being written.
type tail struct {
	spans   []span
	records []byte
	packed  int // their size in the file
}

// change is one transaction on a segment.
type change struct {
	remove []span
	add    []framedBlock
	state  []byte
}

type framedBlock struct {
	span
	frame []byte
}

// appendBlock adds b to the change as the entries from first on. If b is small, it may be merged
// with the tail, which is updated as if the change had been made.
func (s *Spool) appendBlock(c *change, first uint64, b block) {
	t, whole := &s.tail, span{first, first + uint64(b.count)}
	if b.records == nil {
		*t = tail{records: t.records[:0]}
		c.add = append(c.add, framedBlock{whole, blockFrame(s.id, whole, b.packed)})
		return
	}
	t.records = append(t.records, b.records...)
	filled := len(t.records) >= s.blockSize/2
	if len(t.spans) >= maxSmallBlocks || filled && len(t.spans) > 0 {
		whole.first, b.packed = t.spans[0].first, s.encoder().EncodeAll(t.records, nil)
		c.add = slices.DeleteFunc(c.add, func(b framedBlock) bool { return b.first >= whole.first })
		c.remove = append(c.remove, t.spans...)
		t.spans, t.packed = nil, 0
	}
	c.add = append(c.add, framedBlock{whole, blockFrame(s.id, whole, b.packed)})
	t.spans, t.packed = append(t.spans, whole), t.packed+len(b.packed)
	if filled {
		*t = tail{records: t.records[:0]}
	}
}

func (c *change) apply(tx *bolt.Tx) error {
	for _, s := range c.remove {
		// A block that came and was merged within this change never reached the file.
		if name := blockBucket(s.end - 1); tx.Bucket(name) != nil {
			if err := tx.DeleteBucket(name); err != nil {
				return err
			}
		}
	}
	for _, b := range c.add {
		if err := put(tx, blockBucket(b.end-1), b.frame); err != nil {
			return err
		}
	}
	return put(tx, stateBucket, c.state)
}

func put(tx *bolt.Tx, name, frame []byte) error {
	bucket, err := tx.CreateBucketIfNotExists(name)
	if err != nil {
		return err
	}
	return bucket.Put(valueKey, frame)
}

var errLarge = errors.New("the block is above the limit")

// readActive copies the frame of the block that holds seq out of the segment that is being written.
func readActive(file *boltfile.File, seq uint64, buf []byte, limit int) ([]byte, error) {
	err := file.View(func(tx *bolt.Tx) error {
		name, _ := tx.Cursor().Seek(blockBucket(seq))
		bucket := tx.Bucket(name)
		if bucket == nil {
			return errors.New("no such block")
		}
		frame := bucket.Get(valueKey)
		if len(frame) > limit {
			return errLarge
		}
		buf = append(buf[:0], frame...)
		return nil
	})
	return buf, err
}
