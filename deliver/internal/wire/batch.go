package wire

import (
	"cmp"
	"fmt"
	"strconv"
)

// Line returns entry i without its newline.
func (b *Batch) Line(i int) []byte {
	start := 0
	if i > 0 {
		start = b.Items[i-1].End
	}
	return b.Lines[start : b.Items[i].End-1]
}

// ID returns the id of entry i.
func (b *Batch) ID(i int) string {
	if origin := &b.Items[i].Origin; origin.IsRelayed() {
		return origin.ID()
	}
	if id := b.Items[i].OwnID; id != "" {
		return id
	}
	return b.SpoolID + ":" + strconv.FormatUint(b.Items[i].Seq, 10)
}

// NodeOf returns the node that made entry i.
func (b *Batch) NodeOf(i int) string { return cmp.Or(b.Items[i].Origin.NodeID, b.NodeID) }

// Key names the batch among all that one destination receives, from any node.
func (b *Batch) Key() string {
	key := fmt.Sprintf("%s:%d-%d", b.SpoolID, b.First, b.Last)
	if b.Tag != "" {
		key += ":" + b.Tag
	}
	return key
}

// Recovering calls a sender, and turns its panic into an error. An embedder's reporter is one too.
func Recovering(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return call()
}
