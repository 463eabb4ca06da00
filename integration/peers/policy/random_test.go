package policy

import (
	"math/rand/v2"

	"k8s.io/apiserver/pkg/authentication/user"
)

// The values are few, so that rules and calls often meet, and include those of Kubernetes' example policy.
var (
	users        = []string{"ana", "system:kube-proxy", `"é"`, ""}
	groups       = []string{"system:authenticated", "dev,ops", "*"}
	apiGroups    = []string{"", "", "apps", "extensions"}
	namespaces   = []string{"", "kube-system", "prod"}
	resources    = []string{"pods", "configmaps", "secrets", "endpoints", "namespaces"}
	names        = []string{"", "controller-leader", "system:web", "status"}
	subresources = []string{"", "", "log", "status", "proxy/a/b"}
	stages       = []string{"RequestReceived", "ResponseStarted", "ResponseComplete", "Panic"}
)

type object = map[string]any

type dice struct{ *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 0))} }

func (d dice) oneIn(n int) bool             { return d.IntN(n) == 0 }
func (d dice) pick(values ...string) string { return values[d.IntN(len(values))] }

func (d dice) some(values ...string) []string {
	list := []string{}
	for range d.IntN(4) {
		list = append(list, d.pick(values...))
	}
	return list
}

func (d dice) call() call {
	c := call{
		method: d.pick("GET", "GET", "POST", "PUT", "PATCH", "DELETE"),
		user:   user.DefaultInfo{Name: d.pick(users...), Groups: d.some(groups...)}, impersonate: d.pick("", "", "ana"),
		bodyName: d.pick(names...), bodyNamespace: d.pick(namespaces...),
	}
	if c.user.Name == "" { // authentication failed
		c.user.Groups = nil
	}
	if d.oneIn(5) {
		c.uri = d.pick("/", "/api", "/api/v1", "/apis/apps/v1", "/version", "/version/", "/healthz", "/health%7A", "/healthz/etcd")
	} else {
		c.uri = d.resourcePath()
	}
	c.uri += d.pick("", "", "", "?watch=true", "?limit=1&x=/version", "?watch=1&fieldSelector=metadata.name%3Dcontroller-leader")
	return c
}

func (d dice) resourcePath() string {
	path := "/api/v1"
	if group := d.pick(apiGroups...); group != "" {
		path = "/apis/" + group + "/v1"
	}
	if d.oneIn(20) {
		path += "/watch"
	}
	if namespace := d.pick(namespaces...); namespace != "" {
		path += "/namespaces/" + namespace
	}
	path += "/" + d.pick(resources...)
	if name := d.pick(names...); name != "" {
		path += "/" + name + "/" + d.pick(subresources...)
	}
	return path
}

// policy returns a policy, which now and then is invalid.
func (d dice) policy() object {
	rules := []object{}
	for range 1 + d.IntN(6) {
		rules = append(rules, d.rule())
	}
	p := object{"apiVersion": "audit.k8s.io/v1", "kind": "Policy", "rules": rules}
	d.addOmissions(p)
	return p
}

func (d dice) addOmissions(to object) {
	if d.oneIn(3) {
		to["omitStages"] = d.some(stages...)
	}
	if d.oneIn(2) {
		to["omitManagedFields"] = d.oneIn(2)
	}
}

func (d dice) rule() object {
	rule := object{"level": d.pick("None", "Metadata", "Request", "RequestResponse")}
	d.addOmissions(rule)
	maybe := func(key string, values ...string) {
		if d.oneIn(3) {
			rule[key] = d.some(values...)
		}
	}
	maybe("users", users...)
	maybe("userGroups", groups...)
	maybe("verbs", "get", "list", "watch", "create", "update", "patch", "delete", "deletecollection", "post", "*")
	if d.oneIn(4) {
		rule["nonResourceURLs"] = d.some("*", "/", "/*", "/api*", "/version", "/healthz", "/healthz/*")
	} else {
		maybe("namespaces", namespaces...)
		selected := []object{}
		for range d.IntN(3) {
			selected = append(selected, d.groupResources())
		}
		rule["resources"] = selected
	}
	if d.oneIn(30) {
		d.spoil(rule)
	}
	return rule
}

func (d dice) groupResources() object {
	patterns := d.some("*", "*/*", "*/status", "pods", "pods/", "pods/*", "pods/log", "pods/proxy", "configmaps", "namespaces", "namespaces/status", "pod*")
	selected := object{"group": d.pick("", "", "apps", "*"), "resources": patterns}
	if len(patterns) > 0 && d.oneIn(2) {
		selected["resourceNames"] = d.some(names...)
	}
	return selected
}

func (d dice) spoil(rule object) {
	switch d.IntN(5) {
	case 0:
		rule["level"] = d.pick("", "metadata")
	case 1:
		rule["omitStages"] = []string{"Done"}
	case 2:
		rule["nonResourceURLs"] = []string{d.pick("", "healthz", "/*/etcd", "/**", "/api")}
	case 3:
		rule["resources"] = []object{{"group": d.pick("apps/v1", "Apps", "apps.", "*.k8s.io", "a-b.k8s.io")}}
	case 4:
		rule["resources"] = []object{{"resourceNames": []string{"web"}}}
	}
}
