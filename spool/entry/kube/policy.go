package kube

import (
	"bytes"
	"strings"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Policy is a Kubernetes audit policy, applied to events that were already recorded: it can drop one
// or lower its level, and never raises it. It is safe for concurrent use.
type Policy struct {
	rules []rule
	// floor is the lowest level that a request with a body can get, or Metadata.
	floor level
}

type level int

const (
	levelNone level = iota
	levelMetadata
	levelRequest
	levelRequestResponse
)

// verdict is how much of an event a policy keeps.
type verdict struct {
	level             level
	omitManagedFields bool
}

// patchAnnotation starts the annotations that hold a mutating webhook's patch. They are part of a
// body in all but name, and the API server writes them only from level Request up.
const patchAnnotation = "patch.webhook.admission.k8s.io/"

// Apply reports whether the policy keeps e. If it keeps less than the whole, it writes what is left
// over scratch and points e.Raw at that. It returns scratch, perhaps grown, for the next call.
// Entries of other sources are kept as they are, and damaged events are never dropped.
func (p *Policy) Apply(e *entry.Entry, scratch []byte) (keep bool, _ []byte) {
	var ev event
	if e.Source != entry.SourceK8s {
		return true, scratch
	}
	s := screen{policy: p, lowered: scratch}
	if !ev.readPart(e.Raw) {
		e.Raw = s.unparsed(e.Raw)
		return true, scratch
	}
	raw, keep := s.event(&ev, e.Raw)
	if keep {
		e.Raw = raw
	}
	return keep, s.lowered
}

func floorOf(rules []rule) level {
	floor := levelRequestResponse
	for i := range rules {
		r := &rules[i]
		if len(r.NonResourceURLs) > 0 { // such requests have no bodies
			continue
		}
		floor = max(levelMetadata, min(floor, r.verdict.level))
		if len(r.Users)+len(r.UserGroups)+len(r.Verbs)+len(r.Namespaces)+len(r.Resources) == 0 {
			return floor
		}
	}
	return levelMetadata // what matches no rule is dropped
}

// request holds the decoded attributes that the API server evaluates its policy on.
type request struct {
	user, verb                                    []byte
	groups                                        []byte // a JSON array
	isResource                                    bool
	group, resource, subresource, namespace, name []byte
	path                                          []byte // unless isResource
}

func (ev *event) request() request {
	req := request{
		user: scan.Text(ev.user.name), verb: scan.Text(ev.verb), groups: ev.user.groups,
		isResource: ev.ref.present, group: scan.Text(ev.ref.apiGroup),
		resource: scan.Text(ev.ref.resource), subresource: scan.Text(ev.ref.subresource),
		namespace: scan.Text(ev.ref.namespace), name: scan.Text(ev.ref.name),
	}
	if !req.isResource {
		req.path = ev.path()
	} else if verb := string(req.verb); verb == "create" || verb == "update" {
		// Once it has chosen its rule, the API server fills a missing name or namespace in from the
		// body. Believing those would let a caller choose the rule.
		if p, ok := parseResourcePath(ev.path()); ok {
			req.namespace, req.name = p.namespace, p.name
		}
	}
	return req
}

func (p *Policy) decide(ev *event) verdict {
	req := ev.request()
	for i := range p.rules {
		if r := &p.rules[i]; r.matches(&req) {
			if has(r.OmitStages, scan.Text(ev.stage)) {
				break
			}
			return r.verdict
		}
	}
	return verdict{level: levelNone}
}

func (r *rule) matches(req *request) bool {
	switch {
	case !admits(r.Users, req.user), !admits(r.Verbs, req.verb), !r.admitsGroups(req.groups):
		return false
	case len(r.Namespaces)+len(r.Resources) > 0:
		return req.isResource && admits(r.Namespaces, req.namespace) && r.admitsResource(req)
	case len(r.NonResourceURLs) > 0:
		return !req.isResource && r.admitsPath(req.path)
	}
	return true
}

func (r *rule) admitsGroups(array []byte) bool {
	if len(r.UserGroups) == 0 {
		return true
	}
	groups := scan.New(array)
	for open := groups.Enter('['); open && groups.Item(); {
		if has(r.UserGroups, scan.Text(groups.Value())) {
			return true
		}
	}
	return false
}

func (r *rule) admitsPath(path []byte) bool {
	for _, pattern := range r.NonResourceURLs {
		prefix, open := strings.CutSuffix(pattern, "*")
		if (open && len(path) > len(prefix) || len(path) == len(prefix)) && string(path[:len(prefix)]) == prefix {
			return true
		}
	}
	return false
}

func (r *rule) admitsResource(req *request) bool {
	for _, g := range r.Resources {
		if g.Group != "*" && g.Group != string(req.group) || !admits(g.ResourceNames, req.name) {
			continue
		}
		if len(g.Resources) == 0 {
			return true
		}
		for _, pattern := range g.Resources {
			if resourceMatches(pattern, req) {
				return true
			}
		}
	}
	return len(r.Resources) == 0
}

// resourceMatches follows the API server, where "pods/*" takes in pods themselves and "*/*" is no wildcard.
func resourceMatches(pattern string, req *request) bool {
	resource, subresource, slashed := strings.Cut(pattern, "/")
	sameResource := resource == string(req.resource)
	if !slashed {
		return resource == "*" || sameResource && len(req.subresource) == 0
	}
	sameSubresource := subresource != "" && subresource == string(req.subresource)
	return sameResource && (sameSubresource || subresource == "*") || resource == "*" && sameSubresource
}

// admits reports whether a selector takes value: an empty one takes all.
func admits(selector []string, value []byte) bool { return len(selector) == 0 || has(selector, value) }

func has(list []string, value []byte) bool {
	for _, item := range list {
		if item == string(value) {
			return true
		}
	}
	return false
}

// lower returns raw itself if the verdict keeps all of it, or else what is left, written over buf.
func (v verdict) lower(ev *event, raw, buf []byte) (text, grown []byte) {
	above := has(levelNames[v.level+1:], scan.Text(ev.level))
	if ev.legacy || !above && !ev.foreign && !ev.repeated && ev.requestObject == nil && ev.responseObject == nil {
		return raw, buf
	}
	if v.level == levelRequestResponse && !v.omitManagedFields {
		return raw, buf
	}
	w := newRewriter(raw, buf)
	w.object(func(key []byte) {
		if ev.foreign && v.level < levelRequestResponse && isForeign(key, w.in) {
			w.hideForeign(ev, key, omittedText)
			return
		}
		switch key := string(key); {
		case key == "level" && above:
			w.replace(levelNames[v.level])
		case key == "requestObject" && v.level < levelRequest, key == "responseObject" && v.level < levelRequestResponse:
			w.drop()
		case key == "annotations" && v.level < levelRequest:
			w.object(func(key []byte) {
				if bytes.HasPrefix(key, []byte(patchAnnotation)) {
					w.drop()
				}
			})
		case !v.omitManagedFields:
		case key == "responseObject", key == "requestObject" && !is(ev.verb, "patch"): // a patch is logged as sent
			w.dropManagedFieldsInBody()
		}
	})
	return w.result()
}

// dropManagedFieldsInBody covers an object, a list of them and a table of them.
func (w *rewriter) dropManagedFieldsInBody() {
	w.object(func(key []byte) {
		switch string(key) {
		case "items":
			w.array(func() { w.object(w.dropManagedFields) })
		case "rows":
			w.array(func() { w.member("object", func() { w.object(w.dropManagedFields) }) })
		default:
			w.dropManagedFields(key)
		}
	})
}

func (w *rewriter) dropManagedFields(key []byte) {
	if string(key) == "metadata" {
		w.member("managedFields", w.drop)
	}
}
