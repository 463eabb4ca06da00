package unwrap

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// wrapOnce puts one more wrapping around the lines of a log. If they are JSON values, it says
// whether its own lines are too.
func wrapOnce(t *rapid.T, lines []string, areJSON, outermost bool) (wrapped []string, stillJSON bool) {
	parts := func(line string) (parts []string) {
		for size := rapid.IntRange(20, 600).Draw(t, "part"); len(line) > size; line = line[len(parts[len(parts)-1]):] {
			parts = append(parts, strings.ToValidUTF8(line[:size], ""))
			for !strings.HasPrefix(line, parts[len(parts)-1]) {
				parts[len(parts)-1] = parts[len(parts)-1][:len(parts[len(parts)-1])-1]
			}
		}
		return append(parts, line)
	}
	each := func(wrap func(line string) []string) (out []string) {
		for _, line := range lines {
			out = append(out, wrap(line)...)
		}
		return out
	}
	template := func(from []string) []string {
		wrapper := rapid.SampledFrom(from).Draw(t, "wrapper")
		return each(func(line string) []string { return []string{fill(wrapper, line)} })
	}
	runtime := func(wrap func(text, stream string, last bool) string) []string {
		return each(func(line string) (out []string) {
			all := parts(line)
			for i, part := range all {
				if out = append(out, wrap(part, "stdout", i == len(all)-1)); outermost && rapid.Bool().Draw(t, "noise") {
					out = append(out, wrap(klogLine, "stderr", true))
				}
			}
			return out
		})
	}
	switch way := rapid.IntRange(0, 6).Draw(t, "way"); {
	case way == 0 && areJSON:
		return template(memberWrappers), true
	case way == 1 && areJSON:
		return []string{`{"records":[` + strings.Join(lines, ",") + "]}"}, true
	case way == 2 && areJSON && outermost:
		return strings.Split(pretty(strings.Join(lines, ""), rapid.SampledFrom([]string{" ", "    ", "\t"}).Draw(t, "indent")), "\n"), false
	case way == 3:
		return runtime(func(text, stream string, last bool) string {
			return criTime + " " + stream + map[bool]string{false: " P ", true: " F "}[last] + text
		}), false
	case way == 4:
		return runtime(func(text, stream string, last bool) string {
			return strings.TrimSpace(docker(text+map[bool]string{true: "\n"}[last], stream))
		}), true
	case way == 5 && areJSON:
		prefix := rapid.SampledFrom(prefixes).Draw(t, "prefix")
		return each(func(line string) []string { return []string{prefix + line} }), false
	}
	return template(stringWrappers[1:]), true
}

func byLength(a, b string) int { return len(a) - len(b) }

func TestRandomWrappingsAndKillsGiveEachEventOnce(t *testing.T) {
	text := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{event(666), record(666), "\n" + event(666), `\"}]`, criTime + " stdout F "}))
	rapid.Check(t, func(t *rapid.T) {
		s := setting{format: rapid.SampledFrom([]Format{Kubernetes, Kernel}).Draw(t, "format"), piece: rapid.IntRange(1, 5000).Draw(t, "piece")}
		var events []string
		for n := range rapid.IntRange(1, 12).Draw(t, "events") {
			if body := text.Draw(t, "text"); s.format == Kernel {
				events = append(events, strings.Replace(record(n), "PATH", "USER", 1)+" msg='"+strings.Trim(quoted(body), `"`)+"'")
			} else {
				events = append(events, eventWith(n, fill(`"requestObject":{"log":$Q1,"items":[$2]},`, body, event(666))))
			}
		}
		lines, areJSON := events, s.format == Kubernetes
		longest := len(slices.MaxFunc(lines, byLength))
		for left := rapid.IntRange(0, 3).Draw(t, "wrappings"); left > 0; left-- {
			lines, areJSON = wrapOnce(t, lines, areJSON, left == 1)
			longest = max(longest, len(slices.MaxFunc(lines, byLength)))
		}
		s.bounds = boundsFor(1 << 20)
		if areJSON && rapid.Bool().Draw(t, "array that is longer than can be held") {
			lines = []string{`{"a":{"records":[` + strings.Join(lines, ",") + "]}}"}
			s.bounds.held = 2*longest + rapid.IntRange(100, 5000).Draw(t, "room")
		}
		log := strings.Join(lines, rapid.SampledFrom([]string{"\n", "\r\n"}).Draw(t, "line end"))

		var got []string
		for from, kills := (save{}), rapid.IntRange(0, 4).Draw(t, "kills"); kills >= 0; kills-- {
			items, saves := s.read(log, from)
			last := saves[len(saves)-1]
			if kills > 0 {
				last = rapid.SampledFrom(saves).Draw(t, "last commit")
			}
			got, from = append(got, items[:last.items-from.items]...), last
		}
		if got = slices.DeleteFunc(got, func(item string) bool { return item == "skip" }); !slices.Equal(got, events) {
			t.Fatalf("in\n%s\ngot\n%s", log, strings.Join(got, "\n"))
		}
	})
}

