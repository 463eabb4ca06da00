package kube

import (
	"bytes"
	"net/url"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// resourcePath is the decoded parts of /api/VERSION/… or /apis/GROUP/VERSION/….
type resourcePath struct {
	group, namespace, resource, name, subresource []byte
	// verbInPath marks the old /watch/… and /proxy/… forms, whose query is not read.
	verbInPath bool
}

// parseResourcePath reads a path as the API server does. Other paths name no resource.
func parseResourcePath(path []byte) (p resourcePath, ok bool) {
	var leading [9][]byte // as many as come up to the subresource
	parts := leading[:0]
	for rest, more := bytes.Trim(path, "/"), true; more && len(parts) < len(leading); {
		parts = parts[:len(parts)+1]
		parts[len(parts)-1], rest, more = bytes.Cut(rest, []byte("/"))
	}
	switch {
	case string(parts[0]) == "api" && len(parts) > 2:
		parts = parts[2:]
	case string(parts[0]) == "apis" && len(parts) > 3:
		p.group, parts = parts[1], parts[3:]
	default:
		return p, false
	}
	proxied := string(parts[0]) == "proxy"
	if (proxied || string(parts[0]) == "watch") && len(parts) > 1 {
		p.verbInPath, parts = true, parts[1:]
	}
	if string(parts[0]) == "namespaces" && len(parts) > 1 {
		p.namespace = parts[1]
		if len(parts) > 2 && string(parts[2]) != "status" && string(parts[2]) != "finalize" {
			parts = parts[2:]
		}
	}
	p.resource = parts[0]
	if len(parts) > 1 {
		p.name = parts[1]
	}
	if len(parts) > 2 && !proxied {
		p.subresource = parts[2]
	}
	return p, true
}

// path returns the decoded path of the event's request.
func (ev *event) path() []byte {
	// The query is cut first, because it is where the escapes are that would cost a copy.
	if i := bytes.IndexAny(ev.requestURI, `?\`); i > 0 && ev.requestURI[i] == '?' {
		return uriPath(ev.requestURI[1:i])
	}
	return uriPath(scan.Text(ev.requestURI))
}

// refFromURI makes the objectRef that the legacy format lacks.
func refFromURI(uri, verb string) objectRef {
	p, ok := parseResourcePath(uriPath([]byte(uri)))
	if !ok {
		return objectRef{}
	}
	ref := objectRef{
		present: true, apiGroup: quote(string(p.group)), namespace: quote(string(p.namespace)),
		resource: quote(string(p.resource)), name: quote(string(p.name)), subresource: quote(string(p.subresource)),
	}
	if len(p.name) == 0 && !p.verbInPath && (verb == "list" || verb == "watch") {
		ref.name = selectedName(uri)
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
