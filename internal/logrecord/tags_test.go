package logrecord

import (
	"bytes"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestTagsAndAnExecAreAttributes(t *testing.T) {
	record := Append(nil, &entry.Entry{Seq: 1, Detail: []byte(`{"tags":["sudo"],"exec":{"id":"x","argv":["sh"]}}`)}, "spool", "")
	for name, value := range map[string]string{"auditfwd.tags": `["sudo"]`, "auditfwd.exec.id": `"x"`, "auditfwd.exec.argv": `["sh"]`} {
		var attribute Message
		if attribute.value("", name, gjson.Parse(value)); !bytes.Contains(record, attribute) {
			t.Errorf("no %s in %q", name, record)
		}
	}
}
