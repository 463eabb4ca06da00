package kube

import (
	"bytes"
	"net/url"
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
	stamp, pairs, _ := bytes.Cut(line, []byte(" "))
	pairs, found := bytes.CutPrefix(pairs, []byte("AUDIT: "))
	if !found || len(stamp) == 0 || stamp[0] < '0' || stamp[0] > '9' {
		return false
	}
	*ev = event{legacy: true, receivedTime: quote(string(stamp))}
	var uri, verb string
	for rest := strings.TrimRight(string(pairs), " \r"); rest != ""; {
		key, after, _ := strings.Cut(rest, "=")
		value, after, ok := cutQuoted(after)
		if !ok {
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

// refFromURI reads /api/VERSION/… and /apis/GROUP/VERSION/…; other paths name no resource.
func refFromURI(uri, verb string) objectRef {
	parts := strings.Split(strings.Trim(string(uriPath([]byte(uri))), "/"), "/")
	ref := objectRef{present: true}
	switch {
	case parts[0] == "api" && len(parts) > 2:
		parts = parts[2:]
	case parts[0] == "apis" && len(parts) > 3:
		ref.apiGroup, parts = quote(parts[1]), parts[3:]
	default:
		return objectRef{}
	}
	if (parts[0] == "watch" || parts[0] == "proxy") && len(parts) > 1 {
		parts = parts[1:]
	}
	if parts[0] == "namespaces" && len(parts) > 1 {
		ref.namespace = quote(parts[1])
		if len(parts) > 2 && parts[2] != "status" && parts[2] != "finalize" {
			parts = parts[2:]
		}
	}
	ref.resource = quote(parts[0])
	if len(parts) > 1 {
		ref.name = quote(parts[1])
	} else if verb == "list" || verb == "watch" {
		ref.name = selectedName(uri)
	}
	if len(parts) > 2 && verb != "proxy" {
		ref.subresource = quote(parts[2])
	}
	return ref
}

// selectedName returns the one object that a list or watch is narrowed to, or nil.
func selectedName(uri string) []byte {
	_, query, _ := strings.Cut(uri, "?")
	values, _ := url.ParseQuery(query) // like the API server, use the parameters that can be read
	for term := range strings.SplitSeq(values.Get("fieldSelector"), ",") {
		if name, ok := strings.CutPrefix(term, "metadata.name="); ok {
			return quote(strings.TrimPrefix(name, "="))
		}
	}
	return nil
}

// uriPath returns the decoded path of a request URI.
func uriPath(uri []byte) []byte {
	path, _, _ := bytes.Cut(uri, []byte("?"))
	if bytes.IndexByte(path, '%') >= 0 {
		if decoded, err := url.PathUnescape(string(path)); err == nil {
			return []byte(decoded)
		}
	}
	return path
}
