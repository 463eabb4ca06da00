package match

import (
	"bytes"
	"cmp"
	"net/netip"
	"strings"
	"unsafe"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/internal/tag"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// maxIdleDetail is the largest buffer that an Event keeps from one entry to the next.
const maxIdleDetail = 1 << 20

// Event is an entry whose fields are read when they are first needed. The text that its methods
// return is borrowed from the entry or from the Event, and is valid until the next Reset.
type Event struct {
	*entry.Entry
	// derived is a Kubernetes event's detail. It follows the latest mapping, so that old entries have tags too.
	derived []byte
	// escapedRaw is the JSON string of a Raw that is still to be filled in, and unescaped the buffer for it.
	escapedRaw, unescaped []byte
}

// Reset points the Event at another entry.
func (ev *Event) Reset(e *entry.Entry) {
	ev.Entry, ev.escapedRaw = e, nil
	ev.derived = ev.derived[:0]
	if cap(ev.derived) > maxIdleDetail {
		ev.derived = nil
	}
}

// DeferRaw gives the entry's Raw as a valid JSON string, which is unescaped only if it is needed.
func (ev *Event) DeferRaw(escaped []byte) { ev.escapedRaw = escaped }

// LoadRaw returns the entry's Raw, after filling it in if it was deferred.
func (ev *Event) LoadRaw() []byte {
	if ev.escapedRaw != nil {
		ev.unescaped = scan.AppendText(ev.unescaped[:0], ev.escapedRaw)
		ev.Raw, ev.escapedRaw = ev.unescaped, nil
	}
	return ev.Raw
}

func parse(json []byte) gjson.Result {
	return gjson.Parse(unsafe.String(unsafe.SliceData(json), len(json)))
}

// lookUp is gjson's Get for a path that begins with a plain name. The scanner passes over other members faster.
func lookUp(object []byte, path string) gjson.Result {
	name, rest, isNested := strings.Cut(path, ".")
	s := scan.New(object)
	if !s.Enter('{') {
		return gjson.Result{}
	}
	for key, ok := s.Key(); ok; key, ok = s.Key() {
		switch value := s.Value(); {
		case string(key) != name, value == nil:
		case isNested:
			return parse(value).Get(rest)
		default:
			return parse(value)
		}
	}
	if s.Failed() {
		return parse(object).Get(path) // a damaged detail must not hide what can still be read
	}
	return gjson.Result{}
}

// IsKernel reports whether the entry is from the Linux audit system.
func (ev *Event) IsKernel() bool { return ev.Source == entry.SourceAuditd }

// IsRequest reports whether the entry is from a Kubernetes API server.
func (ev *Event) IsRequest() bool { return ev.Source == entry.SourceK8s }

// Get returns a member of a kernel or Kubernetes event's detail, by a path such as container.id or argv.0. An application
// chooses what its detail holds, so nothing is read from that.
func (ev *Event) Get(path string) gjson.Result {
	switch {
	case ev.DetailInRaw && (len(ev.Detail) == 0 || !inEveryMapping(path)):
		if len(ev.derived) == 0 {
			ev.derived = kube.AppendDetail(ev.derived, ev.LoadRaw())
		}
		return lookUp(ev.derived, path)
	case ev.IsKernel(), ev.IsRequest():
		return lookUp(ev.Detail, path)
	}
	return gjson.Result{}
}

// impersonatedUser spares most requests a parse, if their detail is still to be derived. It trusts a search of
// the text only if that is JSON with no escape that could hide a name: the API server writes & as one.
func (ev *Event) impersonatedUser() gjson.Result {
	if ev.DetailInRaw && len(ev.Detail) == 0 {
		raw := ev.LoadRaw()
		isPlain := bytes.HasPrefix(raw, []byte("{")) && bytes.Count(raw, []byte(`\u`)) == bytes.Count(raw, []byte(`\u0026`))
		if isPlain && !bytes.Contains(raw, []byte("User")) { // the end of impersonatedUser
			return gjson.Result{}
		}
	}
	return ev.Get("impersonated_user")
}

// inEveryMapping reports whether a request's detail has always had the member, so that a received
// document's own copy will do.
func inEveryMapping(path string) bool {
	switch path {
	case "audit_id", "stage", "request_uri", "source_ips", "impersonated_user", "subresource":
		return true
	}
	return false
}

// SubjectMember returns a member of the entry's subject.
func (ev *Event) SubjectMember(name string) gjson.Result { return parse(ev.Subject).Get(name) }

// ObjectText returns the entry's object: the string, or the JSON of any other value.
func (ev *Event) ObjectText() string { return parse(ev.Object).String() }

// Tags returns the names of the event's tags.
func (ev *Event) Tags() []string {
	if ev.IsKernel() {
		return tag.OfKernel(ev.Entry).Names()
	}
	return texts(ev.Get("tags"))
}

// Namespace returns that of a request's object, or of a kernel event's pod.
func (ev *Event) Namespace() string {
	if ev.DetailInRaw {
		return string(kube.Namespace(ev.LoadRaw()))
	}
	return ev.Get("container.namespace").Str
}

// Pod returns the name of the pod that a request is about, or that a kernel event happened in.
func (ev *Event) Pod() string {
	if !ev.IsRequest() {
		return ev.Get("container.pod").Str
	}
	_, rest, _ := strings.Cut(ev.ObjectText(), "/")
	if name, named := strings.CutPrefix(rest, "pods/"); named {
		return name
	}
	if rest == "pods" {
		return ev.Get("generated_name").Str
	}
	return ""
}

// collection returns "NAMESPACE/RESOURCE/" if a request reads or deletes every object of a kind.
func (ev *Event) collection() string {
	if !ev.IsRequest() || ev.Action != "list" && ev.Action != "watch" && ev.Action != "deletecollection" {
		return ""
	}
	object := ev.ObjectText()
	if strings.Count(object, "/") > 1 {
		return "" // it has a name, which is known without reading the event's text for its namespace
	}
	namespace := ev.Namespace()
	resource := strings.TrimPrefix(object, namespace+"/")
	if strings.Contains(resource, "/") {
		return ""
	}
	return namespace + "/" + resource + "/"
}

// Account returns the account that a login, a lockout, or another request to PAM, was for.
func (ev *Event) Account() string {
	switch {
	case ev.IsRequest() && ev.ObjectText() == "": // a login has no object, which spares other requests a parse
		return ev.Get("login_user").Str
	case !ev.IsKernel():
		return ""
	}
	switch ev.EventType {
	case "USER_LOGIN", "USER_LOGOUT", "USER_AUTH", "USER_ACCT", "USER_START", "USER_END":
		return ev.ObjectText()
	}
	if strings.HasPrefix(ev.EventType, "ANOM_LOGIN_") || strings.HasPrefix(ev.EventType, "RESP_ACCT_") {
		// The first mapping has no object for these.
		return cmp.Or(ev.ObjectText(), ev.Get("fields.suid_name").Str, ev.Get("fields.suid").Str)
	}
	return ""
}

// Addresses returns a request's client and proxies, or a kernel event's remote address.
func (ev *Event) Addresses() []string {
	if ev.IsRequest() {
		addresses := texts(ev.Get("source_ips"))
		for i, address := range addresses {
			addresses[i] = plainAddress(address)
		}
		return addresses
	}
	if address := ev.Get("address").Str; address != "" {
		return []string{plainAddress(address)}
	}
	return nil
}

// plainAddress gives an IP address one spelling, with no port and with IPv4 not mapped into IPv6.
func plainAddress(text string) string {
	if !strings.Contains(text, ":") {
		return text
	}
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap().String()
	}
	if bare, err := netip.ParseAddr(text); err == nil {
		return bare.Unmap().String()
	}
	return text
}

func texts(array gjson.Result) (all []string) {
	for _, item := range array.ForEach {
		all = append(all, item.Str)
	}
	return all
}
