package kube

import (
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestAnEventWhoseUserAShipperMovedIsUnparsed(t *testing.T) {
	for _, text := range []string{
		`{"kind":"Event","auditID":"1","verb":"get","user.username":"ana"}`,
		`{"auditID":"1","verb":"get","message":"the event itself"}`,
	} {
		m := NewMapper("", nil, false)
		if _, ok := m.MapEvent([]byte(text), time.Now(), func(*entry.Entry) {}); ok {
			t.Errorf("%s is taken for a plain event", text)
		}
		var types []string
		m.Map([]byte(text), time.Now(), func(e *entry.Entry) { types = append(types, e.EventType) })
		if len(types) != 1 || types[0] != "UNPARSED" {
			t.Errorf("%s gives %q", text, types)
		}
	}
}
