package schema

import (
	"encoding/base64"
	"strconv"

	"github.com/auditfwd/auditfwd/internal/mapping"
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
		dst = kube.AppendEntryDetail(append(dst, `,"detail":`...), e)
	} else if len(e.Detail) > 0 {
		dst = append(append(dst, `,"detail":`...), e.Detail...)
	}
	dst = appendProvenance(dst, &e.Provenance)
	if e.Sealed {
		dst = appendSealed(dst, e)
	}
	if origin.Ahead {
		dst = append(dst, `,"ahead":true`...)
	}
	if !rawIsExact {
		dst = append(base64.StdEncoding.AppendEncode(append(dst, `,"raw_base64":"`...), e.Raw), '"')
	}
	return append(dst, '}')
}

func appendProvenance(dst []byte, p *entry.Provenance) []byte {
	if p.OperatorLabels != "" {
		dst = append(append(dst, `,"labels":`...), p.OperatorLabels...)
	}
	if p.Input.Name != "" {
		dst = entry.AppendString(append(dst, `,"input":{"name":`...), p.Input.Name)
		if p.Input.Path != "" {
			dst = entry.AppendString(append(dst, `,"path":`...), p.Input.Path)
		}
		if p.Input.Peer != "" {
			dst = entry.AppendString(append(dst, `,"peer":`...), p.Input.Peer)
		}
		dst = append(dst, '}')
	}
	if p.RunID != "" {
		dst = entry.AppendString(append(dst, `,"run_id":`...), p.RunID)
	}
	return dst
}

// appendSealed adds what a receiver needs to compute the entry's leaf.
func appendSealed(dst []byte, e *entry.Entry) []byte {
	dst = strconv.AppendInt(append(dst, `,"sealed":{"v":`...), mapping.Number(e.Mapping), 10)
	if e.DetailInRaw {
		dst = append(dst, `,"detail_in_raw":true`...)
	}
	if e.Reduced {
		dst = append(dst, `,"reduced":true`...)
	}
	return append(dst, '}')
}
