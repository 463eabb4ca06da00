package spool

import (
	"reflect"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func FuzzARecordReadsBackAsItWasWritten(f *testing.F) {
	f.Add("get", []byte("text"), int64(-1), true)
	f.Fuzz(func(t *testing.T, label string, raw []byte, nanoseconds int64, flag bool) {
		text := append([]byte{}, raw...)
		want := entry.Entry{
			Labels:     entry.Labels{Source: "s", EventType: label, Action: "a", Result: "r", Outcome: "o", Operation: "p", Category: "c", Hostname: label},
			Provenance: entry.Provenance{RunID: "r", Input: entry.Input{Name: "n", Path: label, Peer: "p"}, OperatorLabels: "{}"},
			Timestamp:  time.Unix(0, nanoseconds).UTC(), ObservedAt: time.Unix(nanoseconds>>24, 1).UTC(),
			Subject: []byte("{}"), Object: []byte(`""`), Detail: text[:len(text)/2], Raw: text, DetailInRaw: flag,
		}
		p := recordParser{rest: appendRecord(appendRecord(nil, &want, nil), &want, &want.Provenance)}
		for range 2 {
			var got entry.Entry
			if err := p.next(&got); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %+v, %v; want %+v", got, err, want)
			}
		}
		// Any other bytes are refused or consumed, so reading them ends.
		for p := (recordParser{rest: raw}); len(p.rest) > 0; {
			if before := len(p.rest); p.next(new(entry.Entry)) != nil {
				break
			} else if len(p.rest) >= before {
				t.Fatal("a record had no bytes")
			}
		}
	})
}
