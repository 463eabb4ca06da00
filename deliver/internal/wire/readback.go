package wire

import (
	"bytes"
	"context"

	"github.com/auditfwd/auditfwd/config"
)

// ReadBack gives take all that a destination holds, one part at a time, and changes none of it. It
// returns nil only if it has seen that nothing was left out, and take's error as it is. It tells
// warn, in a sentence, what else bears on the result.
type ReadBack func(ctx context.Context, cfg config.Destination, take Take, warn func(string)) error

// Take receives lines of entries, which may be compressed. It must not keep them.
type Take func(name string, part []byte) error

// AppendLine adds a JSON value to a part. In JSON a line break can only be spacing.
func AppendLine(part, value []byte) []byte {
	for piece := range bytes.SplitSeq(value, []byte{'\n'}) {
		part = append(part, piece...)
	}
	return append(part, '\n')
}
