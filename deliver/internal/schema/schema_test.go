package schema

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestJSONThatWasSpooledUnescapedIsEscapedInEverySchema(t *testing.T) {
	e := &entry.Entry{
		Seq: 1, Subject: []byte("{\"k\u202e\":\"s\u202e\"}"), Object: []byte("\"o\u202e\""), Detail: []byte("{\"d\":\"\u202e\"}"),
	}
	e.Action = "a\u202e"
	const before = "an earlier line \u202e\n"
	for kind := range encoders {
		line, kept := strings.CutPrefix(string(Append([]byte(before), kind, e, Origin{})), before)
		if !kept || strings.Contains(line, "\u202e") || !strings.Contains(line, `a\u202e`) {
			t.Errorf("%s: %+q", kind, line)
		}
	}
}
