package chain

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/internal/health"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// latestVersion adds the members from NodeID to Sources. The context is the same for every version.
	latestVersion     = 2
	checkpointContext = "auditfwd checkpoint v1\n"
	signatureMember   = `,"signature":"`
	// maxKnownLinks bounds a Verifier's memory.
	maxKnownLinks = 1 << 17
)

// Checkpoint closes an epoch. Its entry has the id SpoolID:Last+1, and belongs to no epoch.
// An epoch with no entries has Last = First-1.
type Checkpoint struct {
	Version int    `json:"version"`
	KeyID   string `json:"key_id"` // of the first key
	Epoch   uint32 `json:"epoch"`
	SpoolID string `json:"spool_id"`
	First   uint64 `json:"first_seq"`
	Last    uint64 `json:"last_seq"`
	// Earlier is the start of the range, in order, if the spool was copied while the epoch was open.
	Earlier  []Part    `json:"earlier,omitempty"`
	Chain    string    `json:"chain"`
	Time     time.Time `json:"time"`
	Interval float64   `json:"interval_seconds"`

	NodeID string `json:"node_id,omitempty"`
	// Previous is the Digest of the checkpoint before, and Opened its time. They are absent if there is
	// none, if it had version 1, or if damage has taken the spool's memory of it.
	Previous string    `json:"previous,omitempty"`
	Opened   time.Time `json:"opened,omitzero"`
	// Earliest and Latest bound the entries' observed_at, which need not lie between Opened and Time.
	Earliest time.Time `json:"earliest,omitzero"`
	Latest   time.Time `json:"latest,omitzero"`
	// By is the run that made the checkpoint, from which all other fields of its entry follow.
	By      entry.Self      `json:"by,omitzero"`
	Sources []health.Source `json:"sources,omitempty"`

	NextKey []byte `json:"next_key"`
	Path    []byte `json:"path"`
}

// Digest names a checkpoint by its text.
func Digest(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:])
}

// Part is the entries of an epoch, up to Last, that have another spool id than its checkpoint.
type Part struct {
	SpoolID string `json:"spool_id"`
	Last    uint64 `json:"last_seq"`
}

// Sign returns the text of c as the checkpoint of k's epoch. It sets what c says of keys and epochs,
// and the version: 1 for a checkpoint that does not say who made it.
func (k *Key) Sign(c Checkpoint) []byte {
	c.Version = latestVersion
	if c.By == (entry.Self{}) {
		c.Version = 1
	}
	c.KeyID, c.Epoch = KeyID(k.First()), k.Epoch()
	c.NextKey, c.Path = k.next(), k.path()
	for _, t := range []*time.Time{&c.Time, &c.Opened, &c.Earliest, &c.Latest} {
		*t = entry.ClampTime(*t)
	}
	text, err := json.Marshal(c)
	if err != nil {
		panic("BUG: a checkpoint with clamped times did not marshal: " + err.Error())
	}
	text = text[:len(text)-1]
	signature := k.sign(slices.Concat([]byte(checkpointContext), text))
	return append(base64.StdEncoding.AppendEncode(append(text, signatureMember...), signature), `"}`...)
}

// Verifier checks checkpoints against first keys. It is for one goroutine.
type Verifier struct {
	keys map[string]ed25519.PublicKey
	// known has the digests of links that hold, since neighbouring checkpoints share most of theirs.
	known map[[sha256.Size]byte]bool
}

// NewVerifier returns a verifier that trusts the given first keys.
func NewVerifier(keys []ed25519.PublicKey) *Verifier {
	v := &Verifier{keys: map[string]ed25519.PublicKey{}, known: map[[sha256.Size]byte]bool{}}
	for _, key := range keys {
		v.keys[KeyID(key)] = key
	}
	return v
}

// Open returns the checkpoint in text, if the key of the epoch that it names has signed it.
func (v *Verifier) Open(text []byte) (Checkpoint, error) {
	var c Checkpoint
	signed, rest, _ := bytes.Cut(text, []byte(signatureMember))
	encoded, closed := bytes.CutSuffix(rest, []byte(`"}`))
	signature, err := base64.StdEncoding.Strict().AppendDecode(nil, encoded)
	if err != nil || !closed || json.Unmarshal(slices.Concat(signed, []byte("}")), &c) != nil {
		return Checkpoint{}, errors.New("it cannot be read")
	}
	if c.Version < 1 || c.Version > latestVersion {
		return Checkpoint{}, fmt.Errorf("%w: it claims version %d; if it is genuine, use a newer auditfwd", errors.ErrUnsupported, c.Version)
	}
	first, ok := v.keys[c.KeyID]
	if !ok {
		return Checkpoint{}, fmt.Errorf("it names the key %.16q, which was not given", c.KeyID)
	}
	key, ok := v.follow(first, c.Epoch, c.Path)
	if !ok || !ed25519.Verify(key, slices.Concat([]byte(checkpointContext), signed), signature) {
		return Checkpoint{}, errors.New("it was not signed by the key of its epoch")
	}
	if !c.isOrdered() {
		return Checkpoint{}, errors.New("its range contradicts itself")
	}
	return c, nil
}

// follow returns the key at the end of a path. The epoch alone decides which links that must have, so
// no key can vouch for an epoch before its own.
func (v *Verifier) follow(key ed25519.PublicKey, epoch uint32, path []byte) (ed25519.PublicKey, bool) {
	if len(path) != linkSize*bits.OnesCount32(epoch) {
		return nil, false
	}
	var reached uint32
	for link := range slices.Chunk(path, linkSize) {
		reached |= 1 << (bits.Len32(epoch^reached) - 1)
		child, signature := link[:ed25519.PublicKeySize], link[ed25519.PublicKeySize:]
		message := linkMessage(reached, child)
		digest := sha256.Sum256(slices.Concat(key, message, signature))
		if !v.known[digest] && !ed25519.Verify(key, message, signature) {
			return nil, false
		}
		if len(v.known) >= maxKnownLinks {
			clear(v.known)
		}
		v.known[digest], key = true, child
	}
	return key, true
}

func (c *Checkpoint) isOrdered() bool {
	next := c.First
	for _, part := range c.Earlier {
		if part.Last < next || part.Last > c.Last {
			return false
		}
		next = part.Last + 1
	}
	isIdle := c.Version > 1 && c.First == c.Last+1
	return 0 < c.First && (c.First <= c.Last || isIdle) && c.Last < 1<<63
}
