package kube

import (
	"bytes"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/salvage"
)

const (
	omittedText = "[omitted by policy]"
	// maxForeignString is shorter than any encoding of an event that has a body.
	maxForeignString = 256
)

// screen applies a policy and redaction. Both fail closed: where either could have something to
// remove, only text whose meaning is known gets through.
type screen struct {
	policy *Policy // nil keeps every event
	redact bool

	lowered, redacted []byte
}

func (s *screen) removesBodies() bool {
	return s.redact || s.policy != nil && s.policy.floor < levelRequestResponse
}

// unparsed returns what may be kept of text that is no event.
func (s *screen) unparsed(text []byte) []byte {
	if !s.removesBodies() || len(text) == 0 {
		return text
	}
	return salvage.Summary(text)
}

// event returns what may be kept of the event whose text is raw. A cut one is always kept, since what
// would have chosen its rule may be missing.
func (s *screen) event(ev *event, raw []byte) (_ []byte, keep bool) {
	if ev.head == nil {
		return s.whole(ev, raw)
	}
	if !s.removesBodies() {
		return raw, true
	}
	head, _ := s.whole(ev, ev.head)
	ending := omittedText
	if s.redact {
		ending = redactedText
	}
	return append(head[:len(head)-1], ending...), true
}

func (s *screen) whole(ev *event, raw []byte) (_ []byte, keep bool) {
	if s.policy != nil {
		v := s.policy.decide(ev)
		switch {
		case v.level == levelNone && ev.head == nil:
			return nil, false
		case v.level == levelNone, v.level > s.policy.floor && ev.isDoubtful():
			v.level = max(levelMetadata, min(v.level, s.policy.floor))
		}
		raw, s.lowered = v.lower(ev, raw, s.lowered)
	}
	if s.redact {
		raw, s.redacted = redact(ev, raw, s.redacted)
	}
	return raw, true
}

// isDoubtful reports whether the event may hold a body without saying clearly what it is a body of. The
// API server writes no such event, but programs that rewrite its events do.
func (ev *event) isDoubtful() bool {
	if ev.repeated || ev.requestObject == nil && ev.responseObject == nil && !ev.foreign {
		return ev.repeated
	}
	path, isResource := parseResourcePath(ev.path())
	if isEmpty(ev.ref.resource) {
		return isResource || ev.requestURI == nil
	}
	return isSecret(path.resource) && !ev.ref.isSecret() || isToken(path.resource, path.subresource) && !ev.ref.isToken()
}

// isForeign reports whether a member of an event is none that the API server writes.
func isForeign(key []byte, in scan.Scanner) bool {
	switch string(key) {
	case "kind", "apiVersion", "level", "auditID", "stage", "requestURI", "verb", "user", "impersonatedUser",
		"authenticationMetadata", "sourceIPs", "userAgent", "objectRef", "responseStatus", "requestObject", "responseObject",
		"requestReceivedTimestamp", "stageTimestamp", "timestamp", "annotations":
		return false
	case "metadata": // of v1beta1
		return !hasOnly(in.Value(), "creationTimestamp")
	}
	return true
}

// hasOnly reports whether value is an object with no member but those named.
func hasOnly(value []byte, names ...string) bool {
	in := scan.New(value)
	if !in.Enter('{') {
		return false
	}
	for key, ok := in.Key(); ok; key, ok = in.Key() {
		if in.Value(); !has(names, key) {
			return false
		}
	}
	return true
}

// hideForeign takes a member that a log shipper added, which may be a copy of the event or of its bodies.
// Where a body would have held a secret, nothing of it is kept.
func (w *rewriter) hideForeign(ev *event, key []byte, with string) {
	if (ev.ref.isSecret() || ev.ref.isToken()) && !is(ev.level, "Metadata") || ev.isDoubtful() {
		w.replace(with)
	} else {
		w.hideCopies(key, with, maxSearchDepth)
	}
}

func (w *rewriter) hideCopies(key []byte, with string, depth int) {
	switch first := w.in.Peek(); {
	case depth == 0, namesBody(key):
		w.replace(with)
	case first == '{' && namesSecretKind(scan.Member(w.peek(), "kind")):
		w.replace(with)
	case first == '{':
		w.object(func(key []byte) { w.hideCopies(key, with, depth-1) })
	case first == '[':
		w.array(func() { w.hideCopies(nil, with, depth-1) })
	case first == '"':
		if value := w.peek(); len(value) > maxForeignString || namesBody(value) || namesSecretKind(value) {
			w.replace(with)
		}
	}
}

func namesBody(text []byte) bool {
	return containsAny(bytes.ToLower(text), "requestobject", "responseobject", "request_object", "response_object")
}
