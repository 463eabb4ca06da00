package filter

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// members is a JSON object. A struct would also take keys that differ in case.
type members map[string]json.RawMessage

func decode(object []byte) members {
	m := members{}
	_ = json.Unmarshal(object, &m) // what is no object has no members
	return m
}

// facts is an entry whose detail is decoded when a test first needs it.
type facts struct {
	*entry.Entry
	decoded members
}

func (f *facts) detail() members {
	if f.decoded == nil {
		f.decoded = decode(f.Detail)
	}
	return f.decoded
}

func (f *facts) hasUser(users set) bool {
	if f.DetailInRaw {
		caller, impersonated := kube.Users(f.Raw)
		return users.has(string(caller)) || len(impersonated) > 0 && users.has(string(impersonated))
	}
	subject := decode(f.Subject)
	if users.holds(subject["username"]) || users.holds(subject["uid"]) {
		return true
	}
	if f.Source != entry.SourceAuditd {
		return false
	}
	for key, value := range f.detail() {
		if (key == "auid" || strings.HasSuffix(key, "uid_name")) && users.holds(value) {
			return true
		}
	}
	return false
}

func (f *facts) hasKey(keys set) bool {
	if f.Source != entry.SourceAuditd {
		return false
	}
	var held []json.RawMessage
	return json.Unmarshal(f.detail()["keys"], &held) == nil && slices.ContainsFunc(held, keys.holds)
}

// container is that of a kernel event's process. It is empty for any other entry.
func (f *facts) container() members {
	if f.Source != entry.SourceAuditd {
		return nil
	}
	return decode(f.detail()["container"])
}

func (f *facts) inNamespace(namespaces set) bool {
	if f.DetailInRaw {
		namespace := kube.Namespace(f.Raw)
		return len(namespace) > 0 && namespaces.has(string(namespace))
	}
	return namespaces.holds(f.container()["namespace"])
}

func (f *facts) inContainer(containers set) bool {
	const shortID = 12 // as the runtimes' tools print it
	container := f.container()
	var id string
	return containers.holds(container["name"]) ||
		json.Unmarshal(container["id"], &id) == nil && len(id) >= shortID && (containers.has(id) || containers.exact[id[:shortID]])
}
