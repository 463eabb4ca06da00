package logrecord

import (
	"bytes"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestAProcessesContainerHasTheConventionalNames(t *testing.T) {
	record := Append(nil, &entry.Entry{Seq: 1, Detail: []byte(`{"unit":"u","parent":{"pid":1,"comm":"init"},
		"container":{"id":"i","runtime":"r","name":"n","pod":"p","pod_uid":"d","namespace":"s","inherited":true}}`)}, "spool", "")
	for name, value := range map[string]string{
		"systemd.unit.name": "u", "auditfwd.parent.comm": "init", "container.id": "i", "container.runtime.name": "r",
		"container.name": "n", "k8s.container.name": "n", "k8s.pod.name": "p", "k8s.pod.uid": "d", "k8s.namespace.name": "s",
	} {
		var attribute Message
		if attribute.text(name, value); !bytes.Contains(record, attribute) {
			t.Errorf("no %s in %q", name, record)
		}
	}
}

func TestTheLargestAttributesGiveWayAndTheBodyStays(t *testing.T) {
	long := strings.Repeat("x", 40_000)
	for detail, omitted := range map[string][]string{
		`{"argv":["` + long + `"]}`:                                nil,
		`{"argv":["` + long + `","` + long + `"]}`:                 {"process.command_args"},
		`{"argv":["` + strings.Repeat(`\u0001`, 11_000) + `"]}`:    {"process.command_args"},
		`{"cwd":"/` + long + `","argv":["` + long[:30_000] + `"]}`: {"process.working_directory"},
	} {
		raw := long + long + long
		record := Append(nil, &entry.Entry{Seq: 1, Raw: []byte(raw), Detail: []byte(`{"errno":"EIO",` + detail[1:])}, "spool", "")
		var mark, kept Message
		mark.omitted(omitted)
		kept.text("error.type", "EIO")
		isMarked := bytes.Contains(record, []byte("auditfwd.omitted"))
		if isMarked != (omitted != nil) || !bytes.HasSuffix(record, mark) || !bytes.Contains(record, kept) ||
			!bytes.Contains(record, []byte(raw)) || len(record)-len(raw) > maxAttributeBytes {
			t.Errorf("%.30s: want %v omitted, got %d bytes that end in %q", detail, omitted, len(record), record[len(record)-80:])
		}
	}
}
