package logrecord

import (
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// The names that OpenTelemetry's semantic conventions have for members of detail. Any other keeps
// its own, after a prefix.
var (
	detailNames = map[string]string{
		"ppid": "process.parent_pid", "exe": "process.executable.path", "argv": "process.command_args",
		"cwd": "process.working_directory", "proctitle": "process.title", "uid_name": "user.name",
		"euid": "process.user.id", "euid_name": "process.user.name", "errno": "error.type",
		"code": "http.response.status_code", "user_agent": "user_agent.original",
		"unit": "systemd.unit.name", // the collector's name: the conventions have none
	}
	containerNames = map[string]string{
		"id": "container.id", "runtime": "container.runtime.name", "name": "container.name",
		"pod": "k8s.pod.name", "pod_uid": "k8s.pod.uid", "namespace": "k8s.namespace.name",
	}
)

func (m *Message) labels(e *entry.Entry) {
	m.text("auditfwd.run_id", e.RunID)
	m.text("auditfwd.source", e.Source)
	m.text("auditfwd.event_type", e.EventType)
	m.text("auditfwd.action", e.Action)
	m.text("auditfwd.result", e.Result)
	m.text("auditfwd.outcome", string(e.Outcome))
	m.text("auditfwd.operation", e.Operation)
	m.text("auditfwd.category", e.Category)
	m.text("auditfwd.input.name", e.Input.Name)
	m.text("auditfwd.input.peer", e.Input.Peer)
	m.text("log.file.path", e.Input.Path)
	m.members("auditfwd.labels.", gjson.Parse(e.OperatorLabels), nil)
}

// members writes each member of an object, under the name that names gives it or else after prefix.
func (m *Message) members(prefix string, object gjson.Result, names map[string]string) {
	object.ForEach(func(key, value gjson.Result) bool {
		m.member(prefix, key.Str, value, names)
		return true
	})
}

func (m *Message) member(prefix, key string, value gjson.Result, names map[string]string) {
	if name, ok := names[key]; ok {
		prefix, key = "", name
	}
	m.value(prefix, key, value)
}

// subject names the members that the kernel's and Kubernetes' subjects have. One of any other
// shape travels whole.
func (m *Message) subject(e *entry.Entry) {
	subject, start := parse(e.Subject), len(*m)
	isKernel, known, count := e.Source == entry.SourceAuditd, subject.IsObject(), 0
	subject.ForEach(func(key, value gjson.Result) bool {
		switch count++; {
		case count > 3:
			known = false
		case isKernel && value.Raw == "-1": // unknown
		case isKernel && key.Str == "uid":
			m.text("user.id", value.String())
		case isKernel && key.Str == "gid":
			m.value("", "auditfwd.subject.gid", value)
		case key.Str == "pid" && value.Type == gjson.Number:
			m.value("", "process.pid", value)
		case !isKernel && key.Str == "username" && value.Type == gjson.String:
			m.text("user.name", value.Str)
		case e.Source == entry.SourceK8s && key.Str == "groups":
			m.value("", "user.roles", value)
		default:
			known = false
		}
		return known
	})
	if !known {
		*m = (*m)[:start]
		m.text("auditfwd.subject", subject.String())
	}
}

func (m *Message) object(e *entry.Entry) {
	object := parse(e.Object).String()
	m.text("auditfwd.object", object)
	if e.Category != "" && strings.HasPrefix(object, "/") {
		m.text("file.path", object)
	}
}

func (m *Message) detail(detail gjson.Result) {
	detail.ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "container":
			m.members("auditfwd.container.", value, containerNames)
			if value.Get("pod").Exists() {
				m.text("k8s.container.name", value.Get("name").Str)
			}
		case "parent":
			m.members("auditfwd.parent.", value, nil)
		case "exec":
			m.members("auditfwd.exec.", value, nil)
		case "source_ips":
			if addresses := value.Array(); len(addresses) > 0 {
				if m.text("client.address", addresses[0].Str); len(addresses) > 1 {
					m.value("auditfwd.", key.Str, value)
				}
			}
		default:
			m.member("auditfwd.", key.Str, value, detailNames)
		}
		return true
	})
}
