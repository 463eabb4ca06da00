package relay

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	kubeEvent = `{"auditID":"8c440635-0282-42bc-8869-be05a042d49b","user":{"username":"ann","groups":["a"]},"objectRef":{"resource":"pods","name":"web"},` +
		`"requestReceivedTimestamp":"2026-03-01T12:48:41.288668Z","stageTimestamp":"2026-03-01T12:48:42.001307Z"}`
	kernelEvent = "type=SYSCALL msg=audit(1797823315.092:27): pid=128 comm=\"mkdir\"\x1dUID=\"ana\"\ntype=CWD msg=audit(1797823315.092:27): cwd=\"/srv\"\n" +
		"type=PATH msg=audit(1797823315.092:27): name=\"a/sub\"\ntype=PROCTITLE msg=audit(1797823315.092:27): proctitle=6D6B64697200737562"
	kernelDetail = `{"serial":27,"pid":128,"comm":"mkdir","path":"/srv/a/sub","proctitle":"mkdir sub","other":"x\"y"}`
)

// samples uses every operator, flag and mark.
func samples(raw, detail string, nanos int64) []entry.Entry {
	base := entry.Entry{
		Labels:     entry.Labels{Source: "s", EventType: "e", Action: "a", Result: "r", Outcome: "o", Operation: "p", Category: "c", Hostname: "h"},
		Provenance: entry.Provenance{RunID: "run", Input: entry.Input{Name: "n", Path: "p", Peer: "q"}, OperatorLabels: "{}"},
		Origin:     entry.Origin{NodeID: "node", SpoolID: "0123456789abcdef", Seq: 7},
		Timestamp:  time.UnixMilli(1797823315092).UTC(), ObservedAt: time.Unix(0, nanos).UTC(),
		Subject: []byte(`{"username":"ann","groups":["a"]}`), Object: []byte(`"pods/web"`), Detail: []byte(detail), Raw: []byte(raw),
	}
	all := slices.Repeat([]entry.Entry{base}, 6)
	for i := range all {
		all[i].Origin.Seq += uint64(i)
		all[i].DetailInRaw = i%2 == 1
	}
	all[2].Origin = entry.Origin{NodeID: "other", SpoolID: "fedcba9876543210", OwnID: "fedcba9876543210:heartbeat", Via: "0123456789abcdef"}
	all[3].Action, all[3].Mapping = "another", 200
	all[3].Derived = &entry.Derived{Detail: []byte("{}"), ECS: []byte("{ }"), OTLP: []byte{0, 1}}
	all[4].Sealed, all[4].Reduced, all[4].Origin.Ahead = true, true, true
	all[5].Subject = []byte(`{"username":"bo"}`)
	all[5].Timestamp = time.Unix(nanos, 999_999_999).UTC()
	return all
}

// grouped returns the entries twice, after one that is long enough for them to go in groups.
func grouped(entries []entry.Entry) []entry.Entry {
	long := entries[0]
	long.Raw = bytes.Repeat([]byte("x"), ungrouped)
	return slices.Concat([]entry.Entry{long}, entries, entries)
}

func frameOf(entries []entry.Entry, best bool) Frame {
	var b Builder
	for i := range entries {
		b.Add(&entries[i], entries[i].Origin)
	}
	return b.Frame("name", best)
}

func admitAll(int) error { return nil }

// throughWire returns a frame as a hub reads it.
func throughWire(t *testing.T, f Frame) *Frame {
	t.Helper()
	read, err := NewReader(bytes.NewReader(f.Append(nil)), math.MaxInt).Next(admitAll)
	if err != nil {
		t.Fatal(err)
	}
	return read
}

func wantEntries(t *testing.T, got, want []entry.Entry) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d entries, want %d", len(got), len(want))
	}
	for i := range want {
		if fmt.Sprint(got[i].Derived) != fmt.Sprint(want[i].Derived) {
			t.Fatalf("entry %d has %v, want %v", i, got[i].Derived, want[i].Derived)
		}
		a, b := got[i], want[i]
		a.Derived, b.Derived = nil, nil
		if bytes.Equal(a.Raw, b.Raw) {
			a.Raw, b.Raw = nil, nil // printing it would take most of a fuzzer's time
		}
		if fmt.Sprintf("%+v", a) != fmt.Sprintf("%+v", b) {
			t.Fatalf("entry %d is\n%+v, want\n%+v", i, a, b)
		}
	}
}

