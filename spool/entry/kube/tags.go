package kube

import (
	"bytes"
	"net/http"
	"net/url"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/internal/tag"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func (ev *event) tags() tag.Set {
	request := tag.Request{
		Verb: scan.Text(ev.verb), Group: scan.Text(ev.ref.apiGroup),
		Resource: scan.Text(ev.ref.resource), Subresource: scan.Text(ev.ref.subresource),
		Body: ev.requestObject, Impersonated: ev.impersonatedUser != nil, Unauthorized: ev.code == http.StatusUnauthorized,
	}
	if ev.isLogin() {
		request.Login = ev.outcome()
	}
	return tag.OfRequest(request)
}

// appendArgv appends the decoded command of an exec request.
func (ev *event) appendArgv(dst []byte) []byte {
	if !is(ev.ref.subresource, "exec") || !is(ev.ref.resource, "pods") {
		return dst
	}
	_, query, _ := bytes.Cut(scan.Text(ev.requestURI), []byte("?"))
	values, _ := url.ParseQuery(string(query)) // the server too skips a malformed pair
	if len(values["command"]) == 0 {
		return dst
	}
	before := `,"argv":[`
	for _, argument := range values["command"] {
		dst = entry.AppendString(append(dst, before...), argument)
		before = ","
	}
	return append(dst, ']')
}
