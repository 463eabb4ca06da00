package unwrap

import (
	"slices"
	"strings"
	"testing"
)

func TestEventsThatLookAlikeAreEachKept(t *testing.T) {
	withID := func(id string) string { return strings.Replace(event(1), "id-1", id, 1) }
	export := func(events []string) string {
		var values []string
		for _, e := range events {
			values = append(values, fill(`["1772366401000000000",$Q1]`, e))
		}
		return `{"streams":[{"stream":{"verb":"get","user":"ana"},"values":[` + strings.Join(values, ",") + `]}]}`
	}
	a, b := withID("job_1"), withID("job_2")
	for _, events := range [][]string{{a, b}, slices.Repeat([]string{a}, 16), slices.Repeat([]string{a}, 17)} {
		want(t, usual(Kubernetes), export(events), events...)
	}
	want(t, usual(Kubernetes), fill(`{"a":$Q1,"b":$Q2}`, a, b), a, b)
	otherVerb := strings.Replace(a, `"get"`, `"delete"`, 1)
	want(t, usual(Kubernetes), fill(`{"log":$Q1,"parsed":$2}`, a, otherVerb), a, otherVerb)
}

func TestAnUnparsedLineIsOneEntry(t *testing.T) {
	for _, unit := range []string{"{", "[", "{}x", `{"a":1}`, `{"a":`, `{"a"`, `[{"a":1},`, serverEventStart} {
		run := strings.Repeat(unit, 100_000)
		torn := strings.TrimSuffix(event(1), "}") + `,"userAgent":"` + run
		for _, text := range []string{run + `"auditID"`, torn} {
			for _, prefix := range []string{"", criTime + " stdout F "} {
				s := setting{Kubernetes, boundsFor(4 << 20), 128 << 10}
				if got := s.all(prefix + text + "\n" + event(2) + "\n"); !slices.Equal(got, []string{text, event(2)}) {
					t.Errorf("%.50q with a run of %q gave %d items", prefix+text, unit, len(got))
				}
			}
		}
	}
}

func TestAHostMayHaveAnyName(t *testing.T) {
	for format, text := range map[Format]string{Kubernetes: event(1), Kernel: record(1)} {
		for _, host := range []string{"logger", "echo", "sudo", "grep", "tty1", "GET", "audit", "INFO"} {
			for _, template := range []string{
				"Mar  1 12:00:01 $2 audisp-syslog[90]: $1", "<14>Mar  1 12:00:01 $2 tag_audit_log $1",
				"2026-03-01T12:00:01+00:00 $2 audispd: $1", "<14>1 2026-03-01T12:00:01Z $2 audit - - - $1", "$2 $1",
			} {
				want(t, usual(format), fill(template, text, host), text)
			}
		}
	}
}

// The places are those that d162ca3 saved after the first event. Where it may have counted otherwise, entries repeat.
func TestAPlaceOfTheLastReleaseSkipsNothing(t *testing.T) {
	a, b, c := event(1), event(2), event(3)
	labelled := pretty(fill(`{"stream":{"verb":"get","user":"ana"},"values":[["1",$Q1],["2",$Q2],["3",$Q3]]}`, a, b, c), "  ")
	for _, saved := range []struct {
		log, lastLine string // which ends with this text
		taken         int64
		repeated      []string
	}{
		{fill("[$1,$2,$3]\n", a, b, c), "]\n", 1, nil},
		{fill(criTime+" stdout P $1\n"+criTime+" stderr F $2\n"+criTime+" stdout F $3\n", b[:90], a, b[90:]) + c, a + "\n", 1, nil},
		{fill(`{"kind":"EventList","items":[{},{},$1,$2,$3]}`+"\n", a, b, c), "]}\n", 3, []string{"{},{}", a}},
		{labelled, quoted(a) + "\n", 2, []string{a}},
		{a[:50] + a[:70] + a + b + c + "\n", "\n", 3, []string{a[:50], a[:70], a}},
		{strings.Repeat(a[:50], 20) + a + "\n" + b + c + "\n", "\n", 20, []string{strings.Repeat(a[:50], 20) + a}},
		{fill(`{"records":[{"kind":"EventList","items":[]},$1,$2,$3]}`+"\n", a, b, c), "]}\n", 2, []string{a}},
		{criTime + " [\n" + b + "\n" + c + "\n", b + "\n", 1, nil},
	} {
		offset := strings.Index(saved.log, saved.lastLine) + len(saved.lastLine)
		s := usual(Kubernetes)
		items, saves := s.read(saved.log, save{offset: offset, place: Place{Back: int64(offset), Taken: saved.taken}})
		if !slices.Equal(items, append(saved.repeated, b, c)) {
			t.Fatalf("in %.60q got %.90q", saved.log, items)
		}
		for _, again := range saves {
			if after, _ := s.read(saved.log, again); !slices.Equal(after, items[again.items:]) {
				t.Errorf("in %.60q, after a second kill at %+v: got %.90q", saved.log, again, after)
			}
		}
	}
}

