package proof

import (
	"fmt"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func summary(p *Proof) string {
	text := fmt.Sprint(p.Status, " ", p.Proved)
	for _, u := range p.Unproved {
		text += fmt.Sprintf(", %d %s in %d-%d", u.Count, u.Reason, u.FirstSeq, u.LastSeq)
	}
	for _, e := range p.AbsentEpochs {
		text += fmt.Sprintf(", no epochs %d-%d", e.First, e.Last)
	}
	for _, a := range p.Altered {
		text += fmt.Sprintf(", altered %d-%d", a.FirstSeq, a.LastSeq)
	}
	return text
}

func TestWhatEachHistoryProves(t *testing.T) {
	var none history
	whole := none.epochs(0, 1, 2)
	changed := func(seq int, change func(*entry.Entry)) history {
		h := whole.with()
		change(&h[seq-1])
		return h
	}
	shorten := func(e *entry.Entry) { e.Raw, e.Reduced = nil, true }
	shortened := changed(151, shorten)
	edited := changed(151, func(e *entry.Entry) { e.Raw = nil })
	for name, c := range map[string]struct {
		history
		want string
	}{
		"whole":                 {whole, "proved 300"},
		"open epoch":            {whole.events(3, true, time.Minute), "proved 300, 3 open in 301-303"},
		"overdue":               {whole.events(10, true, time.Minute), "partial 300, 10 overdue in 301-310"},
		"never closed":          {none.events(3, true, 0), "counted 0, 3 open in 1-3"},
		"never sealed":          {none.events(3, false, 0), "counted 0, 3 unsealed in 1-3"},
		"sealed later":          {none.events(3, false, 0).epochs(0), "partial 100, 3 before_sealing in 1-3"},
		"off for a while":       {whole.events(3, false, 0).epochs(3), "partial 400, 0 break in 304-403, 3 unsealed in 301-303"},
		"off since":             {whole.events(3, false, 0), "partial 300, 3 unsealed in 301-303"},
		"one filtered":          {whole.without(150, 150), "partial 201, 98 incomplete in 101-199"},
		"one shortened":         {shortened, "partial 201, 98 incomplete in 101-199, 1 shortened in 151-151"},
		"shortened, then whole": {append(shortened.with(), whole[150]), "partial 299, 1 shortened in 151-151"},
		"checkpoint postdated":  {changed(300, func(e *entry.Entry) { e.ObservedAt = noon.Add(time.Hour) }), "partial 299, altered 300-300"},
		"checkpoint backdated":  {changed(200, func(e *entry.Entry) { e.Timestamp = noon.Add(-1) }), "partial 299, altered 200-200"},
		"expired beginning":     {whole.without(1, 200), "partial 100, 0 begins_late in 201-300, no epochs 0-1"},
		"evicted":               {whole.without(101, 210), "partial 101, 0 no_checkpoint in 201-300, 89 incomplete in 201-299, no epochs 1-1"},
		"checkpoint dropped":    {whole.without(200, 200), "partial 200, 0 no_checkpoint in 201-300, 99 no_checkpoint in 101-199, no epochs 1-1"},
		"closed twice":          {whole.epochs(2), "partial 400, 0 signed_twice in 301-400"},
		"edited":                {edited, "partial 201, altered 101-199"},
		"edited and resent":     {append(edited.with(), whole[150]), "partial 201, altered 101-199"},
		"mark removed":          {changed(151, func(e *entry.Entry) { e.Sealed = false }), "partial 201, altered 101-199"},
		"cut and carried on":    {none.epochs(0, 5, 6), "partial 300, altered 101-200"},
		"cut behind entries":    {none.epochs(0).events(50, true, 0).epochs(5), "partial 200, 0 no_checkpoint in 151-250, 50 no_checkpoint in 101-150, no epochs 1-4"},
		"all signed again":      {none.epochs(5, 6), "partial 200, altered 1-100"},
		"ranges overlap":        {whole.events(1, true, 0).closed(3, 5), "partial 297, 4 incomplete in 297-301, altered 297-302"},
	} {
		if got := summary(c.proof()); got != c.want {
			t.Errorf("%s: %s\nwant %s", name, got, c.want)
		}
	}
}

func TestWithNoTemporaryFileLeavesStayInMemory(t *testing.T) {
	t.Setenv("TMPDIR", "/nonexistent")
	if got := summary(history{}.epochs(0, 1).proof()); got != "proved 200" {
		t.Error(got)
	}
}

func TestLeavesThatCannotBeReadBackAreAnError(t *testing.T) {
	c := newChecker()
	for _, e := range (history{}).epochs(0) {
		c.Add(spoolID, &e)
	}
	_ = c.store.file.Truncate(0)
	if _, _, err := c.Judge(); err == nil {
		t.Error("nothing tells of it")
	}
}
