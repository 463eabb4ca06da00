// Package schema writes entries as JSON, in each set of fields that a destination can ask for.
package schema

import (
	"encoding/base64"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// Version is the value of the full schema's "schema" field.
const Version = "auditfwd/v1"

// Origin is what the full schema says about an entry beyond the entry itself.
type Origin struct {
	SpoolID, NodeID string
	// OwnID is the id of an entry that has no sequence number.
	OwnID string
}

// Append appends e as one JSON object, with no newline.
func Append(dst []byte, kind config.Schema, e *entry.Entry, origin Origin) []byte {
	if kind == config.SchemaPlexsphere {
		return AppendPlexsphere(dst, e)
	}
	dst = appendTime(append(dst, `{"timestamp":`...), e.Timestamp)
	dst = entry.AppendString(append(dst, `,"source":`...), e.Source)
	dst = entry.AppendString(append(dst, `,"event_type":`...), e.EventType)
	dst = append(append(dst, `,"subject":`...), e.Subject...)
	dst = append(append(dst, `,"object":`...), e.Object...)
	dst = entry.AppendString(append(dst, `,"action":`...), e.Action)
	dst = entry.AppendString(append(dst, `,"result":`...), e.Result)
	dst = entry.AppendString(append(dst, `,"hostname":`...), e.Hostname)
	dst, exact := entry.AppendBytes(append(dst, `,"raw":`...), e.Raw)
	if kind == config.SchemaFull {
		dst = appendFull(dst, e, origin, exact)
	}
	return append(dst, '}')
}

func appendFull(dst []byte, e *entry.Entry, origin Origin, rawIsExact bool) []byte {
	dst = append(dst, `,"schema":"`+Version+`","id":`...)
	if e.Seq == 0 {
		dst = entry.AppendString(dst, origin.OwnID)
	} else {
		dst = strconv.AppendUint(append(append(append(dst, '"'), origin.SpoolID...), ':'), e.Seq, 10)
		dst = strconv.AppendUint(append(dst, `","seq":`...), e.Seq, 10)
	}
	dst = entry.AppendString(append(dst, `,"node_id":`...), origin.NodeID)
	dst = appendTime(append(dst, `,"observed_at":`...), e.ObservedAt)
	dst = entry.AppendString(append(dst, `,"outcome":`...), string(e.Outcome))
	if e.Operation != "" {
		dst = entry.AppendString(append(dst, `,"operation":`...), e.Operation)
	}
	if e.Category != "" {
		dst = entry.AppendString(append(dst, `,"category":`...), e.Category)
	}
	if e.DetailInRaw {
		dst = kube.AppendDetail(append(dst, `,"detail":`...), e.Raw)
	} else if len(e.Detail) > 0 {
		dst = append(append(dst, `,"detail":`...), e.Detail...)
	}
	if !rawIsExact {
		dst = append(base64.StdEncoding.AppendEncode(append(dst, `,"raw_base64":"`...), e.Raw), '"')
	}
	return dst
}

func appendTime(dst []byte, t time.Time) []byte {
	return append(entry.ClampTime(t).AppendFormat(append(dst, '"'), time.RFC3339Nano), '"')
}
