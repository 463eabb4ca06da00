package documents

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/logrecord"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// The names of an entry's id and of the fields that it was shortened by, and VictoriaLogs' name for the body.
const recordID, recordOmitted, recordBody = "log.record.uid", "auditfwd.omitted", "_msg"

// logRecord is an entry that was sent as OTLP, as a store shows it: with a time, and all else as named texts.
type logRecord struct {
	time   time.Time
	fields []recordField
	// isLoki means that the names have an underscore for all but letters and digits.
	isLoki bool

	// entry is what the fields say. It is all of the entry if isComplete.
	entry      entry.Entry
	isComplete bool
}

type recordField struct{ name, text string }

func (l *logRecord) add(name, text string) { l.fields = append(l.fields, recordField{name, text}) }

func (l *logRecord) spell(name string) string {
	if !l.isLoki {
		return name
	}
	return strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, name)
}

func (l *logRecord) get(name string) string {
	name = l.spell(name)
	if i := slices.IndexFunc(l.fields, func(f recordField) bool { return f.name == name }); i >= 0 {
		return l.fields[i].text
	}
	return ""
}

func (l *logRecord) observed() time.Time { return unixNanos(l.get("observed_timestamp")) }

// readEntry fills in entry. Without the sealed attribute, that lacks detail, labels and most of the subject.
func (l *logRecord) readEntry() {
	timestamp := l.time
	if own, ok := parseTime([]byte(l.get("auditfwd.timestamp"))); ok {
		timestamp = own
	}
	e := &l.entry
	*e = entry.Entry{
		Labels: entry.Labels{
			Source: l.get("auditfwd.source"), EventType: l.get("auditfwd.event_type"), Action: l.get("auditfwd.action"),
			Result: l.get("auditfwd.result"), Outcome: entry.Outcome(l.get("auditfwd.outcome")),
			Operation: l.get("auditfwd.operation"), Category: l.get("auditfwd.category"), Hostname: l.get("host.name"),
		},
		Provenance: entry.Provenance{
			RunID: l.get("auditfwd.run_id"),
			Input: entry.Input{Name: l.get("auditfwd.input.name"), Path: l.get("log.file.path"), Peer: l.get("auditfwd.input.peer")},
		},
		Timestamp: timestamp, ObservedAt: cmp.Or(l.observed(), timestamp),
		Subject: []byte("{}"), Object: entry.AppendString(nil, l.get("auditfwd.object")), Raw: []byte(l.get(recordBody)),
	}
	if subject := []byte(l.get("auditfwd.subject")); json.Valid(subject) {
		e.Subject = subject
	} else if name := l.get("user.name"); name != "" {
		e.Subject = append(entry.AppendString([]byte(`{"username":`), name), '}')
	}
	if exact, err := base64.StdEncoding.DecodeString(l.get("auditfwd.raw_base64")); err == nil && len(exact) > 0 {
		e.Raw = exact
	}
	// A checkpoint, and a message with a name in place of a number, are never sealed and need nothing more.
	_, seq, _ := strings.Cut(l.get(recordID), ":")
	isMessage := e.Source == entry.SourceSelf && parseSeq([]byte(seq)) == 0
	lacksAttributes := strings.Contains(l.get(recordOmitted), ".") // an entry's own fields have no dot in their names
	l.isComplete = (logrecord.ReadSealed(e, l.get(logrecord.SealedAttribute)) || e.IsCheckpoint() || isMessage) && !lacksAttributes
}

// full returns the entry in the full schema, with the record's marks.
func (l *logRecord) full() []byte {
	full := deliver.AppendFull(nil, &l.entry, "", l.get("service.instance.id"), l.get(recordID))
	full = full[:len(full)-1]
	if l.get("auditfwd.ahead") == "true" {
		full = append(full, `,"ahead":true`...)
	}
	if omitted := l.get(recordOmitted); json.Valid([]byte(omitted)) {
		full = append(append(full, `,"omitted":`...), omitted...)
	} else if omitted != "" { // its text is not signed, so any at all must count as a mark
		full = append(full, `,"omitted":[]`...)
	}
	return append(full, '}')
}

// stored returns the record's fields as one object.
func (l *logRecord) stored() []byte {
	var object []byte
	for _, f := range l.fields {
		object = appendMember(object, f.name, entry.AppendString(nil, f.text))
	}
	return append(object, '}')
}

// expected returns what stored should be, if the record is that of e.
func (l *logRecord) expected(e *entry.Entry, d *Document) []byte {
	var object []byte
	logrecord.Attributes(e, string(d.SpoolID), string(d.ID), func(name string, value []byte) {
		object = appendMember(object, l.spell(name), value)
	})
	add := func(name, text string) { object = appendMember(object, l.spell(name), entry.AppendString(nil, text)) }
	add(recordBody, string(e.Raw))
	for _, attribute := range logrecord.Resource(e.Source, e.Hostname, string(d.NodeID)) {
		add(attribute.Name, attribute.Text)
	}
	// Stores differ in which of these they show. The last three are marks, which only some records have.
	number, severity := logrecord.Severity(e)
	for _, optional := range []recordField{
		{"severity_number", strconv.FormatUint(number, 10)}, {"severity_text", severity}, {"severity", severity},
		{"detected_level", strings.ToLower(severity)}, {"event_name", logrecord.EventName(e)},
		{"scope.name", logrecord.Scope}, {"scope.version", "unknown"},
		{"observed_timestamp", strconv.FormatInt(e.ObservedAt.UnixNano(), 10)},
		{"auditfwd.timestamp", e.Timestamp.Format(time.RFC3339Nano)}, {"auditfwd.ahead", "true"}, {recordOmitted, l.get(recordOmitted)},
	} {
		if l.get(optional.name) != "" {
			add(optional.name, optional.text)
		}
	}
	return append(object, '}')
}

// appendMember opens the object if it is empty.
func appendMember(object []byte, name string, value []byte) []byte {
	separator := byte(',')
	if len(object) == 0 {
		separator = '{'
	}
	object = entry.AppendString(append(object, separator), name)
	return append(append(object, ':'), value...)
}

// unixNanos gives the zero time for a number that is absent.
func unixNanos(number string) time.Time {
	n, err := strconv.ParseInt(number, 10, 64)
	if err != nil || n == 0 {
		return time.Time{}
	}
	return time.Unix(0, n)
}
