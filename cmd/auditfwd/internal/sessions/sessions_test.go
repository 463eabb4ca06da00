package sessions

import (
	"errors"
	"fmt"
	"testing"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/search"
	"github.com/auditfwd/auditfwd/spool/entry"
)

func TestOnlyThePodsThatWereAskedForMustFitInMemory(t *testing.T) {
	filter, err := search.Query{Pods: []string{"web"}}.Compile()
	if err != nil {
		t.Fatal(err)
	}
	f := NewFinder(filter)
	f.size = maxBytes - 10*overhead
	add := func(pod string, sessions int) (err error) {
		for i := 0; i < sessions && err == nil; i++ {
			var ev search.Event
			ev.Reset(&entry.Entry{
				Labels: entry.Labels{Source: entry.SourceAuditd}, Timestamp: epoch,
				Detail: fmt.Appendf(nil, `{"container":{"pod":%q,"namespace":"shop"},"exec":{"id":"%[1]s-%d"}}`, pod, i),
			})
			err = f.Add(&ev)
		}
		return err
	}
	if err := errors.Join(add("web", 2), add("db", 100), add("web", 4)); err != nil {
		t.Fatal(err)
	}
	if got := len(f.Report(0).Sessions); got != 4 || len(f.sessions) != 4 {
		t.Errorf("%d sessions are reported, and %d held", got, len(f.sessions))
	}
	if err := add("web", 100); !errors.Is(err, ErrTooMany) {
		t.Errorf("got %v", err)
	}
}
