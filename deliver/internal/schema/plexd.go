package schema

import (
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// plexd is exactly the nine fields of plexd's audit entry.
type plexd struct{}

func (plexd) appendEntry(dst []byte, e *entry.Entry, _ Origin) []byte {
	dst, _ = openPlexd(dst, e)
	return append(dst, '}')
}

// openPlexd appends the nine fields and leaves the object open.
func openPlexd(dst []byte, e *entry.Entry) (out []byte, rawIsExact bool) {
	dst = appendTime(append(dst, `{"timestamp":`...), e.Timestamp)
	dst = entry.AppendString(append(dst, `,"source":`...), e.Source)
	dst = entry.AppendString(append(dst, `,"event_type":`...), e.EventType)
	dst = append(append(dst, `,"subject":`...), e.Subject...)
	dst = append(append(dst, `,"object":`...), e.Object...)
	dst = entry.AppendString(append(dst, `,"action":`...), e.Action)
	dst = entry.AppendString(append(dst, `,"result":`...), e.Result)
	dst = entry.AppendString(append(dst, `,"hostname":`...), e.Hostname)
	return entry.AppendBytes(append(dst, `,"raw":`...), e.Raw)
}

// appendTime appends t as a JSON string, in UTC and within the years that RFC 3339 can express.
func appendTime(dst []byte, t time.Time) []byte {
	dst = append(dst, '"')
	dst = entry.ClampTime(t).AppendFormat(dst, time.RFC3339Nano)
	return append(dst, '"')
}
