package kube

import (
	"bytes"
	"net/http"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func (ev *event) outcome() entry.Outcome {
	// A login page answers with a redirect whatever it decided.
	if ev.isLogin() {
		switch string(scan.Text(ev.annotations.loginDecision)) {
		case "allow":
			return entry.Success
		case "deny":
			return entry.Denied
		case "error":
			return entry.Failure
		}
	}
	switch code := ev.code; {
	case code == 0:
		return entry.Unknown
	case code/100 == 2, code == http.StatusSwitchingProtocols, code == http.StatusNotModified:
		return entry.Success
	case code == http.StatusUnauthorized, code == http.StatusForbidden, ev.isRefusedByAdmission():
		return entry.Denied
	}
	return entry.Failure
}

// isLogin reports whether the event is an attempt to log in, which is never a request for a resource.
func (ev *event) isLogin() bool { return ev.annotations.loginDecision != nil && !ev.ref.present }

// isRefusedByAdmission goes by the message, since a webhook or a policy chooses the status code:
//
//	admission webhook "NAME" denied the request…
//	RESOURCE ["NAME"] is forbidden: ValidatingAdmissionPolicy 'NAME' … denied request: …
//
// Other errors quote names that the client chose, so the words count only in these places.
func (ev *event) isRefusedByAdmission() bool {
	if !scan.IsString(ev.message) || !bytes.Contains(ev.message, []byte(" denied ")) {
		return false
	}
	message := string(scan.Text(ev.message))
	if rest, ok := strings.CutPrefix(message, "admission webhook "); ok {
		_, rest, _ = cutQuoted(rest)
		return strings.HasPrefix(rest, " denied the request")
	}
	_, rest, _ := strings.Cut(message, " ")
	if _, afterName, ok := cutQuoted(rest); ok {
		rest = strings.TrimPrefix(afterName, " ")
	}
	return strings.HasPrefix(rest, "is forbidden: ") && strings.Contains(rest, " denied request: ")
}
