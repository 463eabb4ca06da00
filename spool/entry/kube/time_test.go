package kube

import (
	"strings"
	"testing"
	"time"
)

func TestTimeIsReadAsOtherProgramsWriteIt(t *testing.T) {
	timeOf := func(text string) string { return mapOne(t, plain(), text).Timestamp.Format(time.RFC3339Nano) }
	eventAt := func(value string) string { return `{"verb":"get","user":{},"stageTimestamp":` + value + `}` }
	const want = "2026-03-01T12:00:01.25Z"
	for _, value := range []string{
		`"2026-03-01 12:00:01.25Z"`, `"2026-03-01T17:30:01.25+0530"`, `"2026-03-01 07:00:01,250-05"`, `"2026-03-01t12:00:01.25z"`,
		`"2026-03-01 12:00:01.250"`, `"2026-03-01 13:00:01.25 +0100 CET"`, `"2026-03-01 12:00:01.25 UTC"`,
		`1772366401.25`, `1772366401250`, `"1772366401250000"`, `1772366401250000000`,
	} {
		expect(t, value, timeOf(eventAt(value)), want)
	}
	for _, value := range []string{`"2026-02-30 12:00:01Z"`, `"2026-03-01 12:00:01 CST"`, `17723664012`, `-772366401`, `{"seconds":1}`} {
		expect(t, value, timeOf(eventAt(value)), readAt.Format(time.RFC3339Nano))
	}
	_, pairs, _ := strings.Cut(legacyLine, " ")
	expect(t, "legacy", timeOf("2026-03-01 13:00:01.25+0100 "+pairs), want)
	expect(t, "after a prefix", mapOne(t, plain(), "2026-03-01T12:00:01Z host "+legacyLine).Action, "UNPARSED")
}
