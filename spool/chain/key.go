package chain

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/bits"
	"slices"
)

const (
	seedContext = "auditfwd epoch seed v1\n"
	linkContext = "auditfwd epoch key v1\n"

	epochBits = 32
	linkSize  = ed25519.PublicKeySize + ed25519.SignatureSize
)

// Key signs the open epoch and can become the key of any later one, but of no earlier one.
type Key struct{ stored storedKey }

type storedKey struct {
	Epoch uint32
	First [ed25519.PublicKeySize]byte
	Seed  [ed25519.SeedSize]byte
	Slots [epochBits]slot
}

type slot struct {
	Key       [32]byte // a public key or a seed
	Signature [ed25519.SignatureSize]byte
}

// KeyID is a short name for a first key.
func KeyID(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:8])
}

// NewKey returns the key of epoch 0 for a random seed.
func NewKey(seed [ed25519.SeedSize]byte) *Key {
	k := &Key{storedKey{First: publicKey(&seed), Seed: seed}}
	k.makeChildren(epochBits)
	return k
}

// ParseKey reads what Bytes returned.
func ParseKey(data []byte) (*Key, error) {
	var k Key
	if n, err := binary.Decode(data, be, &k.stored); err != nil || n != len(data) {
		return nil, fmt.Errorf("an epoch key has %d bytes, not %d", binary.Size(k.stored), len(data))
	}
	return &k, nil
}

// Bytes returns the key with its secrets. Their length is always the same.
func (k *Key) Bytes() []byte {
	data, _ := binary.Append(nil, be, &k.stored) // its size is fixed
	return data
}

// Epoch is the one that k signs.
func (k *Key) Epoch() uint32 { return k.stored.Epoch }

// First returns the public key of epoch 0.
func (k *Key) First() ed25519.PublicKey { return slices.Clone(k.stored.First[:]) }

// Advance makes k the key of the given epoch, if that is later, and overwrites the seeds before it.
func (k *Key) Advance(epoch uint32) {
	for s := &k.stored; s.Epoch < epoch; {
		bit := bits.Len32(s.Epoch^epoch) - 1
		s.Epoch, s.Seed = (s.Epoch>>bit|1)<<bit, s.Slots[bit].Key
		s.Slots[bit].Key = publicKey(&s.Seed)
		k.makeChildren(bit)
	}
}

// makeChildren fills the slots below the epoch's lowest set bit.
func (k *Key) makeChildren(count int) {
	s := &k.stored
	for bit := range count {
		epoch, child := s.Epoch|1<<bit, &s.Slots[bit]
		input := slices.Concat([]byte(seedContext), be.AppendUint32(nil, epoch), s.Seed[:])
		child.Key = sha256.Sum256(input)
		clear(input)
		public := publicKey(&child.Key)
		copy(child.Signature[:], k.sign(linkMessage(epoch, public[:])))
	}
}

func (k *Key) sign(message []byte) []byte {
	private := ed25519.NewKeyFromSeed(k.stored.Seed[:])
	defer clear(private)
	return ed25519.Sign(private, message)
}

func (k *Key) path() []byte {
	path := []byte{}
	for bit, link := range slices.Backward(k.stored.Slots[:]) {
		if k.stored.Epoch>>bit&1 == 1 {
			path = append(append(path, link.Key[:]...), link.Signature[:]...)
		}
	}
	return path
}

// next returns the public key of the next epoch, whose slot is that of the lowest clear bit.
func (k *Key) next() []byte {
	public := publicKey(&k.stored.Slots[bits.TrailingZeros32(^k.stored.Epoch)%epochBits].Key)
	return public[:]
}

func publicKey(seed *[ed25519.SeedSize]byte) [ed25519.PublicKeySize]byte {
	private := ed25519.NewKeyFromSeed(seed[:])
	defer clear(private)
	return [ed25519.PublicKeySize]byte(private[ed25519.SeedSize:])
}

func linkMessage(epoch uint32, public []byte) []byte {
	return append(be.AppendUint32([]byte(linkContext), epoch), public...)
}