func FuzzEntriesDecodeAsTheyWereEncoded(f *testing.F) {
	f.Add(kubeEvent, "", int64(1e18+1))
	f.Add(kernelEvent, kernelDetail, int64(-1))
	f.Add(strings.ToUpper(kubeEvent[:30])+kubeEvent[30:]+"\x00\x01", `"`, int64(0))
	f.Add("audit(01.5:1) audit(1.000:1)", "12\x00", int64(math.MaxInt64))
	var d Decoder
	f.Fuzz(func(t *testing.T, raw, detail string, nanos int64) {
		entries := samples(raw, detail, nanos)
		for _, entries := range [][]entry.Entry{entries, grouped(entries)} {
			decoded, err := d.Decode(throughWire(t, frameOf(entries, false)), History{})
			if err != nil || decoded.Name != "name" {
				t.Fatal(err, decoded.Name)
			}
			wantEntries(t, decoded.Entries, entries)
		}
	})
}

// The compression and the checksum would stop nearly every input, so this begins behind them. Each column
// is an argument of its own, so that a change to one leaves the others in place.
func FuzzAnyColumnsAreRefusedOrDecodeToEntriesThatEncodeAgain(f *testing.F) {
	for raw, detail := range map[string]string{kubeEvent: "", kernelEvent: kernelDetail} {
		var b Builder
		b.texts = make([]byte, ungrouped) // so that short entries go in groups
		for _, e := range samples(raw, detail, 1) {
			b.Add(&e, e.Origin)
		}
		texts := bytes.Join(b.groupedTexts()[1:], nil)
		c := columns{b.ids, b.numbers, slices.Concat([]byte{0}, b.heads), texts}
		if _, err := new(Decoder).join(c, b.count, b.size); err != nil {
			f.Fatal("a seed is refused: ", err)
		}
		f.Add(c.ids, c.numbers, c.heads, c.texts, uint8(b.count))
	}
	var d, again Decoder
	f.Fuzz(func(t *testing.T, ids, numbers, heads, texts []byte, count uint8) {
		const size = 8 << 10
		decoded, err := d.join(columns{ids, numbers, heads, texts}, int(count), size)
		if err != nil && !errors.Is(err, ErrCorrupt) {
			t.Fatal(err)
		}
		if err != nil || count == 0 {
			return
		}
		for i := range decoded.Entries {
			_ = Check(&decoded.Entries[i])
		}
		// A hub that is a relay does this with whatever it accepts.
		frame := frameOf(decoded.Entries, false)
		next, err := again.Decode(&frame, History{})
		if err != nil || frame.Size > size {
			t.Fatalf("the entries take %d bytes: %v", frame.Size, err)
		}
		wantEntries(t, next.Entries, decoded.Entries)
	})
}

func FuzzAnyBodyIsRefusedOrReadWithinTheLimit(f *testing.F) {
	header := Header{NodeID: "node", SpoolID: "0123456789abcdef", Pending: 3, Resends: []Resend{{1, 2, 3}}}
	frame := frameOf(samples(kubeEvent, "", 1), true)
	f.Add(AppendEnd(frame.Append(header.Append(nil))))
	var d Decoder
	f.Fuzz(func(t *testing.T, body []byte) {
		const limit = 64 << 10
		r := NewReader(bytes.NewReader(body), limit)
		for _, err := r.Header(); err == nil; {
			var frame *Frame
			if frame, _ = r.Next(admitAll); frame == nil {
				return
			}
			_, err = d.Decode(frame, History{})
			if taken := max(len(frame.Packed), cap(d.plain), cap(d.out)); taken > 2*limit {
				t.Fatalf("it took %d bytes", taken)
			}
		}
	})
}