func TestACopyInTheSameWrapperIsOneEntry(t *testing.T) {
	e := event(1)
	reordered := `{"level":"Request",` + strings.Replace(e[1:], `"level":"Request",`, "", 1)
	for _, template := range []string{`{"log":$Q1,"parsed":$2}`, `{"json":$2,"event":{"original":$Q1},"message":$Q1}`} {
		want(t, usual(Kubernetes), fill(template, e, reordered), e)
	}
}

func TestNeighbouringItemsThatAreNoEventsAreOneEntry(t *testing.T) {
	junk := strings.Repeat("{},1,", 50_000) + "{}"
	want(t, usual(Kubernetes), fill(`{"kind":"EventList","items":[$1,$2,$3]}`, event(1), junk, event(2)), event(1), junk, event(2))
}

func TestAnUnparsedLineAboveTheLimitIsOneCutEntry(t *testing.T) {
	s := setting{Kubernetes, bounds{event: 1000, held: 3000}, 100}
	for _, unit := range []string{"{", "[", "{}x", `{"a":`, `{"a"`, serverEventStart} {
		run := strings.Repeat(unit, 20_000)
		want(t, s, run+"\n"+event(2), "cut:"+run[:1000], event(2))
	}
}

func TestNeighbouringLinesOfAStringThatAreNoEventsAreOneEntry(t *testing.T) {
	cutEvent := event(3)[:200]
	for _, wrapper := range []string{`$Q1`, `{"a":$Q1}`, `{"log":$Q1,"stream":"stdout"}`} {
		for _, line := range []string{"x auid=1", `{"auditID":1}`} {
			junk := strings.Repeat(line+"\n", 99) + line
			text := strings.Join([]string{event(1), junk, cutEvent, junk, event(2), junk, ""}, "\n")
			want(t, usual(Kubernetes), fill(wrapper, text), event(1), junk, cutEvent, junk, event(2), junk)
		}
	}
	// What does not fit into one entry goes into the next, and is not cut.
	s := setting{Kubernetes, bounds{event: 1000, held: 9000}, 100}
	half := strings.Repeat("x\n", 499) + "x"
	want(t, s, quoted(event(1)+"\n"+half+"\n"+half), event(1), half, half)
}

func TestALineOfMoreTearsThanAreToldApartIsOneEntry(t *testing.T) {
	torn := event(1)[:50]
	want(t, usual(Kubernetes), strings.Repeat(torn, maxTears)+event(2), append(slices.Repeat([]string{torn}, maxTears), event(2))...)
	line := strings.Repeat(torn, maxTears+1) + event(2)
	want(t, usual(Kubernetes), line+"\n"+event(3), line, event(3))
}

// The parser makes an entry of each item of a list, with or without its kind.
func TestAListWithNoKindIsNotLeftToTheParser(t *testing.T) {
	want(t, usual(Kubernetes), `{"items":[1,{},1]}`, "1,{},1")
}

func TestAPauseAnywhereInAListChangesNothing(t *testing.T) {
	log := fill(`{"hits":{"total":{"value":1}},"items":[$1,{"a":1},{"b":2},$2]}`, event(1), event(2))
	for size := 1; size < len(log); size++ {
		sink := &recorder{format: Kubernetes}
		u := New(Kubernetes, 1<<20, sink)
		u.Write([]byte(log[:size]), size)
		if !u.Pause() {
			t.Fatalf("%s is taken as finished", log[:size])
		}
		rest, _ := usual(Kubernetes).read(log, save{offset: size, place: u.Place()})
		if got := slices.Concat(sink.items, rest); !slices.Equal(got, []string{event(1), `{"a":1},{"b":2}`, event(2)}) {
			t.Fatalf("with a pause after %s: got %.90q", log[:size], got)
		}
	}
}

func TestAPauseInTheHeaderOfALaterPartChangesNothing(t *testing.T) {
	for _, prefix := range []string{"", "[pod/a/b] ", "Mar  1 12:00:01 web1 pods[1]: "} {
		first := prefix + criTime + " stdout P " + event(1)[:100] + "\n"
		log := first + prefix + criTime + " stdout F " + event(1)[100:] + "\n"
		for size := len(first) + 1; size < len(log)-len("}\n"); size++ {
			sink := &recorder{format: Kubernetes}
			u := New(Kubernetes, 1<<20, sink)
			u.Write([]byte(first), len(first)-1)
			u.Write([]byte(log[len(first):size]), size-len(first))
			unfinished := u.Pause()
			rest, _ := usual(Kubernetes).read(log, save{offset: size, place: u.Place()})
			if got := slices.Concat(sink.items, rest); !unfinished || !slices.Equal(got, []string{event(1)}) {
				t.Fatalf("with a pause after %q: got %.90q, unfinished %v", log[len(first):size], got, unfinished)
			}
		}
	}
}

