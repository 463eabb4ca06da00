package kube

import (
	"bytes"
	"strconv"

	"github.com/auditfwd/auditfwd/internal/scan"
)

// event holds the JSON text of each member that matters, or nil where one is absent or null. Of
// duplicate members the last counts.
type event struct {
	kind, level, auditID, stage, requestURI, verb, userAgent []byte
	stageTime, receivedTime, oldTime                         []byte
	sourceIPs, impersonatedUser, items                       []byte
	requestObject, responseObject                            []byte

	user        user
	ref         objectRef
	annotations annotations
	code        int // 0 when there is no response yet
	// message is that of the response's status. It may be any JSON value.
	message []byte

	legacy   bool // the text is not JSON, and has no bodies
	foreign  bool // it has a member that the API server does not write
	repeated bool // it has a body twice, or something that says what the body is
	// head is the whole members of an event that is cut, closed as an object. It is nil for a whole event.
	head []byte
}

type user struct {
	present      bool
	name, groups []byte
}

type objectRef struct {
	present                                          bool
	resource, subresource, namespace, name, apiGroup []byte
}

type annotations struct {
	decision []byte // the authorizer's
	// These are of OpenShift's OAuth server. The request's own user is anonymous.
	loginUser, loginDecision []byte
}

// parser reads an event, and notes a member of the wrong type.
type parser struct {
	scan.Scanner
	mistyped, repeated bool
}

// parse fills ev, and reports whether text is a JSON object whose known members have the right types.
func (ev *event) parse(text []byte) bool {
	*ev = event{}
	p := parser{Scanner: scan.New(text)}
	if !p.Enter('{') {
		return false
	}
	for key, ok := p.Key(); ok; key, ok = p.Key() {
		switch string(key) {
		case "kind":
			ev.kind = p.typed('"')
		case "level":
			p.once(&ev.level, p.typed('"'))
		case "auditID":
			ev.auditID = p.typed('"')
		case "stage":
			ev.stage = p.typed('"')
		case "requestURI":
			p.once(&ev.requestURI, p.typed('"'))
		case "verb":
			p.once(&ev.verb, p.typed('"'))
		case "userAgent":
			ev.userAgent = p.typed('"')
		case "stageTimestamp":
			ev.stageTime = p.Value()
		case "requestReceivedTimestamp":
			ev.receivedTime = p.Value()
		case "timestamp":
			ev.oldTime = p.Value()
		case "sourceIPs":
			ev.sourceIPs = p.strings()
		case "impersonatedUser":
			ev.impersonatedUser = p.typed('{')
		case "annotations":
			p.annotations(&ev.annotations)
		case "items":
			ev.items, ev.foreign = p.Value(), true
		case "requestObject":
			p.once(&ev.requestObject, p.Value())
		case "responseObject":
			p.once(&ev.responseObject, p.Value())
		case "user":
			p.user(&ev.user)
		case "objectRef":
			p.objectRef(&ev.ref)
		case "responseStatus":
			ev.code, ev.message = p.status()
		default:
			ev.foreign = ev.foreign || isForeign(key, p.Scanner)
			p.Value()
		}
	}
	ev.repeated = p.repeated
	return p.Done() && !p.mistyped
}

// isEvent tells an audit event from other JSON. The items of a list carry no kind.
func (ev *event) isEvent() bool {
	if ev.verb == nil {
		return false
	}
	if ev.kind != nil {
		return is(ev.kind, "Event")
	}
	return ev.user.present || ev.auditID != nil || ev.stage != nil || ev.requestURI != nil
}

func (ev *event) isList() bool {
	if len(ev.items) > 0 && ev.items[0] == '[' {
		return ev.kind == nil || is(ev.kind, "EventList")
	}
	return is(ev.kind, "EventList") && (ev.items == nil || string(ev.items) == "null")
}

// read parses one event, in JSON or the legacy format.
func (ev *event) read(text []byte) bool {
	return ev.parse(text) && ev.isEvent() || ev.parseLegacy(text)
}

// is reports whether value is the JSON string for text.
func is(value []byte, text string) bool { return string(scan.Text(value)) == text }

// once stores a member's value, and notes if it had one already.
func (p *parser) once(member *[]byte, value []byte) {
	p.repeated = p.repeated || *member != nil
	*member = value
}

// typed consumes a value that should be null or start with first.
func (p *parser) typed(first byte) []byte {
	value := p.Value()
	if len(value) > 0 && value[0] == first {
		return value
	}
	p.mistyped = p.mistyped || string(value) != "null"
	return nil
}

// enter enters a container, or consumes what stands in its place.
func (p *parser) enter(bracket byte) bool {
	if p.Enter(bracket) {
		return true
	}
	p.typed(bracket)
	return false
}

func (p *parser) user(u *user) {
	if *u = (user{present: p.enter('{')}); !u.present {
		return
	}
	for key, ok := p.Key(); ok; key, ok = p.Key() {
		switch string(key) {
		case "username":
			u.name = p.typed('"')
		case "groups":
			u.groups = p.strings()
		default:
			p.Value()
		}
	}
}

func (p *parser) annotations(a *annotations) {
	*a = annotations{}
	if !p.enter('{') {
		return
	}
	for key, ok := p.Key(); ok; key, ok = p.Key() {
		switch value := p.Value(); string(key) {
		case "authorization.k8s.io/decision":
			a.decision = value
		case "authentication.openshift.io/username":
			a.loginUser = value
		case "authentication.openshift.io/decision":
			a.loginDecision = value
		}
	}
}

// strings consumes an array of strings, and returns nil for an empty one.
func (p *parser) strings() []byte {
	start, empty := p.Pos(), true
	if !p.enter('[') {
		return nil
	}
	for ; p.Item(); empty = false {
		p.typed('"')
	}
	if empty {
		return nil
	}
	return p.Since(start)
}

func (p *parser) objectRef(ref *objectRef) {
	p.repeated = p.repeated || ref.present
	if *ref = (objectRef{present: p.enter('{')}); !ref.present {
		return
	}
	for key, ok := p.Key(); ok; key, ok = p.Key() {
		switch string(key) {
		case "resource":
			p.once(&ref.resource, p.typed('"'))
		case "subresource":
			p.once(&ref.subresource, p.typed('"'))
		case "namespace":
			ref.namespace = p.typed('"')
		case "name":
			ref.name = p.typed('"')
		case "apiGroup":
			ref.apiGroup = p.typed('"')
		default:
			p.Value()
		}
	}
}

func (p *parser) status() (code int, message []byte) {
	if !p.enter('{') {
		return 0, nil
	}
	for key, ok := p.Key(); ok; key, ok = p.Key() {
		switch value := p.Value(); string(key) {
		case "message":
			message = value
		case "code":
			var err error
			if code, err = strconv.Atoi(string(value)); err != nil && !bytes.Equal(value, []byte("null")) {
				p.mistyped = true
			}
		}
	}
	return code, message
}