func addSeeds(add func(log string)) {
	for _, wrapper := range slices.Concat(stringWrappers, memberWrappers) {
		add(fill(wrapper, event(1)) + "\n" + fill(wrapper, record(1)))
	}
	add(pretty(fill(memberWrappers[2], event(1)), "  ") + event(1)[:150] + event(2) + "\n" + legacyLine[:50] + legacyLine)
	add(docker(event(1)[:99], "stdout") + criTime + " stderr P a\n" + docker(event(1)[99:]+"\n", "stdout") + record(1)[:60] + record(2))
	add("_TRANSPORT=audit\n_AUDIT_TYPE=1300\nMESSAGE\n\x03\x00\x00\x00\x00\x00\x00\x00a\nb\n\n" + strings.Join(prefixes, "{}\n"))
}

type failer interface{ Fatalf(string, ...any) }

// With any text and any bounds, neither the size of the pieces nor a kill changes what is handed over.
func checkPiecesAndKills(t failer, log string, kernel bool, scale, piece, kill uint8) {
	limit := 8 + 2*int(scale)
	s := setting{Kubernetes, bounds{event: limit, held: limit + 8 + int(scale%2)*(limit+24)}, len(log)}
	if kernel {
		s.format = Kernel
	}
	whole := s.all(log)
	for _, item := range whole {
		if item = strings.TrimPrefix(item, "cut:"); len(item) > limit || isBlank([]byte(item)) && len(item) < limit-4 {
			t.Fatalf("%q is blank, or longer than %d", item, limit)
		}
	}
	s.piece = int(piece)
	items, saves := s.read(log, save{})
	last := saves[int(kill)*len(saves)/256]
	after, _ := s.read(log, last)
	if got := slices.Concat(items[:last.items], after); !slices.Equal(items, whole) || !slices.Equal(got, whole) {
		t.Fatalf("at once: %q\nin pieces: %q\nwith a kill at %+v: %q", whole, items, last, got)
	}
}

func TestATearMayLieInTextThatIsNoLongerHeld(t *testing.T) {
	wrapped := fill(stringWrappers[1], event(1))
	for size := range 200 {
		checkPiecesAndKills(t, `{"`+wrapped[:size]+`{"da`, false, 28, 0, 0)
	}
}

func FuzzPiecesAndKillsChangeNothing(f *testing.F) {
	addSeeds(func(log string) {
		f.Add(log, false, uint8(200), uint8(7), uint8(3))
		f.Add(log, true, uint8(10), uint8(0), uint8(9))
	})
	f.Fuzz(func(t *testing.T, log string, kernel bool, scale, piece, kill uint8) {
		checkPiecesAndKills(t, log, kernel, scale, piece, kill)
	})
}

// scraps returns pieces of logs of every form, run together.
func scraps(t *rapid.T, seeds []string) string {
	return strings.Join(rapid.SliceOfN(rapid.Custom(func(t *rapid.T) string {
		seed := rapid.SampledFrom(seeds).Draw(t, "seed")
		switch at := rapid.IntRange(0, len(seed)).Draw(t, "at"); rapid.IntRange(0, 4).Draw(t, "part") {
		case 0:
			return seed[:at]
		case 1:
			return seed[at:]
		case 2:
			return seed
		}
		return rapid.SampledFrom([]string{"\n", "[", "]", "{", "}", ",", `"`, `\`, `{"a":`, "[\n", "   ", `{"verb":1,"auditID":`, event(5)}).Draw(t, "token")
	}), 1, 8).Draw(t, "scraps"), "")
}

func TestDamagedLogsAreReadAlikeWithPiecesAndKills(t *testing.T) {
	var seeds []string
	addSeeds(func(log string) { seeds = append(seeds, log) })
	rapid.Check(t, func(t *rapid.T) {
		number := func(name string) uint8 { return rapid.Uint8().Draw(t, name) }
		log := scraps(t, seeds)
		checkPiecesAndKills(t, log, rapid.Bool().Draw(t, "kernel"), number("scale"), number("piece"), number("kill"))
		checkNextLines(t, log)
		checkNoEventVanishes(t, log)
	})
}

var anID = regexp.MustCompile(`auditID\\?":\\?"id-\d`)

// However damaged a log is, each event's id is in something that is handed over.
func checkNoEventVanishes(t failer, log string) {
	for line := range strings.Lines(log) {
		if strings.Contains(line, "__CURSOR") && strings.Count(line, "auditID")+strings.Count(line, "audit(") > 1 {
			return // a journal's entry whose message has an event is read for that alone
		}
	}
	count := 0
	log = anID.ReplaceAllStringFunc(log, func(id string) string {
		count++
		return fmt.Sprintf("%sn%dn", id, count)
	})
	got := strings.Join(usual(Kubernetes).all(log), "\n")
	for n := 1; n <= count; n++ {
		if !strings.Contains(got, fmt.Sprintf("n%dn", n)) {
			t.Fatalf("event %d of\n%s\nis not in\n%s", n, log, got)
		}
	}
}

// Whatever came before, the events that a server goes on to write are handed over.
func checkNextLines(t failer, before string) {
	if strings.Contains(before, "\x00") {
		return // a journal's export says with these how many bytes belong to it
	}
	got := usual(Kubernetes).all(before + "\n" + event(7) + "\n" + event(8) + "\n")
	if !slices.Contains(got, event(8)) || !strings.Contains(strings.Join(got, ""), event(7)[8:]) {
		t.Fatalf("after %q: got %q", before, got)
	}
}

func FuzzNothingHidesTheNextLines(f *testing.F) {
	addSeeds(func(log string) { f.Add(log[:len(log)/2]) })
	f.Fuzz(func(t *testing.T, before string) { checkNextLines(t, before) })
}
