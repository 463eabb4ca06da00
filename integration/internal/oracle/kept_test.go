package oracle

import "testing"

func TestAnEntryMayGainMembersAndLoseOrChangeNone(t *testing.T) {
	const before = `{"id":"a:1","seq":1,"detail":{"keys":["x"]}}`
	for now, kept := range map[string]bool{
		`{"id":"a:2"}` + "\n" + `{"seq":1,"id":"a:1","run_id":"r","detail":{"op":"o","keys":["x"]}}`: true,

		`{"id":"a:2","seq":1,"detail":{"keys":["x"]}}`:     false,
		`{"id":"a:1","seq":"1","detail":{"keys":["x"]}}`:   false,
		`{"id":"a:1","seq":1,"detail":{"keys":["x","y"]}}`: false,
		`{"id":"a:1","seq":1,"detail":{}}`:                 false,
		`{"id":"a:1","seq":1}`:                             false,
	} {
		if err := ValuesKept([]byte(before), []byte(now)); (err == nil) != kept {
			t.Errorf("%s: %v", now, err)
		}
	}
}
