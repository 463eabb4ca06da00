// Package schema writes entries in each set of fields that a destination can ask for. A schema is
// one file, and one line in encoders.
package schema

import (
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/logrecord"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// OTLP is the fields of a LogRecord in protobuf. No configuration names it.
const OTLP config.Schema = "otlp"

// Origin is what a schema may say about an entry beyond the entry itself.
type Origin struct {
	SpoolID, NodeID string
	// OwnID is the id of an entry that has no sequence number.
	OwnID string
	// Ahead marks a copy that is sent ahead of its turn.
	Ahead bool
}

// encoder is one schema.
type encoder interface {
	// appendEntry appends e with no newline. Equal arguments give equal bytes.
	appendEntry(dst []byte, e *entry.Entry, origin Origin) []byte
}

var encoders = map[config.Schema]encoder{
	config.SchemaPlexd:      plexd{},
	config.SchemaFull:       full{},
	config.SchemaPlexsphere: plexsphere{},
	config.SchemaECS:        elasticCommon{},
	config.SchemaRaw:        raw{},
	RawObjects:              raw{objectsOnly: true},
}

// Append appends e with no newline after it, and as one JSON object unless the schema is raw or OTLP.
// Settings that name no schema, as an embedder's may, get plexd's.
func Append(dst []byte, kind config.Schema, e *entry.Entry, origin Origin) []byte {
	if e.Origin.IsRelayed() {
		return appendRelayed(dst, kind, e, origin)
	}
	if kind == OTLP {
		return appendRecord(dst, e, origin)
	}
	schema, ok := encoders[kind]
	if !ok {
		schema = plexd{}
	}
	start := len(dst)
	dst = schema.appendEntry(dst, e, origin)
	if dst[start] != '{' {
		return dst // a source's own text, which raw has checked
	}
	// Some fields are copied as the JSON that a source, or an earlier version, made of them.
	if escaped := entry.EscapeHidden(dst[start:]); len(escaped) > len(dst)-start {
		return append(dst[:start], escaped...)
	}
	return dst
}

func appendRecord(dst []byte, e *entry.Entry, origin Origin, omitted ...string) []byte {
	dst = logrecord.Append(dst, e, origin.SpoolID, origin.OwnID, omitted...)
	if origin.Ahead {
		dst = logrecord.AppendAhead(dst)
	}
	return dst
}
