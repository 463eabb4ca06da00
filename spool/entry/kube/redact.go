package kube

import (
	"bytes"
	"net/http"
	"strings"

	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/scan"
)

const (
	redactedText = "[redacted]"
	lastApplied  = "kubectl.kubernetes.io/last-applied-configuration"
	// maxSearchDepth bounds the search for Secrets inside other objects.
	maxSearchDepth = 32
)

var (
	// secretCopies are annotations in which tools keep a Secret's contents again, not always legibly.
	secretCopies = []string{
		lastApplied, "kapp.k14s.io/original", "objectset.rio.cattle.io/applied",
		"banzaicloud.com/last-applied", "openshift.io/token-secret.value",
	}
	// harmlessPatchPaths start the JSON Patch paths whose values are no part of a Secret's contents.
	harmlessPatchPaths = []string{"/metadata/labels", "/metadata/finalizers", "/metadata/ownerReferences", "/type", "/immutable"}
)

func (ref *objectRef) isSecret() bool { return is(ref.resource, "secrets") }

func (ref *objectRef) isToken() bool {
	return is(ref.resource, "tokenreviews") || is(ref.subresource, "token")
}

// namesSecretKind is a quick test for a Secret, SecretList, TokenRequest or TokenReview anywhere in
// JSON, or in JSON inside a string. It searches from the capital letter, which is rare.
func namesSecretKind(text []byte) bool {
	return containsAny(text, `Secret"`, `Secret\"`, `SecretList`, `TokenRe`)
}

func containsAny(text []byte, parts ...string) bool { return indexAny(text, parts...) < len(text) }

// indexAny returns the offset of the first of parts in text, or its length.
func indexAny(text []byte, parts ...string) int {
	first := len(text)
	for _, part := range parts {
		if i := bytes.Index(text, []byte(part)); i >= 0 {
			first = min(first, i)
		}
	}
	return first
}

// redact returns raw itself if it holds no secret, or else the text without, written over buf.
func redact(ev *event, raw, buf []byte) (text, grown []byte) {
	secret, token := ev.ref.isSecret(), ev.ref.isToken()
	if ev.legacy || !secret && !token && !namesSecretKind(ev.requestObject) && !namesSecretKind(ev.responseObject) {
		return raw, buf
	}
	// The refusal of a malformed or invalid write can quote what was sent.
	echoes := (secret || token) && (is(ev.verb, "create") || is(ev.verb, "update") || is(ev.verb, "patch")) &&
		(ev.code == http.StatusBadRequest || ev.code == http.StatusUnprocessableEntity || ev.code == http.StatusInternalServerError)

	w := newRewriter(raw, buf)
	w.object(func(key []byte) {
		switch key := string(key); key {
		case "annotations":
			w.object(func(key []byte) {
				if (secret || token) && bytes.HasPrefix(key, []byte(patchAnnotation)) {
					w.mask()
				}
			})
		case "responseStatus":
			if echoes {
				w.maskMessages()
			}
		case "requestObject", "responseObject":
			switch kind := scan.Member(w.peek(), "kind"); {
			case is(kind, "Status") && key == "responseObject" && (secret || token):
				if echoes {
					w.maskMessages()
				}
			case is(kind, "DeleteOptions") && secret && !is(ev.verb, "patch"):
			case secret:
				w.maskSecretBody()
			case token:
				w.maskToken()
			default:
				w.maskEmbedded(maxSearchDepth)
			}
		}
	})
	return w.result()
}

// mask replaces the next value. A null stays: in a patch it says that a key was removed.
func (w *rewriter) mask() {
	if w.in.Peek() != 'n' {
		w.replace(redactedText)
	}
}

// maskValues keeps an object's keys, which say what was set.
func (w *rewriter) maskValues() {
	if w.in.Peek() == '{' {
		w.object(func([]byte) { w.mask() })
	} else {
		w.mask()
	}
}

func (w *rewriter) maskMessages() {
	w.object(func(key []byte) {
		switch string(key) {
		case "message":
			w.mask()
		case "details":
			w.member("causes", func() { w.array(func() { w.member("message", w.mask) }) })
		}
	})
}

// maskSecretBody takes a Secret, a list or table of them, or a patch to one.
func (w *rewriter) maskSecretBody() {
	switch w.in.Peek() {
	case '[':
		w.array(w.maskPatchOperation)
	case '{':
		w.object(func(key []byte) {
			switch string(key) {
			case "items":
				w.array(w.maskSecret)
			case "rows":
				w.array(func() { w.member("object", w.maskSecret) })
			case "columnDefinitions":
			default:
				w.maskSecretMember(key)
			}
		})
	default:
		w.mask()
	}
}

func (w *rewriter) maskSecret() { w.object(w.maskSecretMember) }

// maskSecretMember keeps only what is known to be harmless: a patch is logged as it was sent, so
// the contents may stand under a misspelt key.
func (w *rewriter) maskSecretMember(key []byte) {
	switch string(key) {
	case "kind", "apiVersion", "type", "immutable":
	case "metadata":
		w.member("annotations", func() {
			w.object(func(key []byte) {
				if has(secretCopies, key) || containsAny(scan.Text(w.peek()), `"data"`, `"stringData"`) {
					w.mask()
				}
			})
		})
	default:
		w.maskValues()
	}
}

func (w *rewriter) maskPatchOperation() {
	path := string(scan.Text(scan.Member(w.peek(), "path")))
	for _, harmless := range harmlessPatchPaths {
		if path == harmless || strings.HasPrefix(path, harmless+"/") {
			return
		}
	}
	if w.in.Peek() != '{' {
		w.mask()
		return
	}
	w.object(func(key []byte) {
		if k := string(key); k != "op" && k != "path" && k != "from" {
			w.maskValues()
		}
	})
}

// maskToken takes a TokenRequest or a TokenReview.
func (w *rewriter) maskToken() {
	w.object(func(key []byte) {
		switch string(key) {
		case "spec", "status":
			w.member("token", func() {
				if !is(w.peek(), "") {
					w.mask()
				}
			})
		case "metadata":
			w.member("annotations", func() { w.member(lastApplied, w.mask) })
		}
	})
}

// maskEmbedded finds Secrets and tokens that another object carries, as a template does.
func (w *rewriter) maskEmbedded(depth int) {
	value := w.peek()
	if !namesSecretKind(value) {
		return
	}
	switch kind := string(scan.Text(scan.Member(value, "kind"))); {
	case scan.IsString(value):
		if containsAny(value, `\"data\"`, `\"stringData\"`) {
			w.mask()
		}
	case kind == "SecretList", kind == "Secret" && hasContents(value):
		w.maskSecretBody()
	case kind == "TokenRequest", kind == "TokenReview":
		w.maskToken()
	case depth == 0:
		w.mask()
	case value[0] == '[':
		w.array(func() { w.maskEmbedded(depth - 1) })
	default:
		w.object(func([]byte) { w.maskEmbedded(depth - 1) })
	}
}

// hasContents tells a Secret from a reference to one, which has the same kind.
func hasContents(secret []byte) bool {
	return scan.Member(secret, "data") != nil || scan.Member(secret, "stringData") != nil
}
