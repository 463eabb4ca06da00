package schema

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestALongVerbDoesNotKeepAnEntryFromFitting(t *testing.T) {
	const room = 2000
	verb := strings.Repeat("v", 9000)
	e := entry.Entry{Labels: entry.Labels{Source: entry.SourceK8s, EventType: verb, Action: verb}, Seq: 1, Subject: []byte("{}"), Object: []byte(`""`), Raw: []byte(verb)}
	for _, kind := range []config.Schema{config.SchemaFull, config.SchemaPlexd, config.SchemaECS} {
		line := AppendShortened(nil, kind, &e, Origin{SpoolID: "s"}, room)
		if len(line) > room || !json.Valid(line) || !bytes.Contains(line, []byte(`"omitted":["raw","action"`)) {
			t.Errorf("%s: %d bytes: %.300s", kind, len(line), line)
		}
	}
}
