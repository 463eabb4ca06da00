package kube

import (
	"bytes"
	"encoding/json"
)

// This file applies policies and redaction to text that was cut or damaged, where no structure can
// be trusted. The largest events are the ones that get cut, so passing them whole is not safe.

const (
	eventStart  = `{"kind":"Event","apiVersion":"audit.k8s.io/`
	omittedText = "[omitted by policy]"
)

// editFragments edits each event's part of text by itself: after a crash, a whole event can follow a
// torn one on the same line. It returns text itself if nothing changes.
func editFragments(text []byte, edit func([]byte) []byte) []byte {
	var out []byte
	copied := 0
	for start, end := 0, 0; start < len(text); start = end {
		end = start + 1 + indexAny(text[start+1:], eventStart)
		if edited := edit(text[start:end]); !bytes.Equal(edited, text[start:end]) {
			out, copied = append(append(out, text[copied:start]...), edited...), end
		}
	}
	if copied == 0 {
		return text
	}
	return append(out, text[copied:]...)
}

// lowerFragment ends text before the first body that the policy leaves out. What decides the rule
// comes before the bodies; if even that cannot be read, the text stays whole.
func (p *Policy) lowerFragment(text []byte) []byte {
	const requestKey, responseKey = `,"requestObject":`, `,"responseObject":`
	end := indexAny(text, requestKey, responseKey)
	var ev event
	if end == len(text) || !ev.read(append(text[:end:end], '}')) {
		return text
	}
	switch p.decide(&ev).level {
	case levelRequestResponse:
		return text
	case levelRequest:
		if end = indexAny(text, responseKey); end == len(text) {
			return text
		}
	}
	return append(text[:end:end], omittedText...)
}

// redactFragment removes everything from the first place where a secret could start, unless the
// text names another resource and no Secret.
func redactFragment(text []byte) []byte {
	const resourceKey, trailerKey = `"objectRef":{"resource":"`, `"requestReceivedTimestamp"`
	starts := []string{`"requestObject"`, `"responseObject"`, `"data"`, `"stringData"`, `"token"`, lastApplied}
	sensitive := containsAny(text, `"secrets"`, `/secrets`, `"tokenreviews"`, `"subresource":"token"`)
	if sensitive {
		starts = append(starts, `"message"`, patchAnnotation)
	}
	start := indexAny(text, starts...)
	head := text[:start]

	switch {
	case bytes.Contains(head, []byte(resourceKey)):
		if !sensitive && !namesSecretKind(text) {
			return text
		}
	case !containsAny(head, `"auditID"`, `"verb"`) && containsAny(text, trailerKey, `},"type":"`) && !json.Valid(text):
		start = 0 // the end of an event, which may begin in the middle of a value
	}
	if start == len(text) {
		return text
	}
	out := append(bytes.Clone(text[:start]), redactedText...)
	if i := bytes.LastIndex(text, []byte(trailerKey)); i > start {
		trailer := text[i:]
		out = append(out, trailer[:indexAny(trailer, append(starts, patchAnnotation)...)]...)
	}
	return out
}
