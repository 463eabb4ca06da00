package kube

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// parseLegacy fills ev from a line of --audit-log-format=legacy:
//
//	TIME AUDIT: id="…" stage="…" ip="…" method="…" user="…" groups="…" as="…" … uri="…" response="…"
//
// The format has no objectRef, so that is read from the URI, as the API server itself does.
func (ev *event) parseLegacy(line []byte) bool {
	if len(line) == 0 || line[0] < '0' || line[0] > '9' {
		return false
	}
	stamp, pairs, found := bytes.Cut(line, []byte(" AUDIT: "))
	if !found || bytes.IndexByte(stamp, ' ') >= 0 && !looseTime.Match(stamp) {
		return false
	}
	*ev = event{legacy: true, receivedTime: quote(string(stamp))}
	var uri, verb string
	for rest := strings.TrimRight(string(pairs), " \r"); rest != ""; {
		key, after, _ := strings.Cut(rest, "=")
		value, after, ok := cutQuoted(after)
		// Such a key is where a second event has run into this one.
		if !ok || strings.Contains(key, " ") {
			return false
		}
		rest = strings.TrimPrefix(after, " ")
		switch key {
		case "id":
			ev.auditID = quote(value)
		case "stage":
			ev.stage = quote(value)
		case "method":
			ev.verb, verb = quote(value), value
		case "uri":
			ev.requestURI, uri = quote(value), value
		case "user-agent":
			ev.userAgent = quote(value)
		case "ip":
			if value != "<unknown>" {
				ev.sourceIPs = enclose("[", value, "]")
			}
		case "user":
			if value != "<none>" {
				ev.user.name = quote(value)
			}
		case "groups":
			if ev.user.groups, ok = legacyGroups(value); !ok {
				return false
			}
		case "as":
			if value != "<self>" {
				ev.impersonatedUser = enclose(`{"username":`, value, "}")
			}
		case "response":
			ev.code, _ = strconv.Atoi(value) // "<deferred>" leaves 0
		}
	}
	ev.ref = refFromURI(uri, verb)
	return ev.verb != nil && ev.requestURI != nil
}

func quote(text string) []byte { return enclose("", text, "") }

func enclose(before, text, after string) []byte {
	out := append(make([]byte, 0, len(before)+len(text)+len(after)+16), before...)
	return append(entry.AppendString(out, text), after...)
}

// cutQuoted splits text after the Go string literal that it starts with.
func cutQuoted(text string) (value, rest string, ok bool) {
	literal, err := strconv.QuotedPrefix(text)
	if err != nil || literal[0] != '"' {
		return "", "", false
	}
	value, err = strconv.Unquote(literal)
	return value, text[len(literal):], err == nil
}

// legacyGroups turns Go literals joined by commas into a JSON array.
func legacyGroups(list string) (array []byte, ok bool) {
	if list == "<none>" || list == "" {
		return nil, true
	}
	for separator := byte('['); list != ""; separator = ',' {
		var group string
		if group, list, ok = cutQuoted(list); !ok {
			return nil, false
		}
		array = entry.AppendString(append(array, separator), group)
		list = strings.TrimPrefix(list, ",")
	}
	return append(array, ']'), true
}
