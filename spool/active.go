package spool

import (
	"encoding/binary"
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

var (
	stateBucket = []byte("state")
	valueKey    = []byte("v")
)

func blockBucket(last uint64) []byte { return binary.BigEndian.AppendUint64(nil, last) }

// change is one transaction on a segment.
type change struct {
	blocks []framedBlock
	state  []byte
}

// fold adds small commits to c, joined into dense blocks.
func (s *Spool) fold(c *change, pieces []piece) {
	for len(pieces) > 0 {
		// The commit that filled the journal would be a poor block by itself, so there is some slack.
		n, heads, texts := 1, len(pieces[0].heads), len(pieces[0].texts)
		for ; n < len(pieces) && pieces[n].first == pieces[n-1].end() && heads+texts+pieces[n].size() <= s.blockSize(dense)*9/8; n++ {
			heads, texts = heads+len(pieces[n].heads), texts+len(pieces[n].texts)
		}
		joined := records{heads: make([]byte, 0, heads), texts: make([]byte, 0, texts)}
		for _, p := range pieces[:n] {
			joined.join(p.records)
		}
		c.blocks, pieces = append(c.blocks, s.codecs.pack(dense, joined).framed(s.id, pieces[0].first)), pieces[n:]
	}
}

func (c *change) apply(tx *bolt.Tx) error {
	for _, b := range c.blocks {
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
