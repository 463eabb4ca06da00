package kube

import (
	"bytes"
	"net/http"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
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

	// These are the members that hold no secret. Any other is masked, whatever it holds.
	metadataMembers = strings.Fields(`name generateName namespace selfLink uid resourceVersion generation creationTimestamp
		deletionTimestamp deletionGracePeriodSeconds labels ownerReferences finalizers managedFields clusterName initializers
		continue remainingItemCount $setElementOrder/finalizers $setElementOrder/ownerReferences $deleteFromPrimitiveList/finalizers`)
	statusMembers        = strings.Fields(`kind apiVersion metadata status message reason details code`)
	deleteOptionsMembers = strings.Fields(`kind apiVersion gracePeriodSeconds preconditions orphanDependents propagationPolicy dryRun
		ignoreStoreReadErrorWithClusterBreakingPotential`)
	tokenMembers = strings.Fields(`audiences expirationSeconds boundObjectRef expirationTimestamp authenticated user error`)
)

func isSecret(resource []byte) bool { return bytes.EqualFold(resource, []byte("secrets")) }

func isToken(resource, subresource []byte) bool {
	return bytes.EqualFold(resource, []byte("tokenreviews")) || bytes.EqualFold(subresource, []byte("token"))
}

func (ref *objectRef) isSecret() bool { return isSecret(scan.Text(ref.resource)) }

func (ref *objectRef) isToken() bool {
	return isToken(scan.Text(ref.resource), scan.Text(ref.subresource))
}

// namesSecretKind is a quick test for a Secret, SecretList, TokenRequest or TokenReview anywhere in
// JSON, or in JSON inside a string. It searches from the capital letter, which is rare.
func namesSecretKind(text []byte) bool {
	return containsAny(text, `Secret"`, `Secret\"`, `SecretList`, `TokenRe`)
}

func containsAny(text []byte, parts ...string) bool {
	for _, part := range parts {
		if bytes.Contains(text, []byte(part)) {
			return true
		}
	}
	return false
}

// redact returns raw itself if it holds no secret, or else the text without, written over buf.
func redact(ev *event, raw, buf []byte) (text, grown []byte) {
	secret, token, doubtful := ev.ref.isSecret(), ev.ref.isToken(), ev.isDoubtful()
	sensitive := secret || token || doubtful
	if ev.legacy || !sensitive && !ev.foreign && !namesSecretKind(ev.requestObject) && !namesSecretKind(ev.responseObject) {
		return raw, buf
	}
	// The refusal of a malformed or invalid write can quote what was sent.
	echoes := sensitive && (is(ev.verb, "create") || is(ev.verb, "update") || is(ev.verb, "patch")) &&
		(ev.code == http.StatusBadRequest || ev.code == http.StatusUnprocessableEntity || ev.code == http.StatusInternalServerError)

	w := newRewriter(raw, buf)
	w.object(func(key []byte) {
		if ev.foreign && isForeign(key, w.in) {
			w.hideForeign(ev, key, redactedText)
			return
		}
		switch key := string(key); key {
		case "annotations":
			w.object(func(key []byte) {
				if sensitive && bytes.HasPrefix(key, []byte(patchAnnotation)) {
					w.mask()
				}
			})
		case "responseStatus":
			if echoes {
				w.maskMessages()
			}
		case "requestObject", "responseObject":
			body := w.peek()
			switch kind := scan.Member(body, "kind"); {
			case doubtful:
				w.mask()
			case is(kind, "Status") && key == "responseObject" && sensitive && hasOnly(body, statusMembers...):
				if echoes {
					w.maskMessages()
				}
			case is(kind, "DeleteOptions") && secret && !is(ev.verb, "patch") && hasOnly(body, deleteOptionsMembers...):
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
func (w *rewriter) maskValues() { w.objectOrMask(func([]byte) { w.mask() }) }

// objectOrMask visits the members of the next value, or masks it if it is no object.
func (w *rewriter) objectOrMask(visit func(key []byte)) {
	if w.in.Peek() == '{' {
		w.object(visit)
	} else {
		w.mask()
	}
}

func (w *rewriter) arrayOrMask(visit func()) {
	if w.in.Peek() == '[' {
		w.array(visit)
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
				w.arrayOrMask(w.maskSecret)
			case "rows":
				w.arrayOrMask(func() { w.objectOrMask(w.maskRowMember) })
			case "columnDefinitions":
			default:
				w.maskSecretMember(key)
			}
		})
	default:
		w.mask()
	}
}

func (w *rewriter) maskSecret() { w.objectOrMask(w.maskSecretMember) }

func (w *rewriter) maskRowMember(key []byte) {
	if key := string(key); key != "cells" && key != "conditions" {
		w.maskSecret()
	}
}

// maskSecretMember keeps only what is known to be harmless: a patch is logged as it was sent, so
// the contents may stand under a misspelt key.
func (w *rewriter) maskSecretMember(key []byte) {
	switch string(key) {
	case "kind", "apiVersion", "type", "immutable":
	case "metadata":
		w.maskMetadata()
	default:
		w.maskValues()
	}
}

func (w *rewriter) maskMetadata() {
	w.objectOrMask(func(key []byte) {
		switch {
		case string(key) == "annotations":
			w.objectOrMask(func(key []byte) {
				value := w.peek()
				if has(secretCopies, key) || !scan.IsString(value) || containsAny(scan.Text(value), `"data"`, `"stringData"`) {
					w.mask()
				}
			})
		case !has(metadataMembers, key):
			w.maskValues()
		}
	})
}

func (w *rewriter) maskPatchOperation() {
	path := string(scan.Text(scan.Member(w.peek(), "path")))
	for _, harmless := range harmlessPatchPaths {
		if path == harmless || strings.HasPrefix(path, harmless+"/") {
			return
		}
	}
	w.objectOrMask(func(key []byte) {
		if k := string(key); k != "op" && k != "path" && k != "from" {
			w.maskValues()
		}
	})
}

// maskToken takes a TokenRequest or a TokenReview.
func (w *rewriter) maskToken() {
	w.objectOrMask(func(key []byte) {
		if part := string(key); part != "spec" && part != "status" {
			w.maskSecretMember(key)
			return
		}
		w.objectOrMask(func(key []byte) {
			if !has(tokenMembers, key) && string(w.peek()) != `""` {
				w.mask()
			}
		})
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
	case kind == "SecretList", kind == "Secret" && hasContents(value, "data", "stringdata"):
		w.maskSecretBody()
	case (kind == "TokenRequest" || kind == "TokenReview") && hasContents(value, "spec", "status"):
		w.maskToken()
	case depth == 0:
		w.mask()
	case value[0] == '[':
		w.array(func() { w.maskEmbedded(depth - 1) })
	default:
		w.object(func([]byte) { w.maskEmbedded(depth - 1) })
	}
}

// hasContents tells an object from a reference to one, which has the same kind, by a member of one of
// these names in any case.
func hasContents(object []byte, names ...string) bool {
	in := scan.New(object)
	in.Enter('{')
	for key, ok := in.Key(); ok; key, ok = in.Key() {
		if in.Value(); has(names, bytes.ToLower(key)) {
			return true
		}
	}
	return false
}
