package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

const (
	keepsDelivered = harness.Roomy + "keep_delivered = '1h'"
	noRobots       = "exclude.user = ['robot']"
	toFile         = "[[destination]]\nname = 'store'\ntype = 'file'\npath = 'store'\nbatch_size = 3\n"
)

// withRobots makes the node's even events a robot's.
func withRobots(n *harness.Node) *harness.Node {
	plain := n.Format
	n.Format = func(dst []byte, number int) []byte {
		return append(dst, bytes.Replace(plain(nil, number), []byte(`"ana"`), []byte(`"robot"`), 1-number%2)...)
	}
	return n
}

func reconciled(t *testing.T, text string, flags ...string) harness.Reconciliation {
	t.Helper()
	report, err := harness.Reconcile(harness.Binary(t), strings.NewReader(text), flags...)
	harness.Must(t, err)
	return report
}

// wantAccount compares each spool id's verdict, received, filtered, lost and missing.
func wantAccount(t *testing.T, text, want string, flags ...string) harness.Reconciliation {
	t.Helper()
	report := reconciled(t, text, flags...)
	var got []string
	for _, n := range report.Nodes {
		got = append(got, fmt.Sprint(n.Verdict, " ", n.Received, n.Filtered, n.Lost, n.Missing))
	}
	if strings.Join(got, "; ") != want || len(report.Problems) > 0 {
		t.Fatalf("want %s, got %+v", want, report)
	}
	return report
}

// without returns the lines that hold none of the parts.
func without(text string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Collect(strings.Lines(text)), func(line string) bool {
		return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(line, part) })
	}), "")
}

func eventNumbered(number int) string { return fmt.Sprintf(`\"auditID\":\"id-%d\"`, number) }

func TestThePrintedReplayMendsAGapInAFilteredStream(t *testing.T) {
	t.Parallel()
	for _, schema := range []string{"full", "ecs"} {
		t.Run(schema, func(t *testing.T) {
			n := withRobots(harness.NewNode(t, keepsDelivered, harness.K8sLog, toFile, noRobots, "schema = '"+schema+"'"))
			for range 3 {
				n.Write(10)
				n.Once(0)
			}
			whole := wantAccount(t, n.Read("store"), "complete 21 15 0 0").Nodes[0]
			if got := fmt.Sprint(whole.Timeline); got != "[{filtered} {stopped} {filtered} {stopped} {filtered} {stopped}]" {
				t.Errorf("the timeline is %s", got)
			}
			// Any later heartbeat does the work of one that is gone.
			wantAccount(t, without(n.Read("store"), `\"last_seq\":12,`, `\"last_seq\":24,`), "complete 21 15 0 0")

			n.Put("store", without(n.Read("store"), eventNumbered(13), eventNumbered(17)))
			node := wantAccount(t, n.Read("store"), "missing 19 15 0 2").Nodes[0]
			if g := node.Gaps; len(g) != 1 || g[0].First != 15 || g[0].Last != 23 || g[0].Count != 2 || g[0].Unaccounted {
				t.Errorf("the gaps are %+v", g)
			}
			n.Spool(strings.Fields(strings.TrimPrefix(node.Replay, "auditfwd spool"))...)
			n.Once(0)
			if mended := wantAccount(t, n.Read("store"), "complete 23 15 0 0").Nodes[0]; mended.Duplicates != 10 {
				t.Errorf("%d duplicates", mended.Duplicates)
			}
		})
	}
}

func TestWithoutOwnEventsOnlySealsAccountForAFilter(t *testing.T) {
	t.Parallel()
	n := withRobots(harness.NewNode(t, harness.Roomy, harness.K8sLog, toFile, noRobots, "own_events = false\nseal = true"))
	for range 2 {
		n.Write(12)
		n.Once(0)
	}
	text := n.Read("store")
	wantNoText(t, text, "HEARTBEAT")
	wantAccount(t, text, "complete 12 11 0 0")
	if g := wantAccount(t, without(text, eventNumbered(9)), "missing 11 11 0 1").Nodes[0].Gaps; g[0].First != 6 || g[0].Last != 10 {
		t.Errorf("the gaps are %+v", g)
	}
	unsealed := wantAccount(t, without(text, `"SEAL"`), "missing 12 0 0 11").Nodes[0]
	wantText(t, strings.Join(unsealed.Notes, "\n"), "own_events = true or seal = true in its [[destination]] table")
}

