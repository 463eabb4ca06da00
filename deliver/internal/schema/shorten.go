package schema

import (
	"strings"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// omissions are the fields that an entry can do without, in the order in which they go. Each
// function empties its field, and reports whether it held anything.
var omissions = []struct {
	field string
	empty func(*entry.Entry) bool
}{
	{"raw", func(e *entry.Entry) bool { return replace(&e.Raw, "") }},
	{"detail", func(e *entry.Entry) bool { return replace(&e.Detail, "") }},
	{"object", func(e *entry.Entry) bool { return replace(&e.Object, `""`) }},
	{"subject", func(e *entry.Entry) bool { return replace(&e.Subject, "{}") }},
	// Else whoever chooses a long verb would keep the event out.
	{"action", func(e *entry.Entry) bool { return emptyIfLong(&e.Action) }},
	{"event_type", func(e *entry.Entry) bool { return emptyIfLong(&e.EventType) }},
}

func emptyIfLong(name *string) (changed bool) {
	const longestName = 64
	if changed = len(*name) > longestName; changed {
		*name = ""
	}
	return changed
}

func replace(field *[]byte, empty string) (changed bool) {
	changed, *field = string(*field) != empty, []byte(empty)
	return changed
}

// AppendShortened is Append for an entry that takes more than room bytes. It empties fields until
// the entry fits or none is left to empty, and names them in the member "omitted".
func AppendShortened(dst []byte, kind config.Schema, e *entry.Entry, origin Origin, room int) []byte {
	short, start := *e, len(dst)
	if e.Origin.IsRelayed() {
		short, origin = atOrigin(e, origin)
	}
	var omitted []string
	if short.DetailInRaw {
		short.Detail, short.DetailInRaw = kube.AppendEntryDetail(nil, e), false
	}
	for _, omission := range omissions {
		if !omission.empty(&short) {
			continue
		}
		omitted = append(omitted, omission.field)
		dst = appendOmitting(dst[:start], kind, &short, origin, omitted)
		if len(dst)-start <= room {
			break
		}
	}
	if len(dst) == start {
		return Append(dst, kind, e, origin)
	}
	return dst
}

func appendOmitting(dst []byte, kind config.Schema, e *entry.Entry, origin Origin, omitted []string) []byte {
	if kind == OTLP {
		return appendRecord(dst, e, origin, omitted...)
	}
	dst = Append(dst, kind, e, origin)
	return append(dst[:len(dst)-1], `,"omitted":["`+strings.Join(omitted, `","`)+`"]}`...)
}
