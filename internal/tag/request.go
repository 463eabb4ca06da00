package tag

import (
	"bytes"

	"github.com/auditfwd/auditfwd/internal/scan"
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

func isPrivilege(name []byte) bool { return string(name) == "privileged" || string(name) == "hostPID" }

// container is an object or an array that is being read. An object may be an operation of a JSON patch.
type container struct{ isObject, pathIsPrivilege, valueIsTrue bool }

// grants takes a member, and reports whether the object has now set a privilege, by its name or by a patch's path.
func (c *container) grants(name, value []byte) bool {
	switch string(name) {
	case "path":
		path := scan.Text(value)
		c.pathIsPrivilege = isPrivilege(path[bytes.LastIndexByte(path, '/')+1:])
	case "value":
		c.valueIsTrue = string(value) == "true"
	}
	return c.pathIsPrivilege && c.valueIsTrue || isPrivilege(name) && string(value) == "true"
}

// setsPrivilege looks at every depth of a body. It does not recurse, since a client chooses the depth.
func setsPrivilege(body []byte) bool {
	s := scan.New(body)
	isObject := s.Enter('{')
	if !isObject && !s.Enter('[') {
		return false
	}
	for open := []container{{isObject: isObject}}; len(open) > 0; {
		inner := &open[len(open)-1]
		var name []byte
		var more bool
		if inner.isObject {
			name, more = s.Key()
		} else {
			more = s.Item()
		}
		switch {
		case !more:
			open = open[:len(open)-1]
		case s.Enter('{'):
			open = append(open, container{isObject: true})
		case s.Enter('['):
			open = append(open, container{})
		case inner.grants(name, s.Value()):
			return true
		}
	}
	return false
}

func asksForPrivilege(r Request) bool {
	if len(r.Body) == 0 || !r.writes() || len(r.Subresource) > 0 && string(r.Subresource) != "ephemeralcontainers" {
		return false
	}
	switch string(r.Resource) {
	case "pods", "deployments", "daemonsets", "statefulsets", "replicasets", "replicationcontrollers", "jobs", "cronjobs":
		// This spares most bodies a parse.
		mayBeMentioned := bytes.Contains(r.Body, []byte("vileged")) || bytes.Contains(r.Body, []byte("PID")) || mayEscapeLetters(r.Body)
		return mayBeMentioned && setsPrivilege(r.Body)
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
