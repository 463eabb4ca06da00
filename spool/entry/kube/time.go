package kube

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube/internal/scan"
)

// looseTime is RFC 3339 as databases and log shippers write it again: date, clock, and the offset's
// hours and minutes. With no offset it is UTC, as the API server wrote it.
var looseTime = regexp.MustCompile(`(?i)^\s*(\d{4}-\d\d-\d\d)[T _](\d\d:\d\d:\d\d(?:[.,]\d+)?) ?(?:Z|UTC|GMT|([+-]\d\d):?(\d\d)?(?: [A-Z]+)?)?\s*$`)

func (m *Mapper) eventTime(now time.Time) time.Time {
	for _, value := range [...][]byte{m.event.stageTime, m.event.receivedTime, m.event.oldTime} {
		if t := m.minute.read(value); !t.IsZero() {
			return entry.ClampTime(t)
		}
	}
	return now.UTC()
}

// The API server writes times in this form, and its events share their minute with those before.
const minuteForm, restForm = `"2006-01-02T15:04:`, `05.000000Z"`

// minute caches the last minute that was parsed from a time in that form.
type minute struct {
	text  [len(minuteForm)]byte
	start time.Time
}

// read returns what readTime would, and parses only the seconds if the minute is the cached one.
func (m *minute) read(value []byte) time.Time {
	if len(value) != len(minuteForm+restForm) {
		return readTime(value)
	}
	text, rest := [len(minuteForm)]byte(value), [len(restForm)]byte(value[len(minuteForm):])
	micros, isUsual := time.Duration(0), rest[0] < '6' && rest[2] == '.' && rest[9] == 'Z' && rest[10] == '"'
	for _, digit := range [...]byte{rest[0], rest[1], rest[3], rest[4], rest[5], rest[6], rest[7], rest[8]} {
		micros, isUsual = 10*micros+time.Duration(digit-'0'), isUsual && digit-'0' <= 9
	}
	if isUsual && text != m.text {
		m.text, m.start = text, readTime(slices.Concat(value[:len(minuteForm)], []byte(`00Z"`)))
	}
	if !isUsual || m.start.IsZero() {
		return readTime(value)
	}
	return m.start.Add(micros * time.Microsecond)
}

// readTime returns the time in a JSON value, or zero.
func readTime(value []byte) (t time.Time) {
	if !scan.IsString(value) {
		return epochTime(string(value))
	}
	text := scan.Text(value)
	if t.UnmarshalText(text) == nil {
		return t
	}
	parts := looseTime.FindStringSubmatch(string(text))
	if parts == nil {
		return epochTime(string(text))
	}
	offset := "Z"
	if parts[3] != "" {
		offset = parts[3] + ":" + (parts[4] + "00")[:2]
	}
	t, _ = time.Parse(time.RFC3339, parts[1]+"T"+parts[2]+offset) // zero for a date that does not exist
	return t
}

// epochTime reads seconds, or thousandths of them down to nanoseconds. From 2001 to 2286 the number of
// digits tells which.
func epochTime(text string) time.Time {
	const secondDigits, nanoDigits = 10, 9
	whole, fraction, _ := strings.Cut(text, ".")
	if len(whole) < secondDigits || len(whole) > secondDigits+nanoDigits || (len(whole)-secondDigits)%3 != 0 {
		return time.Time{}
	}
	nanos, err := strconv.ParseUint((whole + fraction + "000000000")[:secondDigits+nanoDigits], 10, 64)
	if err != nil {
		return time.Time{}
	}
	return time.Unix(int64(nanos/1e9), int64(nanos%1e9))
}
