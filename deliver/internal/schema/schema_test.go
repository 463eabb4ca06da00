package schema

import (
	"strings"
	"testing"
	"time"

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

func TestEverySchemaWritesTimesInUTCWithAFourDigitYear(t *testing.T) {
	india := time.FixedZone("", 19800)
	for want, at := range map[string]time.Time{
		`"2026-03-01T12:00:10Z"`:           time.Date(2026, 3, 1, 17, 30, 10, 0, india),
		`"2026-03-01T12:00:00.00012Z"`:     time.Date(2026, 3, 1, 12, 0, 0, 120_000, time.UTC),
		`"2026-03-01T12:00:00.123456789Z"`: time.Date(2026, 3, 1, 12, 0, 0, 123_456_789, time.UTC),
		`"9999-12-31T23:59:59`:             time.Date(12026, 3, 1, 12, 0, 0, 0, time.UTC),
	} {
		e := &entry.Entry{Seq: 1, Subject: []byte(`{}`), Object: []byte(`""`)}
		e.Timestamp = at
		for kind := range encoders {
			if line := string(Append(nil, kind, e, Origin{})); !strings.Contains(line, `timestamp":`+want) {
				t.Errorf("%s: want %s in %s", kind, want, line)
			}
		}
	}
}
