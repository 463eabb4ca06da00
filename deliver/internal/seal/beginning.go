package seal

import (
	"cmp"
	"encoding/json"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/deliver/internal/durable"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// beginning is what every seal of a stream says of its start. A stream is named "SPOOL_ID:KEY_ID".
type beginning struct {
	Origin  uint64 `json:"origin_seq"`
	Follows *Range `json:"follows,omitempty"`
}

// UnmarshalJSON also reads the bare origin that a spool of format 1 has.
func (b *beginning) UnmarshalJSON(data []byte) error {
	type fields beginning
	if json.Unmarshal(data, &b.Origin) == nil {
		return nil
	}
	return json.Unmarshal(data, (*fields)(b))
}

// begin returns the beginnings in the file at path. If the stream is not among them, b begins it.
func begin(path, stream string, b *wire.Batch) (map[string]beginning, error) {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	// A reader takes the lowest origin that it meets, so a damaged file may simply start again.
	var beginnings map[string]beginning
	if json.Unmarshal(data, &beginnings) != nil || beginnings == nil {
		beginnings = map[string]beginning{}
	}
	if _, known := beginnings[stream]; known {
		return beginnings, nil
	}
	beginnings[stream] = beginning{Origin: b.First, Follows: sealedBefore(b, beginnings)}
	if data, err = json.Marshal(beginnings); err == nil {
		err = durable.WriteFile(path, data)
	}
	if err != nil {
		return nil, err
	}
	return beginnings, nil
}

// sealedBefore returns what the destination had been sent when b began a stream: under an earlier
// key, or else under the id that the spool had before it was copied.
func sealedBefore(b *wire.Batch, beginnings map[string]beginning) *Range {
	origins := map[string]uint64{} // by spool id
	for stream, start := range beginnings {
		id, _, _ := strings.Cut(stream, ":")
		if origin, known := origins[id]; start.Origin <= b.Covered && (!known || start.Origin < origin) {
			origins[id] = start.Origin
		}
	}
	candidates := []string{b.SpoolID}
	if b.CopiedFrom != "" {
		// The id before may have sent nothing, and then it is the latest that did.
		latestFirst := slices.SortedFunc(maps.Keys(origins), func(a, b string) int { return cmp.Compare(origins[b], origins[a]) })
		candidates = slices.Concat(candidates, []string{b.CopiedFrom}, latestFirst)
	}
	for _, id := range candidates {
		if origin, sealed := origins[id]; sealed {
			return &Range{SpoolID: id, First: origin, Last: b.Covered}
		}
	}
	return nil
}