func TestAStreamIsJudgedFromWhereItsDestinationWasAdded(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, r.Destination("first"))
	n.Write(10)
	n.Once(0)
	n.Configure(harness.Roomy, harness.K8sLog, r.Destination("first"), toFile)
	n.Write(4)
	n.Once(0)
	wantAccount(t, n.Read("store"), "complete 6 0 0 0")
	wantAccount(t, without(n.Read("store"), `"START"`), "missing 5 0 0 1")
	unknown := wantAccount(t, without(n.Read("store"), `"HEARTBEAT"`), "missing 6 0 0 10").Nodes[0]
	wantText(t, strings.Join(unknown.Notes, "\n"), "Nothing says where the stream begins")
}

func TestARestoredSpoolIsAccountedForUnderBothIDs(t *testing.T) {
	t.Parallel()
	n := withRobots(harness.NewNode(t, harness.Roomy, harness.K8sLog, toFile, noRobots))
	n.Write(4)
	n.Once(0)
	shell(t, n, "cp -a spool backup")
	n.Write(4)
	n.Once(0)
	original := n.Status().SpoolID
	shell(t, n, "rm -r spool; mv backup spool")
	n.Once(0)
	wantAccount(t, n.Read("store"), "complete 8 4 0 0; complete 4 2 0 0")
	// The copy's heartbeat still speaks of the id before.
	wantAccount(t, without(n.Read("store"), `"id":"`+original), "missing 0 2 0 4; complete 4 2 0 0")
}

func TestCopiesThatWereEvictedWholeStillSayWhereTheyBegan(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	const small = harness.Roomy + "max_entries = 4"
	n := harness.NewNode(t, harness.Quick, small, harness.K8sLog, toFile)
	n.Once(0)
	n.Configure(harness.Quick, small, harness.K8sLog, withHeartbeats(r, "siem"))
	r.Answer(harness.Hang)
	n.Once(3)
	for range 2 {
		shell(t, n, "cp -a spool copy; rm -r spool; mv copy spool")
		n.Once(3)
	}
	shell(t, n, "cp -a spool copy; rm -r spool; mv copy spool")
	n.Write(8)
	n.Once(3)
	r.Answer(http.StatusOK)
	n.Once(0)
	if report := reconciled(t, string(r.Text())); report.Verdict != "declared_loss" || len(report.Nodes) != 4 {
		t.Errorf("%+v", report)
	}
}

func TestARollbackShowsAsTwoEventsUnderOneID(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, r.Destination("siem"))
	n.Write(2)
	n.Once(0)
	rollBack := n.Snapshot()
	n.Write(2)
	n.Once(0)
	rollBack()
	n.Write(2)
	n.Once(0)
	wantAccount(t, string(r.Text()), "altered 4 0 0 0")
}

func TestARejectedEntryIsADeclaredLossUntilItIsResent(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.Decide(func(p *harness.Post) int {
		if bytes.Contains(p.Text, []byte(eventNumbered(5))) {
			return http.StatusBadRequest
		}
		return http.StatusOK
	})
	n := withRobots(harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, withHeartbeats(r, "siem"), noRobots))
	n.Write(10)
	n.Start()
	harness.Await(t, "the notice", func() bool { return bytes.Contains(r.Text(), []byte("LOST_AUDIT")) })
	n.Stop()
	wantAccount(t, string(r.Text()), "declared_loss 6 5 1 0")
	wantAccount(t, without(string(r.Text()), "LOST_AUDIT"), "missing 6 5 0 1")
	r.Answer(http.StatusOK)
	n.Spool("replay", "--destination", "siem", "--rejected")
	n.Once(0)
	wantAccount(t, string(r.Text()), "complete 9 5 0 0")
}

func TestAHeartbeatInFlightIsDroppedWhenTheFilterChanges(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	r.AnswerBusy(http.StatusServiceUnavailable)
	n := withRobots(harness.NewNode(t, harness.Roomy, harness.K8sLog, withHeartbeats(r, "siem"), "report_interval = '1h'"))
	n.Write(10)
	n.Start()
	r.AwaitPosts(1)
	n.Kill()
	wantText(t, typesOf(r.Posts()[0].Entries), "HEARTBEAT")
	r.Answer(http.StatusOK)
	n.Configure(harness.Roomy, harness.K8sLog, withHeartbeats(r, "siem"), noRobots)
	n.Once(0)
	wantAccount(t, string(r.Text()), "complete 8 5 0 0")
}

