package documents

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"

	"github.com/tidwall/gjson"
)

// fromVictoriaLogs reads a line of its query output.
func fromVictoriaLogs(t Tree) (record logRecord) {
	for field := range t.Each {
		switch name := string(field.Name()); {
		case name == "_time":
			record.time, _ = field.Time()
		case name == "_stream", name == "_stream_id", name == recordBody && isMissingMessage(field):
		default:
			record.add(name, cmp.Or(string(field.Text()), nonString(field)))
		}
	}
	return record
}

func nonString(t Tree) string {
	if t.Is('"') {
		return ""
	}
	return string(t.JSON())
}

// fromLoki reads a response of query_range, which has a record's attributes among its stream's labels.
func fromLoki(export []byte, visit func(logRecord)) error {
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
			record := logRecord{time: unixNanos(value[0]), isLoki: true}
			record.add(recordBody, value[1])
			for name, text := range stream.Stream {
				record.add(name, text)
			}
			visit(record)
		}
	}
	return nil
}

// fromCollector reads a request in OTLP's JSON, as the collector's file exporter writes it.
func fromCollector(export []byte, visit func(logRecord)) error {
	return logRecord{}.eachWithin(gjson.ParseBytes(export), visit)
}

var (
	otlpLists = []string{"resourceLogs", "scopeLogs", "logRecords"}
	// otlpNames are those that the other stores have for the members of a record and a scope.
	otlpNames = map[string]string{
		"observedTimeUnixNano": "observed_timestamp", "severityNumber": "severity_number", "severityText": "severity_text",
		"eventName": "event_name", "name": "scope.name",
	}
)

// eachWithin visits the records within a message. Each has the fields of all the messages around it.
func (l logRecord) eachWithin(message gjson.Result, visit func(logRecord)) error {
	l = l.with(message)
	for name, list := range message.ForEach {
		if !slices.Contains(otlpLists, name.Str) {
			continue
		} else if !list.IsArray() {
			return errors.New(name.Str + " is not a list")
		}
		for _, inner := range list.ForEach {
			if name.Str == "logRecords" {
				record := l.with(inner)
				if !inner.Get("body").Exists() {
					record.add(recordBody, "") // so that no attribute passes for it
				}
				visit(record)
			} else if err := l.eachWithin(inner, visit); err != nil {
				return err
			}
		}
	}
	return nil
}

// with returns l with a message's own fields.
func (l logRecord) with(message gjson.Result) logRecord {
	l.fields = slices.Clip(l.fields)
	for name, value := range message.ForEach {
		switch name.Str {
		case "resource", "scope":
			l = l.with(value)
		case "attributes":
			for _, pair := range value.ForEach {
				l.add(pair.Get("key").Str, textOfAny(pair.Get("value")))
			}
		case "body":
			l.add(recordBody, textOfAny(value))
		case "timeUnixNano":
			l.time = unixNanos(value.String())
		default:
			if !slices.Contains(otlpLists, name.Str) {
				l.add(cmp.Or(otlpNames[name.Str], name.Str), value.String())
			}
		}
	}
	return l
}

// textOfAny takes an AnyValue, which is an object whose one member is named for the type.
func textOfAny(anyValue gjson.Result) (text string) {
	for kind, value := range anyValue.ForEach {
		switch kind.Str {
		case "stringValue", "boolValue", "intValue":
			text += value.String()
		case "arrayValue":
			elements := []string{}
			for _, element := range value.Get("values").ForEach {
				elements = append(elements, textOfAny(element))
			}
			list, _ := json.Marshal(elements) // text cannot fail
			text += string(list)
		default:
			text += kind.Raw + ":" + value.Raw // the forwarder sends no other type, so this must not pass for its text
		}
	}
	return text
}
