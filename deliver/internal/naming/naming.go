// Package naming sees that different bytes never reach one place under one name.
//
// A batch is named by its range and tag, which say nothing of its bytes: those also depend on the
// destination's filter, schema and encoding, and on the version of this program. So the plain name
// belongs to the first bytes that are sent under it, and any others get their digest added to the
// tag. Where it is not known whether a name was used, the digest is added too: at worst that
// repeats entries, while a shared name has a receiver overwrite or drop them.
//
// One destination owns a place's plain names, and its cursor holds the claims on them.
package naming

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/progress"
)

const (
	digestSize = 12
	// spareClaims is how many are kept beyond those of the window: enough for a batch to be halved down to one entry.
	spareClaims = 16
)

// Digest is the SHA-256 of a batch's body.
type Digest = [sha256.Size]byte

// ByContent returns b under a name that only its bytes can have, and whether that is a new name.
func ByContent(b *wire.Batch, digest Digest) (named *wire.Batch, renamed bool) {
	suffix := fmt.Sprintf("sha256-%x", digest[:digestSize])
	if strings.HasSuffix(b.Tag, suffix) {
		return b, false
	}
	copied := *b
	copied.Tag = strings.TrimPrefix(b.Tag+"-"+suffix, "-")
	return &copied, true
}

// Claim reports whether b may have its plain name. It may be sent under that name only once the
// names are saved, if they have changed. The cursor is at settled, and the window has so many batches.
func Claim(names *progress.Names, b *wire.Batch, digest Digest, settled uint64, window int) (owns, changed bool) {
	name := sha256.Sum256([]byte(b.Key()))
	claim := progress.Claim{Name: name[:digestSize], Body: digest[:digestSize], Last: b.Last}
	// The cursor goes back only for a replay, which has names of its own.
	claims := slices.DeleteFunc(slices.Clone(names.Claims), func(c progress.Claim) bool { return c.Last <= settled })
	if i := slices.IndexFunc(claims, func(c progress.Claim) bool { return bytes.Equal(c.Name, claim.Name) }); i >= 0 {
		held := claims[i]
		names.Claims = append(slices.Delete(claims, i, i+1), held)
		return bytes.Equal(held.Body, claim.Body), false
	}
	if names.Place == "" || b.Last <= names.Floor {
		return false, false
	}
	for len(claims) >= window+spareClaims {
		names.Floor, claims = max(names.Floor, claims[0].Last), claims[1:]
	}
	claims = append(claims, claim)
	names.Claims = claims
	return true, true
}
