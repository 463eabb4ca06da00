// Package relay is the format in which a node sends entries to a hub. docs/relay-format.md has the bytes.
//
// A node turns a run of entries into a Frame, with a Builder. A request is a Header and
// any number of frames. A hub decodes one frame at a time, and trusts nothing in it.
//
// Decoding never runs a mapping, so the two ends need not have the same ones. Every stored field
// travels. Where one repeats the source's text, an operator says so in fewer bytes, and the encoder
// uses an operator only where that gives back the very same bytes. The operators are part of the
// format: what they produce must never change.
package relay

import (
	"errors"
	"fmt"
)

// Version is the format's.
const Version = 1

// The headers of a hub's response.
const (
	// AckHeader has the digest of the request's last frame, which is 0 if it has none.
	AckHeader = "Auditfwd-Ack"
	// AcceptedHeader has the number of entries, from the first, that a hub committed of a request that it refused.
	AcceptedHeader = "Auditfwd-Accepted"
	// MappingHeader has the number of the hub's latest mapping, when a frame needs a later one.
	MappingHeader = "Auditfwd-Mapping"
)

const (
	// FrameSize is the size of entries at which a frame ends. One larger entry has a frame to itself.
	FrameSize = 4 << 20
	// MaxEntries bounds a frame.
	MaxEntries = 1 << 14
	// MaxHops is how many hubs an entry may leave.
	MaxHops = 8
	// MaxNodeID is in bytes.
	MaxNodeID = 255
	// Remembered is how many digests a hub keeps for each sender, and so how many resends a header may list.
	Remembered = 32

	spoolIDSize = 16
)

var (
	// ErrCorrupt marks bytes that no encoder wrote.
	ErrCorrupt = errors.New("the body is corrupt")
	// ErrVersion marks a body in another format, or another version of this one.
	ErrVersion = errors.New("unknown format")
	// ErrTooLarge marks a frame above the decoder's limit.
	ErrTooLarge = errors.New("a frame is too large")
	// ErrInvalid marks an entry that is well encoded, but would break a document.
	ErrInvalid = errors.New("an entry is invalid")
	// ErrHistory marks a frame that continues a history which the decoder was not given.
	ErrHistory = errors.New("the frame continues a history that this hub lacks")
)

func corrupt(what string) error { return fmt.Errorf("%w: %s", ErrCorrupt, what) }
