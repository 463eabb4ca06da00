package webhook

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
)

func read(body string) (items []string, err error) {
	err = readList(split.NewReader(strings.NewReader(body), 1<<20), func(item split.Item) error {
		items = append(items, string(item.Text))
		return nil
	})
	return items, err
}

func TestOnlyAnEventListIsABatch(t *testing.T) {
	for body, want := range map[string]string{
		`{"kind":"EventList","metadata":{"items":[0]},"items":[1, {"a":}]}` + "\n": `1 {"a":}`,
		`{ "items" : [1] , "kind" : "EventList" }`:                                 "1",
		`{"items":[1]}`:                     "1",
		`{"kind":"EventList","items":null}`: "",
	} {
		if items, err := read(body); err != nil || strings.Join(items, " ") != want {
			t.Errorf("%s: %q, %v", body, items, err)
		}
	}
	for body, want := range map[string]string{
		``: "ends early", `k8s`: `found 'k' where '{' belongs`, `[{}]`: `found '['`, `{}`: "no items", `{null:1}`: "key",
		`{"kind":"Event","verb":"get"}`: "another kind", `{"items":[],"kind":"PodList"}`: "another kind",
		`{"items":{}}`: "not an array", `{"items":[{"a":"b}]}`: "ends early", `{"items":[]}{}`: "follows the end",
	} {
		if _, err := read(body); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", body, err, want)
		}
	}
}

func FuzzListGivesBackItsItems(f *testing.F) {
	f.Add(`{"a":"]},\\"}`, `{"items":[1]}`)
	f.Add(`-1.5e3`, `"\""`)
	f.Fuzz(func(t *testing.T, item, metadata string) {
		got, err := read(`{"metadata":` + metadata + `,"items":[` + item + `,` + item + `]}`)
		if !json.Valid([]byte(item)) || !json.Valid([]byte(metadata)) {
			return
		}
		if item = strings.TrimSpace(item); err != nil || !slices.Equal(got, []string{item, item}) {
			t.Fatalf("%q, %v", got, err)
		}
	})
}
