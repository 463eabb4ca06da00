package documents

import (
	"bytes"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// isFlat reports whether an object is an entry as VictoriaLogs returns it: with dots in place of
// nesting, and every value a string.
func isFlat(t Tree) bool {
	for field := range t.Each {
		if !field.Is('"') {
			return false
		}
	}
	return t.Get("auditfwd.node_id") != nil || t.Get("node_id") != nil
}

// isMissingMessage is true of what VictoriaLogs puts in place of an empty message.
func isMissingMessage(message Tree) bool {
	return bytes.HasPrefix(message.Text(), []byte("missing _msg field"))
}

// unflatten nests a flat entry again. Its values stay strings.
func unflatten(t Tree) []byte {
	type field struct {
		path  []string
		value []byte
	}
	timeField, rawField := "timestamp", "raw"
	if t.Get("auditfwd.node_id") != nil {
		timeField, rawField = "@timestamp", "event.original"
	}
	// The store renames the fields that it was told are the time and the message, and else makes its own.
	renamed := map[string]string{"_time": timeField, "_msg": rawField, "_stream": "", "_stream_id": ""}
	if t.Get(timeField) != nil {
		renamed["_time"] = ""
	}
	if isMissingMessage(t.Get("_msg")) {
		renamed["_msg"] = ""
	}
	var fields []field
	for f := range t.Each {
		name, isRenamed := renamed[string(f.Name())]
		if !isRenamed {
			name = string(f.Name())
		}
		if name != "" || !isRenamed {
			fields = append(fields, field{strings.SplitN(name, ".", keptDepth), f.JSON()})
		}
	}
	slices.SortStableFunc(fields, func(a, b field) int { return slices.Compare(a.path, b.path) })
	out := []byte{'{'}
	var open []string
	for i, f := range fields {
		parents := f.path[:len(f.path)-1]
		for len(open) > len(parents) || !slices.Equal(open, parents[:len(open)]) {
			out, open = append(out, '}'), open[:len(open)-1]
		}
		if i > 0 {
			out = append(out, ',')
		}
		for _, name := range parents[len(open):] {
			out = append(entry.AppendString(out, name), ":{"...)
		}
		open = parents
		out = append(entry.AppendString(out, f.path[len(parents)]), ':')
		out = append(out, f.value...)
	}
	return append(out, strings.Repeat("}", len(open)+1)...)
}