func TestAPeriodIsJudgedByItself(t *testing.T) {
	t.Parallel()
	n := withRobots(harness.NewNode(t, harness.Roomy, harness.K8sLog, toFile, noRobots))
	var between []string
	var runs []string
	for range 3 {
		n.Put("store", "")
		n.Write(6)
		n.Once(0)
		between, runs = append(between, time.Now().Format(time.RFC3339Nano)), append(runs, n.Read("store"))
	}
	text := without(strings.Join(runs, ""), eventNumbered(3), eventNumbered(15))
	wantAccount(t, text, "complete 5 3 0 0", "--since", between[0], "--until", between[1])
	wantAccount(t, text, "missing 9 6 0 1", "--since", between[0])
	wantAccount(t, text, "missing 9 6 0 1", "--until", between[1])
	wantAccount(t, without(runs[0], `"START"`), "missing 4 3 0 1", "--since", "1h")

	// A store has let the first run go. The note says from when the rest can be judged.
	kept := runs[1] + runs[2]
	wantAccount(t, kept, "missing 10 9 0 5")
	notes := strings.Join(wantAccount(t, kept, "missing 10 3 0 3", "--since", between[0]).Nodes[0].Notes, "\n")
	_, advice, _ := strings.Cut(notes, "--since ")
	advice, _, _ = strings.Cut(advice, "Z")
	wantAccount(t, kept, "complete 4 3 0 0", "--since", advice+"Z")
}

func TestOnlyAChangeOfContentIsAnAlteration(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, toFile, "own_events = false",
		strings.ReplaceAll(toFile, "store", "index"), "schema = 'ecs'\nown_events = false")
	n.Append("audit.log", []byte(`{"verb":"get","user":{"username":"<ana> é 😀"},"responseStatus":{"code":200}}`+"\n"))
	n.Once(0)
	full, ecs := n.Read("store"), n.Read("index")
	stored := func(line string) string {
		var document map[string]any
		harness.Must(t, json.Unmarshal([]byte(line), &document))
		event, _ := document["event"].(map[string]any)
		if event == nil {
			event, document["@timestamp"] = map[string]any{}, document["timestamp"]
		}
		event["ingested"], document["event"] = time.Now(), event
		text, err := json.MarshalIndent(map[string]any{"_index": "audit", "_source": document}, "", " ")
		harness.Must(t, err)
		return strings.NewReplacer("😀", `\ud83d\uDE00`, "/", `\/`, " 200", " 2.0e2").Replace(string(text))
	}
	if repeats := wantAccount(t, full+stored(full)+ecs+stored(ecs), "complete 1 0 0 0").Nodes[0].Duplicates; repeats != 3 {
		t.Errorf("%d duplicates", repeats)
	}
	for _, text := range []string{full, ecs} {
		for _, change := range [][2]string{{"ana", "ben"}, {`":200`, `":403`}, {`"success"`, `"failure"`}, {`\"get\"`, `\"put\"`}} {
			wantAccount(t, text+strings.Replace(text, change[0], change[1], 1), "altered 1 0 0 0")
		}
	}
}

func TestReconcileReadsADirectoryAndNamesWhatItCannotJudge(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, toFile, strings.ReplaceAll(toFile, "store", "nine"), "schema = 'plexd'")
	n.Write(10)
	n.Once(0)
	shell(t, n, "mkdir -p dir/deep; head -5 store | gzip > dir/deep/a.gz; tail -n +4 store > dir/b; ln -s dir link")
	out, _ := n.Run(0, "reconcile", "link")
	wantText(t, out, "complete")
	out, _ = n.Run(1, "reconcile", "nine")
	wantText(t, out, "nine:1", "no id", `"ecs"`)
	wantNoText(t, out, "complete")
	n.Put("dir/notes.txt", "what is this?\n")
	out, _ = n.Run(1, "reconcile", "dir")
	wantText(t, out, "notes.txt:1", "not an entry")
	n.Run(2, "reconcile", "absent")
}

func TestReconcileSaysFirstThatNothingWasCollectedInThePeriod(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, harness.FileDestination("out"))
	n.Put("audit.log", readFile(t, "../testdata/k8s/audit.log"))
	n.Once(0)
	n.Put("nodes", "elsewhere\n")
	for _, flags := range []string{"--until 2020-01-01", "--until 2020-01-01 --expect nodes", "--since 2200-01-01"} {
		out, _ := n.Run(1, strings.Fields("reconcile out.jsonl "+flags)...)
		first, _, _ := strings.Cut(out, "\n")
		wantText(t, first, "Nothing in the input was collected in the period", "time of collection")
	}
}
