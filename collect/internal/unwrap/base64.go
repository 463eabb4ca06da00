package unwrap

import (
	"bytes"
	"encoding/base64"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
)

// decodeBase64 returns nil unless text is the encoding of what may be an event, as queues carry them.
// Compressed text that is damaged or too long is returned as it is, to be kept as evidence.
func (w *walker) decodeBase64(text []byte) []byte {
	if !slices.ContainsFunc(encodedStarts[:], func(start string) bool { return hasPrefix(text, start) }) {
		return nil
	}
	decoded, err := base64.StdEncoding.AppendDecode(nil, appendUnescaped(nil, text))
	if hasPrefix(text, encodedGzipStart) {
		decoded, err = gunzip(decoded, w.maxDecoded+1)
		if err != nil || len(decoded) > w.maxDecoded {
			return text
		}
	}
	if err != nil || !mayBeEvent(decoded) {
		return nil
	}
	return decoded
}

func gunzip(packed []byte, most int) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, int64(most)))
}
