package schema

import (
	"bytes"
	"encoding/json"
	"strings"
	"unicode/utf8"
	"unsafe"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// RawObjects is the raw schema for a framing that holds only JSON objects.
const RawObjects config.Schema = "raw-objects"

// enrichedSeparator is the one control character of auditd's log.
const enrichedSeparator = 0x1d

// raw is the source's own text. What it writes is a JSON object if and only if it starts with a brace.
type raw struct{ objectsOnly bool }

func (r raw) appendEntry(dst []byte, e *entry.Entry, origin Origin) []byte {
	switch {
	case e.Source == entry.SourceSelf || len(e.Raw) == 0 || !utf8.Valid(e.Raw):
	case e.Raw[0] == '{':
		if isObjectLine(e.Raw) {
			return append(dst, e.Raw...)
		}
	case !r.objectsOnly && isPlainText(e):
		return append(dst, e.Raw...)
	}
	return full{}.appendEntry(dst, e, origin)
}

// isObjectLine reports whether text is JSON on one line that cannot pass for the forwarder's own entry.
func isObjectLine(text []byte) bool {
	line := unsafe.String(unsafe.SliceData(text), len(text))
	ok := !strings.Contains(line, "\n") && !strings.Contains(line, "\r") && json.Valid(text)
	gjson.Parse(line).ForEach(func(key, value gjson.Result) bool {
		ok = ok && (!strings.EqualFold(key.Str, "source") || !strings.EqualFold(value.Str, entry.SourceSelf))
		return ok
	})
	return ok
}

// isPlainText reports whether e's text is one line, or a kernel event's records, with nothing that
// a terminal would act on.
func isPlainText(e *entry.Entry) bool {
	if e.Raw[0] == ' ' || e.Raw[0] == '\t' || e.Raw[0] == '[' {
		return false // it may be JSON after all
	}
	isKernel := e.Source == entry.SourceAuditd
	for i, r := range string(e.Raw) {
		switch {
		case r >= ' ' && r < 0x7f, r == '\t', r == enrichedSeparator && isKernel:
		case r == '\n':
			if next := e.Raw[i+1:]; !isKernel || !bytes.HasPrefix(next, []byte("type=")) && !bytes.HasPrefix(next, []byte("node=")) {
				return false
			}
		case r < ' ' || entry.IsHidden(r):
			return false
		}
	}
	return true
}