// The library reports its own limit on depth as a syntax error, which must not pass for a tear.
func TestADeepBodyIsNoTear(t *testing.T) {
	for depth := 9990; depth <= 10_000; depth++ {
		cut := strings.TrimSuffix(event(1), "}") + `,"requestObject":` + strings.Repeat(`{"a":`, depth) + event(666)
		want(t, usual(Kubernetes), cut+"\n"+event(2), cut, event(2))
	}
}

func TestABlockAboveTheBoundIsCut(t *testing.T) {
	s := setting{Kubernetes, bounds{event: 1000, held: 3000}, 100}
	for _, line := range []string{`  "a": 1,` + "\n", "_A=1\n"} {
		lines := strings.Repeat(line, 1000)
		want(t, s, lines+event(2), "cut:"+lines[:1000], event(2))
	}
}

func TestJSONWithAFaultyStringIsKeptWhole(t *testing.T) {
	line := fill(`{"note":"a`+"\t"+`b","log":$Q1}`, event(1))
	want(t, usual(Kubernetes), line+"\n"+event(2), line, event(2))
}

// A saved place counts items, so their order is that of the text however early they are passed on.
func TestPrintedItemsKeepTheirOrder(t *testing.T) {
	log := fill(`{"first":$1,"records":[{"m":"hello"},{"events":[$2,$3]}]}`, event(1), event(2), event(3))
	for _, text := range []string{log, pretty(log, "  ")} {
		want(t, usual(Kubernetes), text, event(1), "skip", event(2), event(3))
	}
}

func TestTheBoundMayFallAnywhereInAnItemThatIsNoEvent(t *testing.T) {
	rows := slices.Repeat([]string{`{"AuditId":"1","SourceIps":["192.0.2.1","192.0.2.2","192.0.2.3","192.0.2.4"]}`}, 10)
	for held := 400; held < 500; held++ {
		want(t, setting{Kubernetes, bounds{event: 200, held: held}, 100}, "["+strings.Join(rows, ",")+"]", rows...)
	}
}

func TestAPauseAfterAnArrayHoldsBackNoneOfItsEvents(t *testing.T) {
	a, b := event(1), event(2)
	for _, template := range []string{
		`{"kind":"EventList","items":[$1,$2],"metadata":{}}`, `{"items":[$1,$2,{"x":1},{"y":2}]}`, `{"a":[$Q1,$Q2],"b":[1,2]}`,
		`{"data":{"result":[{"stream":{},"values":[["1",$Q1],["2",$Q2]]}],"stats":{"a":1,"b":[{}]}}}`,
	} {
		for _, log := range []string{fill(template, a, b), strings.TrimSpace(pretty(fill(template, a, b), "  "))} {
			s := usual(Kubernetes)
			afterEvents := strings.LastIndex(log, "000002Z")
			afterEvents += strings.IndexAny(log[afterEvents:], ",]") + 1
			for size := afterEvents; size < len(log); size++ {
				sink := &recorder{format: Kubernetes}
				u := New(Kubernetes, 1<<20, sink)
				for line := range strings.Lines(log[:size]) {
					u.Write([]byte(line), len(strings.TrimSuffix(line, "\n")))
				}
				if !u.Pause() || !slices.Equal(sink.items, []string{a, b}) {
					t.Fatalf("in %s with a pause before %q: got %.90q", template, log[size:], sink.items)
				}
				rest, _ := s.read(log, save{offset: size, place: u.Place()})
				if got := slices.Concat(sink.items, rest); !slices.Equal(got, s.all(log)) {
					t.Fatalf("in %s after a pause before %q: got %.90q", template, log[size:], got)
				}
			}
		}
	}
}

// The parser would take these for lists, and make no entry.
func TestAnObjectWithNoKindAndNoItemsIsUnparsed(t *testing.T) {
	for _, fields := range []string{`"items":[],"error":"permission denied"`, `"items":[ ]`, `"items":[],"error":` + quoted(event(2))} {
		want(t, usual(Kubernetes), "{"+fields+"}\n", fields)
		want(t, usual(Kubernetes), fill(`[$1,{$2}]`, event(1), fields), event(1), fields)
	}
}

func TestAnEventThatIsTooDeepIsUnparsedBesideOneThatIsRead(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat(`{"a":`, depth) + event(2) + strings.Repeat("}", depth) }
	want(t, usual(Kubernetes), fill(`{"e":$1,"a":$2}`, event(1), nested(maxDepth+5)), event(1), nested(6))
}
