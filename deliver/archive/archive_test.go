package archive

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// node seals batches as one run of the forwarder would.
type node struct {
	t      testing.TB
	env    wire.Env
	sealer *seal.Sealer
}

func startNode(t testing.TB, env wire.Env) *node {
	return &node{t, env, seal.For(config.Destination{Name: "archive", Seal: true}, env)}
}

func (n *node) batch(first, last uint64) string { return n.seal(sendertest.Batch(first, last)) }

func (n *node) seal(b *wire.Batch) string {
	line, err := n.sealer.Line(b)
	if err != nil {
		n.t.Fatal(err)
	}
	return string(b.Lines) + string(line)
}

// verify checks files with the given texts, and lists the problems like "changed 0:3-4".
func (n *node) verify(partial bool, texts ...string) (Report, string) {
	keys, err := ReadKeys(filepath.Join(n.env.Dir, "seal.pub"))
	if err != nil {
		n.t.Fatal(err)
	}
	var paths, found []string
	for i, text := range texts {
		paths = append(paths, sendertest.WriteFile(n.t, n.env.Dir, fmt.Sprint(i), text))
	}
	report := Verify(paths, Options{Keys: keys, Partial: partial})
	for _, p := range report.Problems {
		found = append(found, fmt.Sprintf("%s %s:%d-%d", p.Kind, filepath.Base(p.Path), p.FirstLine, p.LastLine))
	}
	return report, strings.Join(found, ", ")
}

func TestWhatTheForwarderItselfMayLeaveIsNoProblem(t *testing.T) {
	n := startNode(t, sendertest.Env(t))
	a, b, c := n.batch(11, 13), n.batch(14, 16), n.batch(17, 19)
	replay := sendertest.Batch(5, 15)
	replay.Tag = "replay-1"
	oneLine := b[:strings.Index(b, "\n")+1]
	for name, files := range map[string][]string{
		"a late start":                    {a + b + c},
		"files in any order":              {c, "", a, b},
		"a resend":                        {a + b + b + c},
		"a resend after rotation":         {a + b, b + c},
		"a lost cursor":                   {a, b + c + n.batch(11, 15) + n.batch(16, 22)},
		"a replay from before the start":  {a + b + n.seal(replay) + c},
		"two false starts":                {a + oneLine + b[:2*len(oneLine)] + b + c},
		"a crash, then rotation":          {a + oneLine, b + c},
		"a torn line, then rotation":      {a + b[:len(oneLine)+4], b + c},
		"a torn first line, and rotation": {a + b[:4], b + c},
		"a torn seal, then rotation":      {a + b[:len(b)-50], b + c},
	} {
		if _, problems := n.verify(false, files...); problems != "" {
			t.Errorf("%s: %s", name, problems)
		}
	}
	report, _ := n.verify(false, a+b+b+c)
	if s := report.Streams[0]; s.Batches != 3 || s.Entries != 9 || s.Resent != 1 || s.FirstSeq != 11 || s.LastSeq != 19 {
		t.Errorf("stream: %+v", s)
	}
}

func TestEachProblemIsPlaced(t *testing.T) {
	n := startNode(t, sendertest.Env(t))
	a, b, c := n.batch(1, 5), n.batch(6, 7), n.batch(8, 9)
	edit := func(lines ...int) string { // a with these of its lines, and 0 for a strange one
		var text string
		for _, line := range lines {
			text += fmt.Sprintf("{\"seq\":%d}\n", line)
		}
		_, seal, _ := strings.Cut(a, `{"timestamp"`)
		return text + `{"timestamp"` + seal
	}
	for _, test := range []struct {
		want  string
		files []string
	}{
		{"changed 0:2-3", []string{edit(1, 0, 0, 4, 5)}},
		{"removed 0:2-2, changed 0:4-4", []string{edit(1, 3, 4, 0)}},
		{"inserted 0:3-3", []string{edit(1, 2, 2, 3, 4, 5)}},
		{"inserted 0:1-1", []string{edit(2, 1, 2, 3, 4, 5)}},
		{"reordered 0:1-1", []string{edit(5, 1, 2, 3, 4)}},
		{"removed 0:1-1", []string{edit()}},
		{"missing 0:7-7", []string{a + c}},
		{"missing 0:1-1", []string{b + c}},
		{"reordered 0:10-12", []string{a + c + b}},
		{"reordered 0:4-9", []string{b + a}},
		{"unsealed 0:7-7", []string{a + `{"seq":7}`, b}},
		{"unsealed 0:7-8", []string{a + "{\"seq\":6}\n{\"seq\":0}\n", b}},
		{"bad_seal 0:7-9, missing 0:10-10", []string{a + startNode(t, sendertest.Env(t)).batch(6, 7) + c}},
		{"missing .:0-0", []string{""}},
	} {
		if _, got := n.verify(false, test.files...); got != test.want {
			t.Errorf("got %q, want %q", got, test.want)
		}
	}
	if _, got := n.verify(true, b+c); got != "" {
		t.Errorf("partial, without the beginning: %s", got)
	}
	if _, got := n.verify(true, a+c); got == "" {
		t.Error("partial hides a gap")
	}
}

