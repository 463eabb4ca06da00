package oracle

import (
	"fmt"
	"testing"
)

func TestANoticeOfSomeOfARangeExplainsOnlyItsCount(t *testing.T) {
	for text, holds := range map[string]bool{
		`"reason":"rejected","count":2,"unconfirmed":5`: true,
		`"reason":"rejected","count":1,"unconfirmed":5`: false,
		`"reason":"rejected","count":2,"unconfirmed":4`: false,
		`"reason":"rejected","count":6,"unconfirmed":5`: false,
		`"reason":"evicted","count":2,"unconfirmed":5`:  false,
	} {
		received := []Entry{{ID: "s:notice", Source: "auditfwd", EventType: "LOST_AUDIT", Raw: `{"first_seq":1,"last_seq":5,` + text + "}"}}
		for _, n := range []int{1, 3, 5} {
			received = append(received, Entry{ID: fmt.Sprint("s:", n), Seq: n, Object: fmt.Sprint("web-", n)})
		}
		v, err := Account{Written: 5, Received: received}.Judge()
		if (err == nil) != holds || holds && v != (Verdict{Delivered: 3, Lost: 2}) {
			t.Errorf("%s: %+v, %v", text, v, err)
		}
	}
}
