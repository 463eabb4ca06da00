package search

import (
	"cmp"
	"slices"
	"strings"
)

var (
	logIn = verb{"log in", "logged in"}
	run   = verb{"run", "ran"}

	requestVerbs = map[string]verb{
		"get": {"read", "read"}, "list": {"list", "listed"}, "watch": {"watch", "watched"},
		"create": {"create", "created"}, "update": {"update", "updated"}, "patch": {"patch", "patched"},
		"delete": {"delete", "deleted"}, "deletecollection": {"delete all", "deleted all"},
	}
	// tagVerbs say what a request for a subresource does, whatever its own verb.
	tagVerbs = map[string]verb{
		"pod-attach":          {"attach to", "attached to"},
		"port-forward":        {"forward a port of", "forwarded a port of"},
		"ephemeral-container": {"add a debugging container to", "added a debugging container to"},
		"token-issued":        {"get a token for", "got a token for"},
	}
)

func (ev *Event) requestPhrase() phrase {
	if ev.isLogin() {
		return phrase{verb: logIn, place: after("from", ev.Get("source_ips.0").Str)}
	}
	p := phrase{verb: cmp.Or(requestVerbs[ev.Action], verb{past: ev.Action}), object: ev.resource()}
	tags := ev.Tags()
	if slices.Contains(tags, "pod-exec") {
		return phrase{verb: run, object: cmp.Or(Command(Strings(ev.Get("argv"))), "a command"), place: "in " + p.object}
	}
	if slices.Contains(tags, "privileged-pod") {
		p.place = "(privileged)"
	}
	if slices.Contains(tags, "login-failed") {
		p.place = after("from", ev.Get("source_ips.0").Str)
	}
	for _, name := range tags {
		if v, found := tagVerbs[name]; found {
			p.verb = v
			return p
		}
	}
	if subresource := ev.Get("subresource").Str; subresource != "" {
		p.object = subresource + " of " + p.object
	}
	return p
}

// resource returns a request's object as "secret shop/db" or "secrets in shop", or else its path.
func (ev *Event) resource() string {
	object, namespace := ev.ObjectText(), ev.Namespace()
	if object == "" {
		path, _, _ := strings.Cut(ev.Get("request_uri").Str, "?")
		return path
	}
	kind, name, _ := strings.Cut(strings.TrimPrefix(object, namespace+"/"), "/")
	name = cmp.Or(name, ev.Get("generated_name").Str)
	switch {
	case name == "":
		return words(kind, after("in", namespace))
	case namespace == "" || kind == "namespaces":
		return singular(kind) + " " + name
	}
	return singular(kind) + " " + namespace + "/" + name
}

func singular(resource string) string {
	switch {
	case resource == "endpoints":
		return resource
	case strings.HasSuffix(resource, "ies"):
		return strings.TrimSuffix(resource, "ies") + "y"
	case strings.HasSuffix(resource, "sses"):
		return strings.TrimSuffix(resource, "es")
	}
	return strings.TrimSuffix(resource, "s")
}
