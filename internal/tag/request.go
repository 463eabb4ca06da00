package tag

import (
	"bytes"
	"regexp"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Request is what the tags depend on in a Kubernetes event.
type Request struct {
	Verb, Group, Resource, Subresource []byte
	// Body is the request's JSON, if the audit policy records it.
	Body         []byte
	Impersonated bool
	// Unauthorized means the status 401.
	Unauthorized bool
	// Login is the outcome of a login to OpenShift's OAuth server, and empty for any other request.
	Login entry.Outcome
}

func (r *Request) isFor(resource, subresource string) bool {
	return string(r.Resource) == resource && string(r.Subresource) == subresource && len(r.Group) == 0
}

func (r *Request) writes() bool {
	verb := string(r.Verb)
	return verb == "create" || verb == "update" || verb == "patch"
}

// podSubresource ignores the verb, which is get over WebSockets and create over SPDY.
func podSubresource(name string) func(Request) bool {
	return func(r Request) bool { return r.isFor("pods", name) }
}

func addsEphemeralContainer(r Request) bool {
	return r.isFor("pods", "ephemeralcontainers") && r.writes()
}

// privilege matches a member of an object or a merge patch, or an operation of a JSON patch in
// either order. It cannot match inside a string, where quotes are escaped.
var privilege = regexp.MustCompile(`"(privileged|hostPID)"\s*:\s*true` +
	`|/(privileged|hostPID)"[^{}]*"value"\s*:\s*true|"value"\s*:\s*true[^{}]*/(privileged|hostPID)"`)

func asksForPrivilege(r Request) bool {
	if len(r.Body) == 0 || !r.writes() || len(r.Subresource) > 0 && string(r.Subresource) != "ephemeralcontainers" {
		return false
	}
	switch string(r.Resource) {
	case "pods", "deployments", "daemonsets", "statefulsets", "replicasets", "replicationcontrollers", "jobs", "cronjobs":
		mentioned := bytes.Contains(r.Body, []byte("vileged")) || bytes.Contains(r.Body, []byte("PID")) // far faster than the regexp
		return mentioned && privilege.Match(r.Body)
	}
	return false
}

func readsSecret(r Request) bool {
	verb := string(r.Verb)
	return r.isFor("secrets", "") && (verb == "get" || verb == "list" || verb == "watch")
}

func requestsToken(r Request) bool { return r.isFor("serviceaccounts", "token") }

func changesRBAC(r Request) bool {
	return string(r.Group) == "rbac.authorization.k8s.io" && (r.writes() || bytes.HasPrefix(r.Verb, []byte("delete")))
}

func impersonates(r Request) bool { return r.Impersonated }

func isOAuthLogin(r Request) bool { return r.Login == entry.Success }

func isUnauthenticated(r Request) bool {
	return r.Unauthorized || r.Login == entry.Denied || r.Login == entry.Failure
}
