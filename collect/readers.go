package collect

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// AuditdReader is an embedder's way to the Linux audit subsystem.
type AuditdReader interface {
	ReadEvents(ctx context.Context) ([]AuditdEntry, error)
}

// AuditdEntry is one event from an AuditdReader.
type AuditdEntry struct {
	Timestamp time.Time
	Type      string
	UID       int
	GID       int
	PID       int
	Syscall   string
	Object    string
	Path      string
	Success   bool
	Raw       string
}

// AuditdSource is an AuditSource over an AuditdReader.
type AuditdSource struct {
	reader   AuditdReader
	hostname string
}

// NewAuditdSource returns a source of the reader's events. It logs nothing itself: the Forwarder
// logs its errors.
func NewAuditdSource(reader AuditdReader, hostname string, _ *slog.Logger) *AuditdSource {
	return &AuditdSource{reader: reader, hostname: hostname}
}

// Collect returns an entry for each of the reader's events, or nil if there is none.
func (s *AuditdSource) Collect(ctx context.Context) ([]entry.AuditEntry, error) {
	events, err := s.reader.ReadEvents(ctx)
	if err != nil {
		return nil, fmt.Errorf("auditfwd: auditd: %w", err)
	}
	var entries []entry.AuditEntry
	for _, e := range events {
		entries = append(entries, entry.AuditEntry{
			Timestamp: e.Timestamp, Source: entry.SourceAuditd, EventType: e.Type,
			Subject: fmt.Appendf(nil, `{"uid":%d,"gid":%d,"pid":%d}`, e.UID, e.GID, e.PID),
			Object:  entry.AppendString(nil, e.Object),
			Action:  cmp.Or(e.Syscall, e.Type), Result: result(e.Success), Hostname: s.hostname, Raw: e.Raw,
		})
	}
	return entries, nil
}

// K8sAuditReader is an embedder's way to a Kubernetes audit log.
type K8sAuditReader interface {
	ReadEvents(ctx context.Context) ([]K8sAuditEntry, error)
}

// K8sUser is who made a request.
type K8sUser struct {
	Username string   `json:"username"`
	Groups   []string `json:"groups,omitempty"`
}

// K8sObjectRef is what a request was about.
type K8sObjectRef struct {
	Resource  string `json:"resource"`
	Namespace string `json:"namespace,omitempty"`
	Name      string `json:"name,omitempty"`
}

// K8sAuditEntry is one event from a K8sAuditReader.
type K8sAuditEntry struct {
	Timestamp      time.Time
	Verb           string
	User           K8sUser
	ObjectRef      K8sObjectRef
	RequestURI     string
	ResponseStatus int
	Raw            string
}

// K8sAuditSource is an AuditSource over a K8sAuditReader.
type K8sAuditSource struct {
	reader   K8sAuditReader
	hostname string
}

// NewK8sAuditSource returns a source of the reader's events. It logs nothing itself: the Forwarder
// logs its errors.
func NewK8sAuditSource(reader K8sAuditReader, hostname string, _ *slog.Logger) *K8sAuditSource {
	return &K8sAuditSource{reader: reader, hostname: hostname}
}

// Collect returns an entry for each of the reader's events, or nil if there is none.
func (s *K8sAuditSource) Collect(ctx context.Context) ([]entry.AuditEntry, error) {
	events, err := s.reader.ReadEvents(ctx)
	if err != nil {
		return nil, fmt.Errorf("auditfwd: k8s-audit: %w", err)
	}
	var entries []entry.AuditEntry
	for _, e := range events {
		ref := e.ObjectRef
		parts := slices.DeleteFunc([]string{ref.Namespace, ref.Resource, ref.Name}, func(part string) bool { return part == "" })
		entries = append(entries, entry.AuditEntry{
			Timestamp: e.Timestamp, Source: entry.SourceK8s, EventType: e.Verb,
			Subject: e.User.json(), Object: entry.AppendString(nil, strings.Join(parts, "/")),
			Action: e.Verb, Result: result(e.ResponseStatus/100 == 2), Hostname: s.hostname, Raw: e.Raw,
		})
	}
	return entries, nil
}

func (u K8sUser) json() []byte {
	text := entry.AppendString([]byte(`{"username":`), u.Username)
	before := `,"groups":[`
	for _, group := range u.Groups {
		text, before = entry.AppendString(append(text, before...), group), ","
	}
	if len(u.Groups) > 0 {
		text = append(text, ']')
	}
	return append(text, '}')
}

func result(success bool) string {
	if success {
		return entry.ResultSuccess
	}
	return entry.ResultFailure
}
