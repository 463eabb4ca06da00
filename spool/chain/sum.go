package chain

import (
	"crypto/sha256"
	"encoding"
	"encoding/hex"
	"hash"
	"unsafe"
)

// Sum is the chain of an epoch's leaves so far: the inner state of one SHA-256, which the standard
// library keeps readable across its versions. Nil is that of no leaves.
type Sum []byte

// resume begins anew from a state that cannot be read. That gives a chain which matches no entries.
func (s Sum) resume() hash.Hash {
	h := sha256.New()
	if len(s) > 0 && h.(encoding.BinaryUnmarshaler).UnmarshalBinary(s) != nil {
		h.Reset()
	}
	return h
}

// With returns the chain after more leaves.
func (s Sum) With(leaves []Leaf) Sum {
	if len(leaves) == 0 {
		return s
	}
	h := s.resume()
	h.Write(unsafe.Slice(&leaves[0][0], len(leaves)*len(Leaf{})))
	state, _ := h.(encoding.BinaryMarshaler).MarshalBinary() // it never fails
	return state
}

// String is the chain as a checkpoint gives it.
func (s Sum) String() string { return hex.EncodeToString(s.resume().Sum(nil)) }
