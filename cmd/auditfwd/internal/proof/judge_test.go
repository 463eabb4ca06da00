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
	if p.Suspect(false) {
		text += ", suspect"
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
	shortened, shortCheckpoint := changed(151, shorten), changed(200, shorten)
	edited := changed(151, func(e *entry.Entry) { e.Raw = nil })
	for name, c := range map[string]struct {
		history
		want string
	}{
		"whole":                 {whole, "proved 300"},
		"open epoch":            {whole.events(3, true, time.Minute), "partial 300, 3 open in 301-303"},
		"overdue":               {whole.events(9, true, time.Minute), "partial 300, 9 overdue in 301-309, suspect"},
		"never closed":          {none.events(3, true, 0), "counted 0, 3 no_checkpoint in 1-3, suspect"},
		"never sealed":          {none.events(3, false, 0), "counted 0, 3 unsealed in 1-3, suspect"},
		"sealed later":          {none.events(3, false, 0).epochs(0), "partial 100, 3 before_sealing in 1-3"},
		"off for a while":       {whole.events(3, false, 0).epochs(3), "partial 400, 3 unsealed in 301-303, suspect"},
		"off since":             {whole.events(3, false, 0), "partial 300, 3 unsealed in 301-303, suspect"},
		"one filtered":          {whole.without(150, 150), "partial 201, 98 incomplete in 101-199"},
		"one shortened":         {shortened, "partial 201, 99 incomplete in 101-199"},
		"shortened, then whole": {append(shortened.with(), whole[150]), "proved 300"},
		"checkpoint shortened":  {shortCheckpoint, "partial 200, 100 no_checkpoint in 101-200, no epochs 1-1, suspect"},
		"the same, then whole":  {append(shortCheckpoint.with(), whole[199]), "proved 300"},
		"called a checkpoint":   {whole.with(shortCheckpoint[199]), "partial 300, 1 open in 301-301"},
		"checkpoint postdated":  {changed(300, func(e *entry.Entry) { e.ObservedAt = noon.Add(time.Hour) }), "partial 299, altered 300-300"},
		"checkpoint backdated":  {changed(200, func(e *entry.Entry) { e.Timestamp = noon.Add(-1) }), "partial 299, altered 200-200"},
		"expired beginning":     {whole.without(1, 200), "partial 100, no epochs 0-1"},
		"evicted":               {whole.without(101, 210), "partial 101, 89 incomplete in 211-299, no epochs 1-1"},
		"checkpoint dropped":    {whole.without(200, 200), "partial 200, 99 no_checkpoint in 101-199, no epochs 1-1, suspect"},
		"closed twice":          {whole.epochs(2), "proved 400"},
		"edited":                {edited, "partial 201, altered 101-199"},
		"edited and resent":     {append(edited.with(), whole[150]), "partial 201, 50 incomplete in 101-150, 48 incomplete in 152-199, altered 151-151"},
		"mark removed":          {changed(151, func(e *entry.Entry) { e.Sealed = false }), "partial 201, altered 101-199"},
		"cut and carried on":    {none.epochs(0, 5, 6), "partial 200, altered 101-200"},
		"cut behind entries":    {none.epochs(0).events(50, true, 0).epochs(5), "partial 100, 50 no_checkpoint in 101-150, altered 151-250, suspect"},
		"all signed again":      {none.epochs(5, 6), "partial 100, altered 1-100"},
		"epochs go back":        {none.epochs(0, 1, 2, 1), "partial 300, altered 301-400"},
		"ranges overlap":        {whole.events(1, true, 0).closed(3, 5), "partial 296, altered 297-302"},
	} {
		if got := summary(c.proof()); got != c.want {
			t.Errorf("%s: %s\nwant %s", name, got, c.want)
		}
	}
}

func TestCheckpointsFromBeforeAPeriodDoNotHideWhatIsProvedInIt(t *testing.T) {
	var h history
	for epoch := range uint32(5) {
		h = h.events(1, true, 0).closed(epoch, 1)
	}
	c := newChecker()
	for _, e := range h.events(1, true, 0) {
		c.Add(spoolID, &e)
	}
	if got := summary(c.Proof(spoolID, Range{FirstSeq: 9, LastSeq: 11})); got != "partial 2, 1 open in 11-11" {
		t.Error(got)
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
	c.store.room = 0
	for _, e := range (history{}).epochs(0) {
		c.Add(spoolID, &e)
	}
	_ = c.store.file.Truncate(0)
	if p := c.Proof(spoolID, Range{FirstSeq: 1, LastSeq: 100}); p.Status == Proved || c.Close() == nil {
		t.Error("nothing tells of it: ", summary(p))
	}
}
