package relaydest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/filter"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// A hub's encoders were written for entries that its own parsers made.
func FuzzAnyEntryThatAHubAcceptsMakesDocumentsUnderItsOwnNode(f *testing.F) {
	for _, source := range []string{entry.SourceAuditd, entry.SourceK8s, entry.SourceSelf, ""} {
		for _, text := range []string{
			`{}`, `{"node_id":"other","host":{"id":"other"},"auditfwd.node_id":"other"}`, `{"argv":7,"keys":{},"container":[],"parent":"x","fields":[1],"tags":"x","exec":1}`,
			`{"":{},"fields":{"":"x"}}`, `{"a\"\n":1}`, `{"fields":{"a\"\n":"x"}}`, `{"a.\u0022":"x"}`,
		} {
			f.Add(source, "execve", text, text, text, "type=SYSCALL", source == entry.SourceK8s, int64(0))
		}
		f.Add(source, "\xff", `7`, `[ null ]`, "", `{"user":{"username":"a"},"verb":"get"`, true, int64(1)<<62)
	}
	all, err := filter.New(config.Delivery{Exclude: config.Match{
		Users: []string{"x"}, Keys: []string{"x"}, Namespaces: []string{"x"}, Containers: []string{"x"}, Units: []string{"x"}, Tags: []string{"sudo"},
	}})
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, source, label, subject, object, detail, raw string, inRaw bool, seconds int64) {
		e := entry.Entry{
			Labels:     entry.Labels{Source: source, EventType: label, Action: label, Outcome: entry.Outcome(label), Operation: label, Category: label, Hostname: label},
			Provenance: entry.Provenance{OperatorLabels: detail, Input: entry.Input{Name: label}},
			Origin:     entry.Origin{NodeID: "node", SpoolID: "0123456789abcdef", Seq: uint64(seconds) | 1},
			Timestamp:  time.Unix(seconds, 0), Subject: []byte(subject), Object: []byte(object), Detail: []byte(detail), Raw: []byte(raw),
			DetailInRaw: inRaw, Mapping: mapping.Latest, Sealed: true,
		}
		if relay.Check(&e) != nil {
			return
		}
		all.Keep(&e)
		for _, kind := range []config.Schema{config.SchemaFull, config.SchemaECS, config.SchemaPlexd, config.SchemaPlexsphere, schema.RawObjects} {
			if document := schema.Append(nil, kind, &e, schema.Origin{}); !json.Valid(document) || bytes.ContainsRune(document, '\n') {
				t.Fatalf("%s: %s", kind, document)
			}
		}
		// What Check asks of a derived document is that it names its own node, once.
		if e.Derived = derive(&e); relay.Check(&e) != nil {
			t.Fatalf("%s\n%s\n%q", e.Derived.Detail, e.Derived.ECS, e.Derived.OTLP)
		}
	})
}

func TestAResendNamesOnlyEntriesOfTheSamePassThatWereNotAcknowledged(t *testing.T) {
	batch := func(tag string, seqs ...uint64) *wire.Batch {
		return &wire.Batch{SpoolID: "spool", Tag: tag, Seqs: seqs}
	}
	var u unanswered
	send := func(b *wire.Batch, want string, frames ...relay.Frame) {
		t.Helper()
		var got string
		for _, r := range u.exchange(b, frames) {
			got += fmt.Sprintf("%d:%d+%d ", uint64(r.Of), r.First, r.Count)
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	send(batch("", 1, 2, 5, 6, 9, 0), "", relay.Frame{Digest: 1, Count: 3}, relay.Frame{Digest: 2, Count: 3})
	send(batch("replay-1", 1, 2), "", relay.Frame{Digest: 3, Count: 2})
	send(batch("", 1, 2), "1:0+2 ", relay.Frame{Digest: 4, Count: 2})
	u.settle(batch("", 1, 2))
	send(batch("", 5, 6, 9, 10, 0), "1:0+1 2:1+2 ", relay.Frame{Digest: 5, Count: 5})
	u.settle(batch("", 5, 6, 9, 10, 0))
	if len(u.frames) != 1 {
		t.Errorf("beside the replay's, it remembers %+v", u.frames)
	}
}

func TestAListThatCouldNotBeSavedIsSavedAtTheNextTry(t *testing.T) {
	dir, batch := t.TempDir()+"/absent", &wire.Batch{Seqs: []uint64{1, 2}}
	u := loadUnanswered(dir, "hub")
	u.exchange(batch, []relay.Frame{{Digest: 1, Count: 2}})
	if u.save() == nil {
		t.Fatal("it was saved without a directory")
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := u.save(); err != nil {
		t.Fatal(err)
	}
	if got := loadUnanswered(dir, "hub").exchange(batch, nil); !slices.Equal(got, []relay.Resend{{Of: 1, Count: 2}}) {
		t.Errorf("got %+v", got)
	}
}

func TestALaterRunNamesTheFirstFramesOfAHalvedBatchOnlyWhereThatIsCertain(t *testing.T) {
	dir := t.TempDir()
	u, whole := loadUnanswered(dir, "hub"), &wire.Batch{Seqs: []uint64{1, 2, 3, 4, 6, 7}}
	u.exchange(whole, []relay.Frame{{Digest: 1, Count: 3}, {Digest: 2, Count: 3}})
	for digest := range relay.Digest(2 * relay.Remembered) {
		u.exchange(&wire.Batch{Seqs: []uint64{1}}, []relay.Frame{{Digest: 3 + digest, Count: 1}})
	}
	if err := u.save(); err != nil {
		t.Fatal(err)
	}
	rest := &wire.Batch{Seqs: []uint64{2, 3, 4, 5, 6}}
	if got := loadUnanswered(dir, "hub").exchange(rest, nil); !slices.Equal(got, []relay.Resend{{Of: 1, First: 0, Count: 2}}) {
		t.Errorf("got %+v", got)
	}
	text, err := os.ReadFile(u.path)
	if err != nil {
		t.Fatal(err)
	}
	if err := loadUnanswered(dir, "hub").confirm(&wire.Batch{Unsure: 1}); err != nil {
		t.Fatal(err)
	}
	if got := loadUnanswered(dir, "hub").exchange(rest, nil); got != nil {
		t.Errorf("after the cursor was rolled back, got %+v", got)
	}
	if err := os.WriteFile(u.path, bytes.Replace(text, []byte(`"last":3`), []byte(`"last":9`), 1), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := loadUnanswered(dir, "hub").exchange(rest, nil); got != nil {
		t.Errorf("a damaged file gave %+v", got)
	}
}
