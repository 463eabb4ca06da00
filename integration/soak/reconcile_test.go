package soak

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// audit sets "auditfwd reconcile" beside the oracle, on what one destination received.
type audit struct {
	binary string
	// text is JSON lines of the full schema, and verdict what the oracle made of them.
	text    []byte
	verdict oracle.Verdict
	// unknowable means that the destination was not told all that explains its gaps.
	unknowable bool
	// removals is how many entries to try removing, at most.
	removals int
}

// agrees returns an error unless reconcile has the oracle's verdict, and finds an entry that is removed.
func (a audit) agrees() error {
	entries, err := oracle.Parse(a.text)
	if err != nil || len(entries) == 0 {
		return err
	}
	report, err := harness.Reconcile(a.binary, bytes.NewReader(a.text))
	if err != nil {
		return err
	}
	ids, repeats, want := map[string]bool{}, 0, "complete"
	for _, e := range entries {
		if e.Seq != 0 && ids[e.ID] {
			repeats++
		} else if e.Seq != 0 {
			ids[e.ID] = true
		}
	}
	if a.verdict.Lost > 0 || slices.ContainsFunc(oracle.Losses(entries), func(l oracle.Loss) bool { return l.FirstSeq == 0 }) {
		want = "declared_loss"
	}
	var sum harness.Reconciled
	for _, n := range report.Nodes {
		sum.Received, sum.Duplicates, sum.Lost = sum.Received+n.Received, sum.Duplicates+n.Duplicates, sum.Lost+n.Lost
		if a.unknowable && cannotKnow(n) {
			want = "missing"
		} else {
			sum.Missing += n.Missing
		}
	}
	if report.Verdict != want || sum.Received != len(ids) || sum.Duplicates != repeats || sum.Lost != a.verdict.Lost || sum.Missing > 0 {
		return fmt.Errorf("the oracle says %s, %+v, with %d ids and %d repeats; reconcile says %+v", want, a.verdict, len(ids), repeats, report)
	}
	return a.findsRemovals(entries, report)
}

// cannotKnow reports whether a node has gaps, claims none as certain, and says what is needed.
func cannotKnow(n harness.Reconciled) bool {
	return n.Missing > 0 && len(n.Notes) > 0 && !slices.ContainsFunc(n.Gaps, func(g harness.Range) bool { return !g.Unaccounted })
}

var spoolIDs = regexp.MustCompile(`"id":"([0-9a-f]{16}):`)

// findsRemovals has one run judge many copies of the input, each under spool ids of its own and
// without one entry. The last entry of a spool id is left, since it may be its last sign.
func (a audit) findsRemovals(entries []oracle.Entry, whole harness.Reconciliation) error {
	victims := slices.DeleteFunc(slices.Clone(entries), func(e oracle.Entry) bool { return e.Seq == 0 })
	slices.SortFunc(victims, func(a, b oracle.Entry) int { return cmp.Or(cmp.Compare(a.ID[:16], b.ID[:16]), b.Seq-a.Seq) })
	victims, spoolID := slices.CompactFunc(victims, func(a, b oracle.Entry) bool { return a.ID == b.ID }), ""
	victims = slices.DeleteFunc(victims, func(e oracle.Entry) (isLast bool) {
		isLast, spoolID = e.ID[:16] != spoolID, e.ID[:16]
		return isLast
	})
	rand.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
	if victims = victims[:min(len(victims), a.removals)]; len(victims) == 0 {
		return nil
	}
	ids := map[string]bool{}
	for _, match := range spoolIDs.FindAllSubmatch(a.text, -1) {
		ids[string(match[1])] = true
	}
	for _, n := range whole.Nodes {
		ids[n.SpoolID] = true
	}
	input, pipe := io.Pipe()
	defer input.Close()
	go func() {
		defer pipe.Close()
		out := bufio.NewWriter(pipe)
		defer out.Flush()
		for variant, victim := range victims {
			for i, line := range slices.Collect(bytes.Lines(a.text)) {
				for id := range ids {
					line = bytes.ReplaceAll(line, []byte(id), fmt.Appendf(nil, "%s-%d", id, variant))
				}
				if entries[i].ID != victim.ID {
					_, _ = out.Write(line)
				}
			}
		}
	}()
	report, err := harness.Reconcile(a.binary, input)
	if err != nil {
		return err
	}
	for variant, victim := range victims {
		before, after := nodeOf(whole, victim.ID[:16]), nodeOf(report, fmt.Sprint(victim.ID[:16], "-", variant))
		// An entry that a notice calls unconfirmed is then part of that loss.
		named := slices.ContainsFunc(slices.Concat(after.Gaps, after.Losses), func(r harness.Range) bool { return r.First <= victim.Seq && victim.Seq <= r.Last })
		if !named || after.Missing+after.Lost <= before.Missing+before.Lost {
			return fmt.Errorf("with %s: %+v; without it: %+v", victim.ID, before, after)
		}
	}
	return nil
}

