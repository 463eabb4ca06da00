package archive

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func (n *node) remove(name string) {
	if err := os.Remove(filepath.Join(n.env.Dir, name)); err != nil {
		n.t.Fatal(err)
	}
}

func (n *node) withNewKey() *node {
	n.remove("seal.key")
	return startNode(n.t, n.env)
}

// check verifies one file with the node's keys, and returns the details of the problems.
func (n *node) check(options Options, text string) string {
	keys, err := ReadKeys(filepath.Join(n.env.Dir, "seal.pub"))
	if err != nil {
		n.t.Fatal(err)
	}
	options.KeySets = append(options.KeySets, keys)
	var details []string
	for _, p := range Verify([]string{sendertest.WriteFile(n.t, n.env.Dir, "archive", text)}, options).Problems {
		details = append(details, p.Detail)
	}
	return strings.Join(details, "\n")
}

type checkCase struct {
	options Options
	// want is a part of the problems' details, or empty for no problem.
	text, want string
}

func (n *node) checkAll(cases map[string]checkCase) {
	n.t.Helper()
	for name, c := range cases {
		if got := n.check(c.options, c.text); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			n.t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

var partial = Options{Partial: true}

func lastSeq(spoolID string, seq uint64) Options {
	return Options{LastSeqs: map[string]uint64{spoolID: seq}}
}

func TestStreamsJoinAcrossKeys(t *testing.T) {
	for _, sealsSayWhatTheyFollow := range []bool{true, false} {
		n := startNode(t, sendertest.Env(t))
		a, b := n.batch(1, 2), n.batch(3, 4)
		if n = n.withNewKey(); !sealsSayWhatTheyFollow {
			n.remove("seal-archive.origin")
		}
		c, d := n.batch(5, 6), n.batch(7, 8)
		stranger, _, _ := ed25519.GenerateKey(nil)
		n.checkAll(map[string]checkCase{
			"whole":                           {Options{}, a + b + c + d, ""},
			"the old key's end":               {Options{}, a + c + d, "seq 3-4"},
			"the new key's beginning":         {Options{}, a + b + d, "seq 5-6"},
			"all of the old key":              {Options{}, c + d, "no batch is sealed with the key"},
			"all of the new key":              {Options{}, a + b, "no batch is sealed with the key"},
			"partial":                         {partial, b + c + d, ""},
			"partial, after the old key":      {partial, d, ""},
			"partial, before the new key":     {partial, b, ""},
			"partial, the old key's end":      {partial, a + c + d, "seq 3-4"},
			"partial, the new key's start":    {partial, b + d, "seq 5-6"},
			"partial, all of another node":    {Options{Partial: true, KeySets: [][]ed25519.PublicKey{{stranger}}}, d, "no batch is sealed with the key"},
			"the expected end":                {lastSeq("", 8), a + b + c + d, ""},
			"a cut end":                       {lastSeq("", 8), a + b + c, "seq 7-8"},
			"a cut end, by id":                {lastSeq("sp00l", 7), a + b + c, "seq 7 "},
			"an expected spool that has none": {lastSeq("other", 1), a + b + c + d, "no batch of spool other"},
		})
	}
}

func TestAnotherNodesKeyFillsNoGap(t *testing.T) {
	n, other := startNode(t, sendertest.Env(t)), startNode(t, sendertest.Env(t))
	_, b, forged := n.batch(1, 2), n.batch(3, 4), other.batch(1, 2)
	keys, err := ReadKeys(filepath.Join(other.env.Dir, "seal.pub"))
	if err != nil {
		t.Fatal(err)
	}
	n.checkAll(map[string]checkCase{"the beginning": {Options{Keys: keys}, forged + b, "seq 1-2"}})
}

func TestACopiedSpoolContinuesItsOriginal(t *testing.T) {
	ofCopy := func(n *node, id, from string, first, last uint64) string {
		b := sendertest.Batch(first, last)
		b.SpoolID, b.CopiedFrom, b.CopiedAt = id, from, 7
		return n.seal(b)
	}
	n := startNode(t, sendertest.Env(t))
	a, b, later := n.batch(1, 3), n.batch(4, 6), n.batch(7, 20)
	held, c, d := n.batch(2, 6), ofCopy(n, "copy", "sp00l", 7, 8), ofCopy(n, "copy", "sp00l", 9, 10)
	n.checkAll(map[string]checkCase{
		"held entries sent again":       {Options{}, a + b + later + held + c + d, ""},
		"the copy's beginning":          {Options{}, a + b + later + d, "seq 7-8"},
		"the original's end":            {Options{}, a + c + d, "seq 4-6 of node edge-01 in spool sp00l"},
		"all of the original":           {Options{}, c + d, "seq 1-6"},
		"partial":                       {partial, d, ""},
		"partial, beside the original":  {partial, later + d, ""},
		"partial, the copy's beginning": {partial, b + d, "seq 7-8"},
		"the expected end":              {lastSeq("", 10), a + b + c + d, ""},
		"a cut end behind the original": {lastSeq("", 10), a + b + later + c, "seq 9-10"},
	})

	twice := startNode(t, sendertest.Env(t))
	twice.batch(1, 6)
	twice.checkAll(map[string]checkCase{"a copy of a copy that sent nothing": {Options{}, ofCopy(twice, "third", "second", 7, 8), "seq 1-6"}})
	fresh := startNode(t, sendertest.Env(t))
	fresh.checkAll(map[string]checkCase{"a destination that began in the copy": {Options{}, ofCopy(fresh, "copy", "sp00l", 7, 8), ""}})
}

// events returns a batch with an event for each letter, but for "." which is filtered, and "!" which
// is a heartbeat.
func events(kind config.Schema, first uint64, letters string) *wire.Batch {
	b := &wire.Batch{SpoolID: "sp00l", NodeID: "edge-01", Schema: kind, First: first, Last: first - 1, Time: sendertest.Time}
	for _, letter := range letters {
		e := entry.Self{}.Entry(entry.TypeHeartbeat, []byte("{}"), time.Now())
		if letter != '!' {
			b.Last++
			e = entry.Entry{Seq: b.Last, ObservedAt: sendertest.Time, Subject: []byte("{}"), Object: fmt.Appendf(nil, `"%c"`, letter)}
		}
		if letter != '.' {
			b.Lines = append(schema.Append(b.Lines, kind, &e, schema.Origin{SpoolID: b.SpoolID}), '\n')
			b.Items = append(b.Items, wire.Item{End: len(b.Lines), Seq: e.Seq})
		}
	}
	return b
}

func TestOverlappingBatchesConflictOnlyIfTheirEventsDo(t *testing.T) {
	n := startNode(t, sendertest.Env(t))
	for _, kind := range []config.Schema{config.SchemaFull, config.SchemaPlexd} {
		at := func(first uint64, letters string) string { return n.seal(events(kind, first, letters)) }
		a := at(1, "abcd!")
		n.checkAll(map[string]checkCase{
			"another heartbeat":        {Options{}, a + at(1, "abcd!"), ""},
			"other boundaries":         {Options{}, a + at(1, "ab") + at(3, "cde!"), ""},
			"a narrower filter":        {Options{}, a + at(1, "a.c."), ""},
			"another schema":           {Options{}, a + n.seal(events(config.SchemaFull, 2, "bcde")), ""},
			"a fork":                   {Options{}, a + at(1, "abxy"), "are sealed as seq 3-4 "},
			"a fork, other boundaries": {Options{}, a + at(1, "ab") + at(3, "cxyz!"), "are sealed as seq 4 "},
			"a fork, filtered":         {Options{}, at(1, "a.cd") + at(1, "a.xy"), "are sealed as seq"},
			"a fork that is longer":    {partial, a + at(5, "ef") + at(4, "dexyz"), "are sealed as seq 6 "},
		})
	}
	a := n.seal(events(config.SchemaFull, 1, "ab"))
	n = n.withNewKey()
	fork := a + n.seal(events(config.SchemaFull, 1, "ax"))
	n.checkAll(map[string]checkCase{"a fork under another key": {Options{}, fork, "are sealed as seq 2 "}})

	pipe := filepath.Join(n.env.Dir, "archive")
	n.remove("archive")
	keys, err := ReadKeys(filepath.Join(n.env.Dir, "seal.pub"))
	if err != nil || syscall.Mkfifo(pipe, 0o600) != nil {
		t.Fatal("no keys, or no pipe: ", err)
	}
	go func() { _ = os.WriteFile(pipe, []byte(fork), 0o600) }()
	if got := Verify([]string{pipe}, Options{Keys: keys}).Problems; len(got) != 1 || got[0].Kind != Conflict {
		t.Errorf("from a pipe: %+v", got)
	}
}
