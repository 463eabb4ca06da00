package spool

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
)

func TestAStateIsReadBackAsItWasWritten(t *testing.T) {
	for _, positions := range []map[string]json.RawMessage{
		nil,
		{},
		{"audit": []byte(`{"path":"a<b","offset":7}`)},
		{"a \"quoted\"\n<name>\x00": []byte(`[1,2]`), "": []byte(`"x"`)},
	} {
		st := &state{Commit: 3, Journaled: 1, Next: 9, Positions: positions, Cursors: map[string]uint64{"siem": 4}}
		if got := decodeState(st.text(new(bytes.Buffer))); !reflect.DeepEqual(got, st) {
			t.Errorf("%s was read back as %+v", st.text(new(bytes.Buffer)), got)
		}
	}
}
