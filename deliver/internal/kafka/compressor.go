package kafka

import (
	"bytes"
	"sync/atomic"

	"github.com/klauspost/compress/zstd"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
)

// codecs has the fast and the best level of each compression.
var codecs = map[config.Compression][2]kgo.CompressionCodec{
	config.CompressionGzip:   {kgo.GzipCompression().WithLevel(1), kgo.GzipCompression().WithLevel(pack.BestGzipLevel)},
	config.CompressionZstd:   {kgo.ZstdCompression(), kgo.ZstdCompression().WithLevel(int(zstd.SpeedBetterCompression))},
	config.CompressionSnappy: {kgo.SnappyCompression(), kgo.SnappyCompression()},
	config.CompressionLZ4:    {kgo.Lz4Compression(), kgo.Lz4Compression()},
}

// compressor lets the level change from one batch to the next, which the client's own does not.
type compressor struct {
	best   atomic.Bool
	levels [2]kgo.Compressor // nil without compression
}

func newCompressor(compression config.Compression) *compressor {
	c := new(compressor)
	for i, codec := range codecs[compression] {
		c.levels[i], _ = kgo.DefaultCompressor(codec) // it fails only for a codec that is not its own
	}
	return c
}

// Compress implements kgo.Compressor.
func (c *compressor) Compress(dst *bytes.Buffer, src []byte, flags ...kgo.CompressFlag) ([]byte, kgo.CompressionCodecType) {
	level := c.levels[0]
	if c.best.Load() {
		level = c.levels[1]
	}
	if level == nil {
		return src, kgo.CodecNone
	}
	return level.Compress(dst, src, flags...)
}
