package config

import (
	"maps"
	"net/textproto"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// RequestHeaders holds the headers that are added to each request of an HTTP destination, by name.
type RequestHeaders struct {
	// Headers are never shown, since any of them may be a key.
	Headers map[string]string `toml:"headers" secret:"true"`
	// HeaderFiles names for each header a file that holds its value.
	HeaderFiles map[string]string `toml:"header_files" path:"true"`
}

// ownHeaders frame a request, or say what only the forwarder knows of its body.
var ownHeaders = []string{
	"Accept-Encoding", "Connection", "Content-Encoding", "Content-Length", "Expect", "Idempotency-Key", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

// validateHeaders quotes no value. With authorized, another key already makes the Authorization header.
func (h *RequestHeaders) validateHeaders(table string, authorized bool) error {
	seen := map[string]bool{}
	for _, list := range []struct {
		key    string
		values map[string]string
	}{{table + ".headers", h.Headers}, {table + ".header_files", h.HeaderFiles}} {
		for _, name := range slices.Sorted(maps.Keys(list.values)) {
			if !httpguts.ValidHeaderFieldName(name) {
				return keyErrorf(list.key, `has a name that no header can have; write it like { X-Scope-OrgID = "…" }`)
			}
			key, canonical := joinKey(list.key, name), textproto.CanonicalMIMEHeaderKey(name)
			switch value := list.values[name]; {
			case value == "":
				return keyErrorf(key, "is empty; give it a value, or remove it")
			case !httpguts.ValidHeaderFieldValue(value):
				return keyErrorf(key, "has a line break or another control character, which a header cannot hold")
			case slices.Contains(ownHeaders, canonical):
				return keyErrorf(key, "is a header that only the forwarder may set; remove it")
			case seen[canonical]:
				return keyErrorf(key, "is set twice, in headers or header_files; keep only one")
			case canonical == "Authorization" && authorized:
				return keyErrorf(key, "is already made from this destination's token or password; keep only one of the two")
			}
			seen[canonical] = true
		}
	}
	return nil
}

// setsHeader reports whether either table has the header.
func (h *RequestHeaders) setsHeader(header string) bool {
	names := slices.AppendSeq(slices.Collect(maps.Keys(h.Headers)), maps.Keys(h.HeaderFiles))
	return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, header) })
}
