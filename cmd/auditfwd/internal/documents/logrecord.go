package documents

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// recordID is the attribute that has an entry's id.
const recordID = "log.record.uid"

// logRecord is an entry that was sent as OTLP. A store may not keep when it was observed.
type logRecord struct {
	body           string
	time, observed time.Time
	// attributes has the resource's too. Loki spells their names with underscores.
	attributes map[string]string
}

func (l *logRecord) get(name string) string {
	return cmp.Or(l.attributes[name], l.attributes[strings.ReplaceAll(name, ".", "_")])
}

// full returns the record in the full schema, without detail, labels and most of the subject.
func (l *logRecord) full() []byte {
	if own, ok := parseTime([]byte(l.get("auditfwd.timestamp"))); ok {
		l.time = own
	}
	e := entry.Entry{
		Labels: entry.Labels{
			Source: l.get("auditfwd.source"), EventType: l.get("auditfwd.event_type"), Action: l.get("auditfwd.action"),
			Result: l.get("auditfwd.result"), Outcome: entry.Outcome(l.get("auditfwd.outcome")),
			Operation: l.get("auditfwd.operation"), Category: l.get("auditfwd.category"), Hostname: l.get("host.name"),
		},
		Provenance: entry.Provenance{RunID: l.get("auditfwd.run_id")},
		Timestamp:  l.time, ObservedAt: cmp.Or(l.observed, l.time),
		Subject: []byte("{}"), Object: entry.AppendString(nil, l.get("auditfwd.object")), Raw: []byte(l.body),
	}
	if name := l.get("user.name"); name != "" {
		e.Subject = append(entry.AppendString([]byte(`{"username":`), name), '}')
	}
	if exact, err := base64.StdEncoding.DecodeString(l.get("auditfwd.raw_base64")); err == nil && len(exact) > 0 {
		e.Raw = exact
	}
	full := deliver.AppendFull(nil, &e, "", l.get("service.instance.id"), l.get(recordID))
	if l.get("auditfwd.ahead") == "true" {
		full = append(full[:len(full)-1], `,"ahead":true}`...)
	}
	return full
}

// unixNanos gives the zero time for a number that is absent.
func unixNanos(number json.Number) time.Time {
	n, err := number.Int64()
	if err != nil || n == 0 {
		return time.Time{}
	}
	return time.Unix(0, n)
}

// fromFlatRecord converts a line of VictoriaLogs' query output.
func fromFlatRecord(t Tree) []byte {
	record := logRecord{body: string(t.Get("_msg").Text()), attributes: map[string]string{}}
	record.time, _ = t.Get("_time").Time()
	for field := range t.Each {
		record.attributes[string(field.Name())] = string(field.Text())
	}
	return record.full()
}

type otlpValue struct {
	StringValue string
	BoolValue   bool
}

type otlpAttributes []struct {
	Key   string
	Value otlpValue
}

func (list otlpAttributes) addTo(attributes map[string]string) {
	for _, a := range list {
		if a.Value.BoolValue {
			a.Value.StringValue = "true"
		}
		attributes[a.Key] = a.Value.StringValue
	}
}

// fromOTLP converts a request in OTLP's JSON, as the collector's file exporter writes it.
func fromOTLP(export []byte, visit func(full []byte)) error {
	var request struct {
		ResourceLogs []struct {
			Resource  struct{ Attributes otlpAttributes }
			ScopeLogs []struct {
				LogRecords []struct {
					TimeUnixNano, ObservedTimeUnixNano json.Number
					Body                               otlpValue
					Attributes                         otlpAttributes
				}
			}
		}
	}
	if err := json.Unmarshal(export, &request); err != nil {
		return err
	}
	for _, logs := range request.ResourceLogs {
		for _, scope := range logs.ScopeLogs {
			for _, r := range scope.LogRecords {
				record := logRecord{r.Body.StringValue, unixNanos(r.TimeUnixNano), unixNanos(r.ObservedTimeUnixNano), map[string]string{}}
				logs.Resource.Attributes.addTo(record.attributes)
				r.Attributes.addTo(record.attributes)
				visit(record.full())
			}
		}
	}
	return nil
}

// fromLoki converts a response of query_range, which has a record's attributes among its stream's labels.
func fromLoki(export []byte, visit func(full []byte)) error {
	var response struct {
		Data struct {
			Result []struct {
				Stream map[string]string
				Values [][]string
			}
		}
	}
	if err := json.Unmarshal(export, &response); err != nil {
		return err
	}
	for _, stream := range response.Data.Result {
		for _, value := range stream.Values {
			if len(value) != 2 {
				return errors.New("a value is not a time and a line")
			}
			observed := json.Number(stream.Stream["observed_timestamp"])
			record := logRecord{value[1], unixNanos(json.Number(value[0])), unixNanos(observed), stream.Stream}
			visit(record.full())
		}
	}
	return nil
}
