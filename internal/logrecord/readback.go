package logrecord

import (
	"encoding/json"
	"strconv"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// SealedAttribute has, as JSON text, what a sealed entry's leaf covers and the other attributes do not give exactly.
const SealedAttribute = "auditfwd.sealed"

func (m *Message) sealed(e *entry.Entry) {
	var buffer [1024]byte
	text := strconv.AppendInt(append(buffer[:0], `{"v":`...), mapping.Number(e.Mapping), 10)
	text = entry.ClampTime(e.ObservedAt).AppendFormat(append(text, `,"observed_at":"`...), time.RFC3339Nano)
	text = append(text, '"')
	text = appendMember(text, "subject", view(e.Subject))
	text = appendMember(text, "object", view(e.Object))
	text = appendMember(text, "labels", e.OperatorLabels)
	if e.DetailInRaw {
		text = appendMember(text, "detail_in_raw", "true")
	} else {
		text = appendMember(text, "detail", view(e.Detail))
	}
	if e.Reduced {
		text = appendMember(text, "reduced", "true")
	}
	m.text(SealedAttribute, view(append(text, '}')))
}

func appendMember(object []byte, name, value string) []byte {
	if value == "" {
		return object
	}
	object = entry.AppendString(append(object, ','), name)
	return append(append(object, ':'), value...)
}

// ReadSealed gives e what the text of SealedAttribute holds. It reports false, and leaves e as it is, if
// the text cannot be read or its mapping is unknown.
func ReadSealed(e *entry.Entry, text string) bool {
	var sealed struct {
		V                               int64
		ObservedAt                      time.Time `json:"observed_at"`
		Subject, Object, Labels, Detail json.RawMessage
		DetailInRaw                     bool `json:"detail_in_raw"`
		Reduced                         bool
	}
	err := json.Unmarshal([]byte(text), &sealed)
	version, isKnown := mapping.FromNumber(sealed.V)
	if err != nil || !isKnown {
		return false
	}
	e.Sealed, e.Reduced = true, sealed.Reduced
	e.Mapping, e.ObservedAt = version, sealed.ObservedAt
	e.Subject, e.Object = sealed.Subject, sealed.Object
	e.Detail, e.DetailInRaw = sealed.Detail, sealed.DetailInRaw
	e.OperatorLabels = string(sealed.Labels)
	return true
}

// Attributes shows each attribute of e's record to visit, with its value as JSON.
func Attributes(e *entry.Entry, spoolID, ownID string, visit func(name string, value []byte)) {
	for rest := Append(nil, e, spoolID, ownID); len(rest) > 0; {
		number, _, size := protowire.ConsumeField(rest)
		if number == recordAttributes {
			pair, _ := cutField(rest)
			name, pair := cutField(pair)
			value, _ := cutField(pair)
			visit(string(name), appendJSON(nil, value))
		}
		rest = rest[size:]
	}
}

// appendJSON appends an AnyValue that this package wrote.
func appendJSON(dst, value []byte) []byte {
	kind, _, tagSize := protowire.ConsumeTag(value)
	if kind == anyBool || kind == anyInt {
		n, _ := protowire.ConsumeVarint(value[tagSize:])
		if kind == anyBool {
			return strconv.AppendBool(dst, protowire.DecodeBool(n))
		}
		return strconv.AppendInt(dst, int64(n), 10)
	}
	content, _ := cutField(value)
	if kind == anyString {
		return entry.AppendString(dst, view(content))
	}
	dst = append(dst, '[')
	for len(content) > 0 {
		var element []byte
		element, content = cutField(content)
		dst = appendJSON(dst, element)
		if len(content) > 0 {
			dst = append(dst, ',')
		}
	}
	return append(dst, ']')
}