func TestKeyAndOriginOutlastARunAndANewKeyJoinsTheOld(t *testing.T) {
	env := sendertest.Env(t)
	first := startNode(t, env)
	a, b := first.batch(1, 2), first.batch(3, 4)
	if again := startNode(t, env).batch(3, 4); again != b {
		t.Errorf("the next run seals\n%s\nin place of\n%s", again, b)
	}
	key := sendertest.WriteFile(t, env.Dir, "seal.key", "damaged")
	if _, err := startNode(t, env).sealer.Line(sendertest.Batch(5, 6)); err == nil || !strings.Contains(err.Error(), key) {
		t.Errorf("with a damaged key: %v", err)
	}
	if err := os.Remove(key); err != nil {
		t.Fatal(err)
	}
	if report, problems := first.verify(false, a+b+startNode(t, env).batch(5, 6)); problems != "" || len(report.Streams) != 2 {
		t.Errorf("with a new key: %s; %+v", problems, report.Streams)
	}
}

func TestAnyEditOfLinesIsFound(t *testing.T) {
	n := startNode(t, sendertest.Env(t))
	sealed := slices.Collect(strings.Lines(n.batch(1, 4) + n.batch(5, 8) + n.batch(9, 12)))
	rapid.Check(t, func(t *rapid.T) {
		// The last line stays, since a cut-off end cannot be shown. No line is used twice, since a resend is fine.
		kept := rapid.SliceOfDistinct(rapid.IntRange(0, len(sealed)-2), rapid.ID).Draw(t, "lines")
		if rapid.Bool().Draw(t, "in order") {
			slices.Sort(kept)
		}
		var text string
		for _, i := range append(kept, len(sealed)-1) {
			text += sealed[i]
		}
		if _, problems := n.verify(false, text); (problems == "") != (text == strings.Join(sealed, "")) {
			t.Fatalf("problems: %q", problems)
		}
	})
}

func TestEveryByteIsSigned(t *testing.T) {
	n := startNode(t, sendertest.Env(t))
	sealed := n.batch(1, 2)
	for i := range len(sealed) {
		changed := []byte(sealed)
		changed[i] ^= 1
		if _, problems := n.verify(false, string(changed)); problems == "" {
			t.Fatalf("byte %d can be changed: %s", i, changed)
		}
	}
}

func FuzzNothingCanBeSplicedIn(f *testing.F) {
	n := startNode(f, sendertest.Env(f))
	sealed := []byte(n.batch(1, 3) + n.batch(4, 6))
	for _, seed := range []string{"\n", "\x1f\x8b", `{"timestamp":"","source":"auditfwd","event_type":"SEAL","raw":"{}"}` + "\n"} {
		f.Add(uint(0), []byte(seed))
		f.Add(uint(300), []byte(seed))
	}
	f.Fuzz(func(t *testing.T, at uint, splice []byte) {
		at %= uint(len(sealed))
		text := slices.Concat(sealed[:at], splice, sealed[at:])
		if _, problems := (&node{t: t, env: n.env}).verify(false, string(text)); problems != "" {
			return
		}
		for line := range bytes.Lines(text) {
			if !slices.ContainsFunc(slices.Collect(bytes.Lines(sealed)), func(l []byte) bool { return bytes.Equal(l, line) }) {
				t.Errorf("%q passed", line)
			}
		}
	})
}
