package app

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// A sender's own structures go to destinations as JSON, not as text. These bounds keep one of them
// from making a receiver's parser refuse a whole batch.
const (
	maxMemberBytes = 64 << 10
	maxMemberDepth = 16
)

type object = map[string]any

// decodeMember returns a string, an object, or nil for a member that is absent or null.
func decodeMember(name string, text json.RawMessage) (value any, _ error) {
	if len(text) > maxMemberBytes {
		return nil, fmt.Errorf("%s is above %d bytes: put large data in a field of another name", name, maxMemberBytes)
	}
	if len(text) > 0 {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		if err := decoder.Decode(&value); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	switch value.(type) {
	case nil, string, object:
	default:
		return nil, fmt.Errorf("%s must be a string or an object", name)
	}
	if depth(value) > maxMemberDepth {
		return nil, fmt.Errorf("%s is nested more than %d deep", name, maxMemberDepth)
	}
	return value, nil
}

func depth(value any) (deepest int) {
	switch value := value.(type) {
	case object:
		for _, member := range value {
			deepest = max(deepest, depth(member))
		}
	case []any:
		for _, item := range value {
			deepest = max(deepest, depth(item))
		}
	default:
		return 0
	}
	return deepest + 1
}

// appendValue writes a decoded value as entries need it: on one line, each key once, and with the
// characters that a terminal acts on escaped, not all of which encoding/json does.
func appendValue(dst []byte, value any) []byte {
	switch value := value.(type) {
	case nil:
		return append(dst, "null"...)
	case string:
		return entry.AppendString(dst, value)
	case object:
		dst = append(dst, '{')
		for i, key := range slices.Sorted(maps.Keys(value)) {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendValue(append(entry.AppendString(dst, key), ':'), value[key])
		}
		return append(dst, '}')
	case []any:
		dst = append(dst, '[')
		for i, item := range value {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = appendValue(dst, item)
		}
		return append(dst, ']')
	}
	return fmt.Append(dst, value) // a json.Number or a bool
}
