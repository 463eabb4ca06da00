package kube

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/internal/scan"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// looseTime is RFC 3339 as databases and log shippers write it again: date, clock, and the offset's
// hours and minutes. With no offset it is UTC, as the API server wrote it.
var looseTime = regexp.MustCompile(`(?i)^\s*(\d{4}-\d\d-\d\d)[T _](\d\d:\d\d:\d\d(?:[.,]\d+)?) ?(?:Z|UTC|GMT|([+-]\d\d):?(\d\d)?(?: [A-Z]+)?)?\s*$`)

func (m *Mapper) eventTime(now time.Time) time.Time {
	for _, value := range [...][]byte{m.event.stageTime, m.event.receivedTime, m.event.oldTime} {
		if t := readTime(value); !t.IsZero() {
			return entry.ClampTime(t)
		}
	}
	return now.UTC()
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
