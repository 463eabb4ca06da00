package kube

import (
	"bytes"
	"net/url"
	"slices"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// generatedName returns, as JSON, the name that the server chose for an object that it created.
func (ev *event) generatedName() []byte {
	if ev.responseObject == nil || !isEmpty(ev.ref.name) || ev.code/100 != 2 || !is(ev.verb, "create") {
		return nil
	}
	return scan.Member(scan.Member(ev.responseObject, "metadata"), "name")
}

// isDryRun reports whether the event shows that the request could change nothing. In doubt it is false,
// or a client could pass a real change off as a dry run.
func (ev *event) isDryRun() bool {
	switch string(scan.Text(ev.verb)) {
	case "create":
		return ev.queryAsksDryRun() ||
			is(ev.ref.subresource, "eviction") && optionsAskDryRun(scan.Member(ev.requestObject, "deleteOptions"))
	case "update", "patch":
		return ev.queryAsksDryRun()
	case "delete", "deletecollection":
		// The server ignores the query of a deletion that has a body.
		if ev.requestObject != nil {
			return optionsAskDryRun(ev.requestObject)
		}
		return ev.queryAsksDryRun() && ev.wouldShowRequestBody()
	}
	return false
}

func (ev *event) wouldShowRequestBody() bool {
	return ev.head == nil && (is(ev.level, "Request") || is(ev.level, "RequestResponse"))
}

func (ev *event) queryAsksDryRun() bool {
	var unescaped [512]byte // spares most an allocation
	uri := scan.AppendText(unescaped[:0], ev.requestURI)
	if !bytes.Contains(uri, []byte("Run=")) { // A search is fast if its first byte is rare.
		return false
	}
	_, query, _ := bytes.Cut(uri, []byte("?"))
	values, _ := url.ParseQuery(string(query)) // the server too skips a malformed pair
	return slices.Contains(values["dryRun"], "All")
}

// optionsAskDryRun takes a DeleteOptions.
func optionsAskDryRun(options []byte) bool {
	stages := scan.New(scan.Member(options, "dryRun"))
	return stages.Enter('[') && stages.Item() && is(stages.Value(), "All")
}
