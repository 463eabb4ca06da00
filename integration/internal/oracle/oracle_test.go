package oracle

import (
	"fmt"
	"strings"
	"testing"
)

func event(seq, number int) Entry {
	return Entry{ID: fmt.Sprint(seq), Seq: seq, Object: fmt.Sprint("pods/web-", number), Raw: fmt.Sprint(number)}
}

func notice(first, last, count, unconfirmed int) Entry {
	return Entry{Source: "auditfwd", EventType: "LOST_AUDIT", ID: "notice",
		Raw: fmt.Sprintf(`{"first_seq":%d,"last_seq":%d,"count":%d,"unconfirmed":%d}`, first, last, count, unconfirmed)}
}

func TestEachWayOfCheatingIsCaught(t *testing.T) {
	for want, received := range map[string][]Entry{
		"1 of the events 2 to 2 are missing": {event(1, 1), event(3, 3)},
		"1 of the events 2 to 2":             {event(1, 1), event(2, 3)},
		"1 of the events 3 to 3":             {event(1, 1), event(2, 2)},
		"both delivered and counted":         {event(1, 1), event(2, 2), notice(2, 3, 2, 0)},
		"counted twice":                      {notice(1, 2, 2, 0), notice(2, 3, 2, 0)},
		"not that of its range":              {notice(1, 3, 4, 0)},
		"two different entries":              {event(1, 1), event(1, 2), event(2, 3)},
		"should not have come":               {event(1, 1), event(2, 2), event(3, 3), event(4, 4)},
	} {
		if _, err := (Account{Written: 3, Received: received}).Judge(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnHonestAccountIsSummedUp(t *testing.T) {
	got, err := Account{
		Written: 8, Pending: 1, Filtered: func(n int) bool { return n == 5 },
		Received: []Entry{event(1, 1), event(1, 1), event(2, 2), notice(2, 3, 2, 1), event(7, 7), event(4, 4), event(6, 6), event(8, 7)},
	}.Judge()
	if want := (Verdict{Delivered: 5, Lost: 1, Resent: 1, Reread: 1, Unordered: 2}); got != want || err != nil {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}
