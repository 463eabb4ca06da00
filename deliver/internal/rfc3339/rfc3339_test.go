package rfc3339

import (
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func FuzzATimeIsWrittenAsTheStandardLibraryWritesIt(f *testing.F) {
	for _, seconds := range []int64{0, -1, 1772366400, 1772366410, 951868799, -62135596801, -62167219201, 253402300799, 253402300800} {
		for _, nanos := range []int64{0, 1, 10, 120_000, 100_000_000, 123_456_789, 999_999_999} {
			f.Add(seconds, nanos)
		}
	}
	f.Fuzz(func(t *testing.T, seconds, nanos int64) {
		at := time.Unix(seconds, nanos).In(time.FixedZone("", 19800))
		if got, want := string(AppendJSON([]byte("0"), at)), `0"`+entry.ClampTime(at).UTC().Format(time.RFC3339Nano)+`"`; got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	})
}
