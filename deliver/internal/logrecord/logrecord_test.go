package logrecord

import (
	"bytes"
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
