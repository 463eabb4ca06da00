package naming

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/deliver/internal/durable"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// A ledger's file is one page of claims, each within a sector. Writing one in place is then atomic,
// costs flash a single page, and works on a full disk.
const (
	digestSize = 12
	claimSize  = 2*digestSize + 8
	slots      = 4096 / claimSize
)

// claim gives a name to one body. The zero claim is a free slot.
type claim struct {
	Name, Body [digestSize]byte
	// End is the sequence number after the batch's range.
	End uint64
}

func newClaim(b *wire.Batch, body Digest) claim {
	name := sha256.Sum256([]byte(b.Key()))
	return claim{Name: [digestSize]byte(name[:]), Body: [digestSize]byte(body[:]), End: b.Last + 1}
}

// ledger is the latest claims of one spool id at one place. A new claim replaces the one with the
// lowest End, so every name that was forgotten ends no later than all that are remembered.
type ledger struct {
	path string

	mu     sync.Mutex
	claims []claim // nil until read
}

// claim reports whether c's name belongs to c's body, which is on disk before it says so. With
// knownOnly, a name that is not in the ledger is taken to have been used.
func (l *ledger) claim(c claim, knownOnly bool) (owns bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.read(); err != nil {
		return false, err
	}
	if i := slices.IndexFunc(l.claims, func(held claim) bool { return held.Name == c.Name }); i >= 0 {
		return l.claims[i] == c, nil
	}
	lowest := slices.MinFunc(l.claims, func(a, b claim) int { return cmp.Compare(a.End, b.End) })
	if knownOnly || c.End <= lowest.End {
		return false, nil
	}
	slot := slices.Index(l.claims, lowest)
	if err = l.write(slot, c); err != nil {
		c.Body = [digestSize]byte{} // nobody's, so that a resend gets the name that this attempt does
	}
	l.claims[slot] = c
	return err == nil, err
}

func (l *ledger) read() error {
	if l.claims != nil {
		return nil
	}
	claims := make([]claim, slots)
	data, err := os.ReadFile(l.path)
	if errors.Is(err, fs.ErrNotExist) {
		err = durable.WriteFile(l.path, make([]byte, slots*claimSize))
	} else if err == nil {
		if _, err = binary.Decode(data, binary.BigEndian, claims); err != nil {
			err = &fs.PathError{Op: "read", Path: l.path, Err: errors.New("it is cut short; remove it")}
		}
	}
	if err == nil {
		l.claims = claims
	}
	return err
}

func (l *ledger) write(slot int, c claim) error {
	data, err := binary.Append(nil, binary.BigEndian, c)
	if err != nil {
		return err
	}
	f, err := os.OpenFile(l.path, os.O_WRONLY|unix.O_DSYNC, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, int64(slot*claimSize))
	return errors.Join(err, f.Close())
}
