package schema

import (
	"cmp"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// plexsphere is the four fields of the Plexsphere ingest API.
//
// That API refuses a whole batch for one empty field, or for a source other than auditd and k8s.
// So every other entry travels as auditd. An application's action gets its source as a prefix,
// which keeps it from passing for the kernel's or the forwarder's.
type plexsphere struct{}

func (plexsphere) appendEntry(dst []byte, e *entry.Entry, _ Origin) []byte {
	source, action := "auditd", cmp.Or(e.Action, e.EventType, "unknown")
	switch e.Source {
	case entry.SourceK8s:
		source = "k8s"
	case entry.SourceAuditd, entry.SourceSelf:
	default:
		action = e.Source + ":" + action
	}
	when := e.Timestamp
	if when.IsZero() {
		when = e.ObservedAt
	}
	dst = entry.AppendString(append(dst, `{"source":`...), source)
	dst = entry.AppendString(append(dst, `,"action":`...), action)
	dst = entry.AppendString(append(dst, `,"outcome":`...), cmp.Or(e.Result, string(entry.Unknown)))
	return append(appendTime(append(dst, `,"timestamp":`...), when), '}')
}