func TestEveryCutAndEveryChangedByteOfARequestIsRefusedOrChangesNothing(t *testing.T) {
	header := Header{NodeID: "node", SpoolID: "0123456789abcdef", Pending: 3, Resends: []Resend{{1, 2, 3}}}
	entries := samples(kernelEvent, kernelDetail, 1)
	frame := frameOf(entries, true)
	body := AppendEnd(frame.Append(header.Append(nil)))
	var d Decoder
	read := func(body []byte) error {
		r := NewReader(bytes.NewReader(body), 1<<20)
		got, err := r.Header()
		if err != nil {
			return err
		}
		f, err := r.Next(admitAll)
		if err != nil {
			return err
		}
		decoded, err := d.Decode(f, History{})
		if err == nil {
			_, err = r.Next(admitAll)
		}
		if err == nil {
			if wantEntries(t, decoded.Entries, entries); !reflect.DeepEqual(got, header) {
				t.Fatalf("the header is %+v", got)
			}
		}
		return err
	}
	if err := read(body); err != nil {
		t.Fatal(err)
	}
	for i := range body {
		if read(body[:i]) == nil {
			t.Errorf("a cut at %d passed", i)
		}
		changed := bytes.Clone(body)
		changed[i] ^= 0x10
		_ = read(changed)
	}
}

func TestAHistoryMakesSmallFramesSmallerAndOnlyTheRightOneDecodesThem(t *testing.T) {
	var node, hub, stale History
	var d Decoder
	for i := range 300 {
		entries := samples(kernelEvent, kernelDetail, int64(i))
		alone := frameOf(entries, true)
		linked, next, err := node.Link(alone)
		if err != nil || i > 0 && len(linked.Packed) > len(alone.Packed)/3 {
			t.Fatalf("frame %d has %d bytes, and %d alone: %v", i, len(linked.Packed), len(alone.Packed), err)
		}
		if _, err := d.Decode(&linked, stale); i > 0 && !errors.Is(err, ErrHistory) {
			t.Fatalf("with an earlier history: %v", err)
		}
		decoded, err := d.Decode(throughWire(t, linked), hub)
		if err != nil {
			t.Fatal(err)
		}
		wantEntries(t, decoded.Entries, entries)
		stale = hub
		node, hub = next, decoded.History
	}
	if len(hub.text()) != historySize {
		t.Errorf("the history has %d bytes", len(hub.text()))
	}
}

func TestCheckRefusesWhatCouldBreakADocumentOrNameAnotherNode(t *testing.T) {
	const ecs = `{"host":{"id":"node"},"event":{"id":"0123456789abcdef:7"},"auditfwd":{"node_id":"node"}`
	derived := func(ecs, otlp string) func(*entry.Entry) {
		return func(e *entry.Entry) { e.Derived = &entry.Derived{ECS: []byte(ecs), OTLP: []byte(otlp)} }
	}
	for name, change := range map[string]func(*entry.Entry){
		"good":              derived(ecs+"}", "\x10\x09"),
		"no node":           func(e *entry.Entry) { e.Origin.NodeID = "" },
		"spool id":          func(e *entry.Entry) { e.Origin.SpoolID = `0123456789abcde"` },
		"event with own id": func(e *entry.Entry) { e.Origin.Seq, e.Origin.OwnID = 0, "0123456789abcdef:x" },
		"own id as a number": func(e *entry.Entry) {
			e.Source, e.Origin.Seq, e.Origin.OwnID = entry.SourceSelf, 0, "0123456789abcdef:7"
		},
		"run id":          func(e *entry.Entry) { e.RunID = "a\"\n" },
		"via":             func(e *entry.Entry) { e.Origin.Via = "0" },
		"two values":      func(e *entry.Entry) { e.Object = []byte(`"","node_id":"other"`) },
		"two lines":       func(e *entry.Entry) { e.Subject = []byte("{\n}") },
		"not UTF-8":       func(e *entry.Entry) { e.Object = []byte("\"\xff\"") },
		"detail":          func(e *entry.Entry) { e.Detail = []byte("[]") },
		"labels":          func(e *entry.Entry) { e.OperatorLabels = "{" },
		"other node":      derived(strings.Replace(ecs, `"node_id":"node"`, `"node_id":"other"`, 1)+"}", "\x10\x09"),
		"repeated member": derived(ecs+`,"host":{"id":"other"}}`, "\x10\x09"),
		"dotted member":   derived(ecs+`,"auditfwd.node_id":"other"}`, "\x10\x09"),
		"cut record":      derived(ecs+"}", "\x12\x09"),
	} {
		e := samples("", "", 0)[0]
		change(&e)
		if err := Check(&e); errors.Is(err, ErrInvalid) == (name == "good") {
			t.Errorf("%s: %v", name, err)
		}
	}
}
