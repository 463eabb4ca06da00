// Package logrecord writes an entry as an OpenTelemetry LogRecord, in protobuf.
//
// Stores limit the number and the size of attributes. So their number does not depend on audited
// text, since a value of free form travels as its JSON text, and the largest give way to keep within
// maxAttributeBytes.
package logrecord

import (
	"encoding/base64"
	"math"
	"strconv"
	"time"
	"unsafe"

	"github.com/tidwall/gjson"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// The fields of LogRecord, in opentelemetry-proto's logs.proto.
const (
	recordTime, recordObservedTime     = 1, 11
	recordSeverity, recordSeverityText = 2, 3
	recordBody, recordAttributes       = 5, 6
	recordEventName                    = 12

	severityInfo, severityWarn = 9, 13
)

// Scope is the name of every record's scope.
const Scope = "auditfwd"

// Namespace tells a node's streams apart in a store. Loki refuses an entry that is an hour behind its
// stream's newest, so a heartbeat must not share a stream with a backlog. Applications share one,
// since they choose their own source.
func Namespace(source string) string {
	if source == entry.SourceAuditd || source == entry.SourceK8s || source == entry.SourceSelf {
		return source
	}
	return "app"
}

// ResourceAttribute is one of a record's resource.
type ResourceAttribute struct{ Name, Text string }

// Resource returns the attributes of an entry's resource.
func Resource(source, hostname, nodeID string) [4]ResourceAttribute {
	return [...]ResourceAttribute{{"service.name", "auditfwd"}, {"service.namespace", Namespace(source)}, {"service.instance.id", nodeID}, {"host.name", hostname}}
}

// Severity returns that of e's record.
func Severity(e *entry.Entry) (number uint64, text string) {
	if e.Outcome == entry.Denied || e.IsLoss() {
		return severityWarn, "WARN"
	}
	return severityInfo, "INFO"
}

// EventName returns that of e's record.
func EventName(e *entry.Entry) string { return e.Source + "." + e.EventType }

// Append appends every field of e's record but its time, which AppendTime adds on sending. ownID is
// the id of an entry that has no sequence number, and omitted names the fields that e was shortened by.
func Append(dst []byte, e *entry.Entry, spoolID, ownID string, omitted ...string) []byte {
	m := Message(dst)
	if nanos, ok := unixNanos(e.ObservedAt); ok {
		m.fixed64(recordObservedTime, nanos)
	}
	number, severity := Severity(e)
	m.varint(recordSeverity, number)
	m.Text(recordSeverityText, severity)
	m.Text(recordEventName, EventName(e))
	body := validText(view(e.Raw))
	m.Header(recordBody, protowire.SizeTag(anyString)+protowire.SizeBytes(len(body)))
	m.Header(anyString, len(body))
	m = append(m, body...)
	attributesStart := len(m)
	if len(body) != len(e.Raw) {
		m.text("auditfwd.raw_base64", base64.StdEncoding.EncodeToString(e.Raw))
	}

	if e.Seq == 0 {
		m.text("log.record.uid", ownID)
	} else {
		m.text("log.record.uid", spoolID+":"+strconv.FormatUint(e.Seq, 10))
		p := m.beginPair(recordAttributes, "", "auditfwd.seq")
		m.varint(anyInt, e.Seq)
		m.endPair(p)
	}
	m.labels(e)
	m.subject(e)
	m.object(e)
	if e.DetailInRaw {
		var buffer [1024]byte
		m.detail(parse(kube.AppendEntryDetail(buffer[:0], e)))
	} else {
		m.detail(parse(e.Detail))
	}
	if e.Sealed {
		m.sealed(e)
	}
	m.omitted(append(omitted, m.limitAttributes(attributesStart)...))
	return m
}

// AppendAhead marks a record as a copy that is sent ahead of its turn.
func AppendAhead(dst []byte) []byte {
	m := Message(dst)
	m.value("", "auditfwd.ahead", gjson.Result{Type: gjson.True})
	return m
}

// AppendTime appends a record's time: its own, unless stamp is set or OTLP cannot express it. Its
// own is then an attribute.
func AppendTime(dst []byte, own, stamp time.Time) []byte {
	m := Message(dst)
	nanos, ok := unixNanos(own)
	if !ok || !stamp.IsZero() {
		m.text("auditfwd.timestamp", entry.ClampTime(own).Format(time.RFC3339Nano))
		nanos, ok = unixNanos(stamp)
	}
	if ok {
		m.fixed64(recordTime, nanos)
	}
	return m
}

func unixNanos(t time.Time) (nanos uint64, ok bool) {
	return uint64(t.UnixNano()), t.After(time.Unix(0, 0)) && t.Before(time.Unix(0, math.MaxInt64))
}

func view(text []byte) string { return unsafe.String(unsafe.SliceData(text), len(text)) }

func parse(json []byte) gjson.Result { return gjson.Parse(view(json)) }

func (m *Message) text(key, text string) { m.Attribute(recordAttributes, key, text) }

// value writes an attribute of a JSON value's own type, where that is text, a whole number, a
// boolean or an array of text.
func (m *Message) value(prefix, name string, value gjson.Result) {
	p := m.beginPair(recordAttributes, prefix, name)
	defer m.endPair(p)
	switch {
	case value.Type == gjson.String:
		m.Text(anyString, value.Str)
	case value.IsBool():
		m.varint(anyBool, protowire.EncodeBool(value.Bool()))
	case value.Type == gjson.Number && value.Num == float64(value.Int()):
		m.varint(anyInt, uint64(value.Int()))
	case value.IsArray():
		array := m.Begin(anyArray)
		value.ForEach(func(_, element gjson.Result) bool {
			start := m.Begin(arrayValues)
			m.Text(anyString, element.String())
			m.End(start)
			return true
		})
		m.End(array)
	default:
		m.Text(anyString, value.Raw)
	}
}
