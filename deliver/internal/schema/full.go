package schema

import (
	"encoding/base64"
	"strconv"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// Version is the value of the full schema's "schema" field.
const Version = "auditfwd/v1"

// full is plexd's fields, and all else that is known of an entry.
type full struct{}

func (full) appendEntry(dst []byte, e *entry.Entry, origin Origin) []byte {
	dst, rawIsExact := openPlexd(dst, e)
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
	return append(dst, '}')
}
