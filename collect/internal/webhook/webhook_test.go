package webhook

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
)

func read(body string) (items []string, err error) {
	_, err = readBatch(split.NewReader(strings.NewReader(body), 1<<20), func(item split.Item) error {
		items = append(items, string(item.Text))
		return nil
	})
	return items, err
}

func TestBodyIsListsArraysOrEvents(t *testing.T) {
	for body, want := range map[string]string{
		`{"kind":"EventList","metadata":{"items":[0]},"items":[1, {"a":}]}` + "\n": `1 {"a":}`,
		`{ "items" : [1] , "kind" : "EventList" }`:                                 "1",
		`{"items":[1]}`:                                                    "1",
		`{"kind":"EventList","items":null}`:                                "",
		`{"items":[1]}{"items":[2]} [3,4]`:                                 "1 2 3 4",
		`{"kind":"Event","items":[1]}{"a":{"items":[1]}}`:                  `{"kind":"Event","items":[1]} {"a":{"items":[1]}}`,
		"{\"a\":1}\r\n\n{\"torn\":\"x\njunk, {\n{\"torn\":[\n{\"b\":\n 2}": "{\"a\":1} {\"torn\":\"x junk, { {\"torn\":[ {\"b\":\n 2}",
		"{\n\"a\":[\n{}]}\n{\"cut":                                         "{\n\"a\":[\n{}]} {\"cut",
	} {
		if items, err := read(body); err != nil || strings.Join(items, " ") != want {
			t.Errorf("%s: %q, %v", body, items, err)
		}
	}
	for body, want := range map[string]string{
		``: "empty", `{"kind":"EventList",null:1}`: "key", `{"items":[],"kind":"PodList"}`: "another kind",
		`{"kind":"EventList","items":{}}`: "not an array", `{"items":[{"a":"b}]}`: "ends early", `[{}`: "ends early",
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
