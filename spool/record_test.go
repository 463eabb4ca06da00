package spool

import (
	"reflect"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/internal/quote"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const quotable = `{"user":{"username":"ann","uid":"1","groups":["a","b"]},"objectRef":{"resource":"pods","namespace":"shop","name":"web"}}`

func FuzzARecordReadsBackAsItWasWritten(f *testing.F) {
	f.Add("get", []byte("text"), int64(-1), true)
	f.Add("get", []byte(quotable), int64(1e18+1), true)
	f.Fuzz(func(t *testing.T, label string, raw []byte, nanoseconds int64, flag bool) {
		text := append([]byte{}, raw...)
		first := entry.Entry{
			Labels:     entry.Labels{Source: "s", EventType: label, Action: "a", Result: "r", Outcome: "o", Operation: "p", Category: "c", Hostname: label},
			Provenance: entry.Provenance{RunID: "r", Input: entry.Input{Name: "n", Path: label, Peer: "p"}, OperatorLabels: "{}"},
			Timestamp:  time.Unix(0, nanoseconds).UTC(), ObservedAt: time.Unix(nanoseconds>>24, 1).UTC(),
			Subject: []byte("{}"), Object: []byte(`"other"`), Detail: text[:len(text)/2], Raw: text, DetailInRaw: flag,
		}
		second := first
		second.Mapping = entry.Mapping(nanoseconds)
		second.Timestamp, second.ObservedAt = first.ObservedAt, first.Timestamp
		second.Subject, second.Object = quote.Subject(nil, text), quote.Object(nil, text)
		var b recordBuilder
		b.add(&first, true, false)
		b.add(&second, true, false)
		joined := b.clone()
		joined.join(b.records)
		for _, how := range []codec{quick, dense} {
			var unpacked records
			must(0, fuzzCodecs.unpack(how, fuzzCodecs.pack(how, joined).packed(), &unpacked, func() {}))
			var p recordParser
			p.start(unpacked, false)
			for _, want := range []entry.Entry{first, second, first, second} {
				var got entry.Entry
				if err := p.next(&got); err != nil || !reflect.DeepEqual(got, want) {
					t.Fatalf("got %+v, %v; want %+v", got, err, want)
				}
			}
		}
		// Any other bytes are refused or consumed, so reading them ends.
		var p recordParser
		p.start(records{heads: raw, texts: raw}, flag)
		for read := 0; p.next(new(entry.Entry)) == nil; read++ {
			if read > len(raw) {
				t.Fatal("a record had no bytes")
			}
		}
	})
}

var fuzzCodecs codecs

// Spools hold records that these values complete, so no expectation here may ever change.
func TestWhatARecordLeavesToItsRawNeverChanges(t *testing.T) {
	for raw, want := range map[string]string{
		quotable: `{"username":"ann","groups":["a","b"]} "shop/pods/web"`,
		`{"user":{"username":"ann"},"objectRef":{"resource":"nodes"},"name":"x"}`: `{"username":"ann"} "nodes"`,
		`"groups":["x"],"username":"a\"b","groups":[],"ownerRef":{"name":"n"`:     `{"username":"a\"} "n"`,
		``: `{"username":""} ""`,
	} {
		if got := string(quote.Subject(nil, []byte(raw))) + " " + string(quote.Object(nil, []byte(raw))); got != want {
			t.Errorf("%s gives %s, want %s", raw, got, want)
		}
	}
}

func TestARecordKeepsItsOrigin(t *testing.T) {
	at := time.Unix(5, 0).UTC()
	of := func(origin entry.Origin) entry.Entry {
		return entry.Entry{Timestamp: at, ObservedAt: at, Subject: []byte("{}"), Object: []byte(`""`), Detail: []byte("{}"), Raw: []byte("x"), Origin: origin}
	}
	entries := []entry.Entry{
		of(entry.Origin{NodeID: "a", SpoolID: "1", Seq: 9}),
		of(entry.Origin{}),
		of(entry.Origin{NodeID: "a", SpoolID: "1", Seq: 3, Ahead: true}),
		of(entry.Origin{NodeID: "a", SpoolID: "1", OwnID: "1:heartbeat"}),
		of(entry.Origin{NodeID: "b", SpoolID: "2", Seq: 4, Via: "3"}),
		of(entry.Origin{NodeID: "b", SpoolID: "2", Seq: 5, Via: "3"}),
	}
	entries[4].Mapping, entries[4].Reduced = 255, true
	entries[4].Derived = &entry.Derived{Detail: []byte("{}"), ECS: []byte("{ }"), OTLP: []byte{0}}
	entries[5].RunID = "another"
	var b recordBuilder
	for i := range entries {
		b.add(&entries[i], true, false)
	}
	var p recordParser
	var got entry.Entry
	p.start(b.records, false)
	for _, want := range entries {
		if err := p.next(&got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v\nwant %+v", got, err, want)
		}
	}
}
