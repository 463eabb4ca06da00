package deliver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/bulk"
	"github.com/auditfwd/auditfwd/deliver/internal/kafka"
	"github.com/auditfwd/auditfwd/deliver/internal/s3"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// readers has the types of destination that can say what they hold.
var readers = map[config.DestinationType]wire.ReadBack{
	config.Elasticsearch: bulk.ReadBack,
	config.OpenSearch:    bulk.ReadBack,
	config.S3:            s3.ReadBack,
	config.Kafka:         kafka.ReadBack,
}

// ReadBack gives read all that an elasticsearch, opensearch, s3 or kafka destination holds, one part
// after another. A part is lines of entries, and may be compressed with gzip or zstd. The
// destination's defaults must have been applied. Warn is told what else bears on the result.
//
// After an error the parts so far are not all there is. For another type it is errors.ErrUnsupported.
func ReadBack(ctx context.Context, d config.Destination, read func(name string, part io.Reader) error, warn func(string)) error {
	readBack, ok := readers[d.Type]
	if !ok {
		return fmt.Errorf("reading back the type %q: %w", d.Type, errors.ErrUnsupported)
	}
	return readBack(ctx, d, func(name string, part []byte) error { return read(name, bytes.NewReader(part)) }, warn)
}
