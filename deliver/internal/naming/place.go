package naming

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/auditfwd/auditfwd/deliver/internal/durable"
	"github.com/auditfwd/auditfwd/internal/progress"
	"github.com/auditfwd/auditfwd/spool"
)

// Own returns the names with which a destination becomes, or stays, the owner of a place. saved is what its cursor has.
//
// An empty file in the spool's directory marks each place that has had names. It outlives cursors, so
// a new owner knows that the names of the entries so far may have been used.
func Own(sp *spool.Spool, place string, saved progress.Names) (progress.Names, error) {
	next := sp.Info().Next
	stream := sp.StreamOf(next)
	path := filepath.Join(sp.Dir(), fmt.Sprintf("names-%.8x", sha256.Sum256([]byte(stream.ID+" "+place))))
	names := progress.Names{Place: fmt.Sprintf("%.8x", sha256.Sum256([]byte(place))), Floor: next - 1}
	content, err := os.ReadFile(path)
	isNew := errors.Is(err, fs.ErrNotExist)
	switch {
	case saved.Place == names.Place && len(content) == 0:
		names = saved
	case isNew:
		names.Floor = 0
	default:
		readLedger(content, &names)
	}
	if isNew || len(content) > 0 {
		err = durable.WriteFile(path, nil)
	}
	if err != nil {
		return progress.Names{}, err
	}
	// Entries of an earlier id came with a copy of the spool, and its original may have sent them since.
	names.Floor = max(names.Floor, max(stream.First, 1)-1)
	return names, nil
}

// readLedger takes the claims from a file that holds them itself, as it did before cursors had names.
// It has the 128 that end last, and so every name that it lacks ends no later than all of those.
func readLedger(content []byte, names *progress.Names) {
	var ledger [128]struct {
		Name, Body [digestSize]byte
		End        uint64 // 0 in a free slot
	}
	if _, err := binary.Decode(content, binary.BigEndian, &ledger); err != nil {
		return
	}
	for i := range ledger {
		held := &ledger[i]
		last := max(held.End, 1) - 1
		names.Floor = min(names.Floor, last)
		if held.End > 0 {
			names.Claims = append(names.Claims, progress.Claim{Name: held.Name[:], Body: held.Body[:], Last: last})
		}
	}
}
