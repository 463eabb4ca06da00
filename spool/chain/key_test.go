package chain

import (
	"bytes"
	"crypto/ed25519"
	"math"
	"slices"
	"testing"
)

func keyAt(epoch uint32) *Key {
	k := NewKey(countingSeed())
	k.Advance(epoch)
	return k
}

func verifier() *Verifier { return NewVerifier([]ed25519.PublicKey{keyAt(0).First()}) }

var oneEntry = Checkpoint{SpoolID: "a", First: 1, Last: 1}

func TestEachCheckpointHoldsAloneAndNamesTheNextKey(t *testing.T) {
	const week = 7 * 24 * 60
	for _, start := range []uint32{0, week, 1<<20 - 3, math.MaxUint32 - 9} {
		k := keyAt(start)
		for range 9 {
			c, err := verifier().Open(k.Sign(oneEntry))
			if err != nil || c.Epoch != k.Epoch() {
				t.Fatalf("epoch %d opens as %d: %v", k.Epoch(), c.Epoch, err)
			}
			if k, err = ParseKey(k.Bytes()); err != nil {
				t.Fatal(err)
			}
			k.Advance(k.Epoch() + 1)
			if next := publicKey(&k.stored.Seed); !bytes.Equal(c.NextKey, next[:]) || *k != *keyAt(k.Epoch()) {
				t.Fatalf("epoch %d has another key than it was given", k.Epoch())
			}
		}
	}
}

func TestAKeyHoldsNoEarlierSeed(t *testing.T) {
	var seeds [][32]byte
	for k := keyAt(0); k.Epoch() < 70; k.Advance(k.Epoch() + 1) {
		held := k.Bytes()
		if i := slices.IndexFunc(seeds, func(seed [32]byte) bool { return bytes.Contains(held, seed[:]) }); i >= 0 {
			t.Fatalf("the key of epoch %d has the seed of epoch %d", k.Epoch(), i)
		}
		seeds = append(seeds, k.stored.Seed)
	}
}

// The thief tries every secret that a key holds, as each earlier epoch, with that epoch's true path and
// with the secret's own.
func TestNoSecretOfAKeySignsAnEarlierEpoch(t *testing.T) {
	const now = 10
	v := verifier()
	for epoch := range uint32(now) {
		for _, later := range []uint32{now, 11, 12, 16, 32} {
			secret := keyAt(later)
			truePath, ownPath := keyAt(epoch), *secret
			truePath.stored.Seed, ownPath.stored.Epoch = secret.stored.Seed, epoch
			for _, forged := range []*Key{truePath, &ownPath} {
				if _, err := v.Open(forged.Sign(oneEntry)); err == nil {
					t.Errorf("the key of epoch %d signed epoch %d", later, epoch)
				}
			}
		}
	}
}

func TestNoByteOfACheckpointCanChange(t *testing.T) {
	v := verifier()
	if _, err := v.Open([]byte(checkpointText)); err != nil {
		t.Fatal(err)
	}
	for i := range len(checkpointText) {
		changed := []byte(checkpointText)
		changed[i] ^= 1
		for _, text := range [][]byte{changed, []byte(checkpointText[:i])} {
			if _, err := v.Open(text); err == nil {
				t.Errorf("this holds: %s", text)
			}
		}
	}
}

func TestASignedRangeMustMakeSense(t *testing.T) {
	for _, c := range []Checkpoint{
		{First: 0, Last: 1}, {First: 2, Last: 1}, {First: 1, Last: math.MaxUint64},
		{First: 5, Last: 9, Earlier: []Part{{Last: 4}}}, {First: 5, Last: 9, Earlier: []Part{{Last: 10}}},
	} {
		if _, err := verifier().Open(keyAt(0).Sign(c)); err == nil {
			t.Errorf("this holds: %+v", c)
		}
	}
}