func nodeOf(r harness.Reconciliation, spoolID string) harness.Reconciled {
	for _, n := range r.Nodes {
		if n.SpoolID == spoolID {
			return n
		}
	}
	return harness.Reconciled{}
}

// The model has no refusals, and no real kills. Here a destination with a filter has both, with
// evictions, replays and answers that get lost.
func TestAFilteredStreamReconcilesThroughKillsAndRefusals(t *testing.T) {
	t.Parallel()
	random, r := seeded(t), harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "max_entries = 150\nkeep_delivered = '1h'", harness.K8sLog,
		strings.Replace(r.Destination("siem"), "own_events = false", "heartbeat_interval = '200ms'", 1), "batch_size = 8\nexclude.user = ['robot']").Fast()
	isFiltered, plain := func(number int) bool { return number%7 < 3 }, n.Format
	n.Format = func(dst []byte, number int) []byte {
		if isFiltered(number) {
			return append(dst, bytes.Replace(plain(nil, number), []byte(`"ana"`), []byte(`"robot"`), 1)...)
		}
		return plain(dst, number)
	}
	refuseSome := func(p *harness.Post) int {
		if slices.ContainsFunc(p.Entries, func(e oracle.Entry) bool { return e.Number()%53 == 10 }) {
			return http.StatusBadRequest
		}
		return http.StatusOK
	}
	caughtUp := func() {
		harness.Await(t, "the last event", func() bool {
			return slices.ContainsFunc(r.Entries(), func(e oracle.Entry) bool { return e.Number() == n.Written }) && n.Destination("siem").Pending == 0
		})
	}
	write := func(count int) {
		for n.Write(count); isFiltered(n.Written) || n.Written%53 == 10; {
			n.Write(1)
		}
	}
	for round := range harness.Rounds(10, 200) {
		r.Decide(refuseSome)
		write(random.IntN(60))
		n.Start()
		switch round % 5 {
		case 1:
			write(2)
			caughtUp()
			n.Spool("replay", "--destination", "siem", "--from-seq", fmt.Sprint(n.Status().LastSeq-uint64(random.IntN(min(n.Written, 40)))))
		case 3:
			// It never takes what it will refuse: such an entry would be both delivered and rejected.
			r.Decide(func(p *harness.Post) int {
				if refuseSome(p) != http.StatusOK {
					return harness.Hang
				}
				return harness.TakeAndHang
			})
			write(200)
			harness.Await(t, "an eviction", func() bool { s := n.Status(); return s.FirstSeq > s.Destinations[0].Cursor+1 })
		}
		time.Sleep(time.Duration(random.IntN(250)) * time.Millisecond)
		n.Kill()
	}
	r.Decide(refuseSome)
	write(2)
	n.Start()
	caughtUp()
	n.Stop()

	verdict, err := oracle.Account{Written: n.Written, Received: r.Entries(), Filtered: isFiltered}.Judge()
	harness.Must(t, err)
	if t.Logf("%d events: %+v", n.Written, verdict); verdict.Lost == 0 || verdict.Resent == 0 {
		t.Error("nothing was lost, or nothing resent")
	}
	harness.Must(t, audit{binary: n.Binary, text: r.Text(), verdict: verdict, removals: 200}.agrees())
}
