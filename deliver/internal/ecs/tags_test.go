package ecs

import (
	"testing"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestTagsAndAnExecFitTheIndex(t *testing.T) {
	wantFields(t, document(t, &entry.Entry{
		Labels: entry.Labels{Source: entry.SourceAuditd, EventType: "SYSCALL", Action: "execve"}, Mapping: mapping.Latest,
		Detail: []byte(`{"keys":["exec"],"tags":["sudo"],"exec":{"id":"x","argv":["sh","-c"],"argv_incomplete":true,"start":"2026-03-01T12:00:00Z"}}`),
	}), map[string]string{
		"tags":                 `["exec","sudo"]`,
		"process.entry_leader": `{"entity_id":"x","args":["sh","-c"],"start":"2026-03-01T12:00:00Z"}`,
		"auditfwd.detail":      `{"exec_argv_incomplete":true}`,
	})
}
