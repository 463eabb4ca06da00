// Package salvage says who did what in text that is not understood, and that may hold a secret.
//
// It never looks for secrets. It copies a fixed set of members, none of them part of a body, out of
// objects that show themselves to be audit events, and all the rest of the text is left behind.
package salvage

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// EventStart is how the API server starts an event in its log.
const EventStart = `{"kind":"Event","apiVersion":"audit.k8s.io/`

const (
	summaryStart = `{"withheld":"not understood, and may hold a secret","bytes":`
	// These bound the work for one text.
	maxSearched = 4 << 20
	maxLayers   = 12
	maxRescans  = 16
	maxValue    = 4 << 10
)

// member is one that may be kept. Its name matches in any case.
type member struct {
	name string
	// within is what to keep of an object. Without it, a string, a number or a list of strings is kept.
	within []member
	// marks start the values that show an audit event, which takes two. An object that has any of its
	// members is a mark too: a Secret's values are strings, so its keys cannot imitate one.
	marks []string
}

var kept = []member{
	{name: "level", marks: []string{`"Metadata"`, `"Request"`, `"RequestResponse"`}},
	{name: "stage", marks: []string{`"RequestReceived"`, `"ResponseStarted"`, `"ResponseComplete"`, `"Panic"`}},
	{name: "requestURI", marks: []string{`"/`}},
	{name: "verb", marks: []string{`"get"`, `"list"`, `"watch"`, `"create"`, `"update"`, `"patch"`, `"delete`}},
	{name: "auditID"}, {name: "sourceIPs"}, {name: "userAgent"}, {name: "requestReceivedTimestamp"}, {name: "stageTimestamp"},
	{name: "user", within: []member{{name: "username"}, {name: "groups"}}},
	{name: "impersonatedUser", within: []member{{name: "username"}}},
	{name: "objectRef", within: []member{{name: "resource"}, {name: "subresource"}, {name: "namespace"}, {name: "name"}, {name: "apiGroup"}}},
	{name: "responseStatus", within: []member{{name: "code"}}},
	// Google Cloud's audit log, in which GKE gives its events.
	{name: "authenticationInfo", within: []member{{name: "principalEmail"}}},
	{name: "methodName", marks: []string{`"io.k8s.`}},
	{name: "resourceName"},
}

// Summary returns a JSON object with the size of text and the events that can be read in it. The
// summary of a summary is itself.
func Summary(text []byte) []byte {
	events := bytes.Join(search(text[:min(len(text), maxSearched)]), []byte(","))
	summary := func(size int) []byte { return fmt.Appendf(nil, `%s%d,"readable":[%s]}`, summaryStart, size, events) }
	if bytes.HasPrefix(text, []byte(summaryStart)) {
		if size, _ := strconv.Atoi(string(scan.Member(text, "bytes"))); bytes.Equal(summary(size), text) {
			return text
		}
	}
	return summary(len(text))
}

// search takes off one encoding after another until it sees events.
func search(text []byte) [][]byte {
	for layer := 0; layer < maxLayers && len(text) > 0; layer++ {
		for _, read := range [...]func([]byte) [][]byte{objects, headless, legacyLines, yamlDocument} {
			if events := read(text); len(events) > 0 {
				return events
			}
		}
		// What is encoded inside a body is its contents, however much it looks like an event.
		if bytes.Contains(text, []byte(`"Secret",`)) {
			return nil
		}
		for _, body := range [...]string{`"requestObject":`, `"responseObject":`, `"stringData":`} {
			text, _, _ = bytes.Cut(text, []byte(body))
		}
		text = decode(text)
	}
	return nil
}

// objects reads the outermost JSON objects in text that are events, whole or not.
func objects(text []byte) (events [][]byte) {
	for budget := maxRescans * len(text); budget > 0; {
		start := bytes.IndexByte(text, '{')
		if start < 0 {
			break
		}
		text = text[start:]
		in := scan.New(text)
		event, marks, end := project(&in, kept)
		if end > 0 { // or it was a stray bracket, which costs nothing
			budget -= in.Pos()
		}
		if marks < 2 {
			text = text[1:]
			continue
		}
		if events = append(events, event); !in.Failed() {
			text = text[in.Pos():]
		} else if next := bytes.Index(text[end:], []byte(EventStart)); next >= 0 {
			text = text[end+next:]
		} else {
			break // the rest may be its body
		}
	}
	return events
}

// headless reads an event that has lost its start.
func headless(text []byte) [][]byte {
	for _, key := range [...]string{`"verb":`, `"user":`} {
		if start := bytes.Index(text, []byte(key)); start >= 0 {
			in := scan.New(slices.Concat([]byte("{"), text[start:]))
			if event, marks, _ := project(&in, kept); marks >= 2 {
				return [][]byte{event}
			}
		}
	}
	return nil
}

// project copies the members that may be kept out of the next value, as far as it can be read. It
// returns how many were marks, and the offset after the last key that it reached.
func project(in *scan.Scanner, members []member) (object []byte, marks, end int) {
	if !in.Enter('{') {
		in.Value()
		return nil, 0, 0
	}
	separator := byte('{')
	for key, ok := in.Key(); ok; key, ok = in.Key() {
		end = in.Pos()
		i := slices.IndexFunc(members, func(m member) bool { return strings.EqualFold(m.name, string(key)) })
		if i < 0 {
			in.Value()
			continue
		}
		value, isMark := members[i].read(in)
		if value == nil {
			continue
		}
		if isMark {
			marks++
		}
		object, separator = fmt.Appendf(object, `%c"%s":%s`, separator, members[i].name, value), ','
	}
	if object == nil {
		return nil, 0, end
	}
	return append(object, '}'), marks, end
}

// read consumes the member's value, and returns what may be kept of it, or nil.
func (m *member) read(in *scan.Scanner) (value []byte, isMark bool) {
	if m.within != nil {
		value, _, _ = project(in, m.within)
		return value, true
	}
	value = in.Value()
	if len(value) == 0 || len(value) > maxValue || !in.AfterWholeValue() {
		return nil, false
	}
	value = plainValue(value)
	return value, slices.ContainsFunc(m.marks, func(mark string) bool { return bytes.HasPrefix(value, []byte(mark)) })
}

// plainValue writes a string, a whole number or a list's strings again. It returns nil for any other value.
func plainValue(value []byte) (text []byte) {
	switch in := scan.New(value); {
	case scan.IsString(value):
		text, _ = entry.AppendBytes(nil, scan.Text(value))
	case in.Enter('['):
		var items [][]byte
		for in.Item() {
			if item := in.Value(); scan.IsString(item) {
				items = append(items, plainValue(item))
			}
		}
		text = fmt.Appendf(nil, "[%s]", bytes.Join(items, []byte(",")))
	case len(bytes.Trim(value, "0123456789")) == 0:
		text = value
	}
	return text
}
