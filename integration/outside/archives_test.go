package outside

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	text, err := os.ReadFile("../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func verifyArchive(key []byte, archive string) (proved int, _ error) {
	var checkpoints []string
	entries := map[string]object{}
	for line := range strings.Lines(archive) {
		e := asFull(decode(line))
		if entries[fmt.Sprint(e["id"])] = e; e["event_type"] == "CHECKPOINT" {
			checkpoints = append(checkpoints, e["raw"].(string))
		}
	}
	return verify(key, "edge-01", checkpoints, entries)
}

func TestThePagesVectorsHold(t *testing.T) {
	vectors := map[string][]string{}
	for _, match := range regexp.MustCompile(`(?m)^(key|entry|leaf|checkpoint) (\S+)$`).FindAllStringSubmatch(read(t, "docs/proof-format.md"), -1) {
		vectors[match[1]] = append(vectors[match[1]], match[2])
	}
	key, _ := hex.DecodeString(vectors["key"][0])
	e := decode(vectors["entry"][0])
	if got := hex.EncodeToString(leaf(e)); got != vectors["leaf"][0] {
		t.Errorf("the leaf is %s", got)
	}
	if proved, err := verify(key, "edge-01", vectors["checkpoint"], map[string]object{"a1:1": e}); proved != 1 || len(vectors["checkpoint"]) != 2 {
		t.Errorf("%d entries are proved: %v", proved, err)
	}
}

func TestKeptArchivesHoldAndAnEditDoesNot(t *testing.T) {
	for _, path := range []string{"checkpoint-2/archive.jsonl", "mapping-1/full.jsonl", "mapping-1/ecs.jsonl", "mapping-2/full.jsonl", "mapping-2/ecs.jsonl"} {
		dir, _, _ := strings.Cut(path, "/")
		block, _ := pem.Decode([]byte(read(t, "testdata/"+dir+"/first.pub")))
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		key, archive := parsed.(ed25519.PublicKey), read(t, "testdata/"+path)
		if proved, err := verifyArchive(key, archive); proved < 6 {
			t.Errorf("%s: %d entries are proved: %v", path, proved, err)
		}
		if _, err := verifyArchive(key, strings.Replace(archive, "type=SYSCALL", "type=SYSCALM", 1)); err == nil {
			t.Errorf("%s holds after an edit", path)
		}
	}
}
