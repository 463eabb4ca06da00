package destinations

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

const shellStarted = `type=SYSCALL msg=audit(1772366400.250:7): arch=c000003e syscall=59 success=yes exit=0 items=1 ppid=40 pid=41 auid=1000 uid=0 gid=0 euid=0 ses=3 comm="sh" exe="/usr/bin/dash" key="exec"
type=EXECVE msg=audit(1772366400.250:7): argc=2 a0="sh" a1="-i"
type=CWD msg=audit(1772366400.250:7): cwd="/root"
type=PATH msg=audit(1772366400.250:7): item=0 name="/bin/sh" nametype=NORMAL`

const kernelLog = "[[source]]\ntype = 'auditd-log'\npath = 'kernel.log'\n"

func TestTheCollectorDecodesEveryFieldOverTLSInEachCompression(t *testing.T) {
	t.Parallel()
	address, ca := harness.FreeAddress(t), harness.NewAuthority(t)
	host, _, _ := strings.Cut(address, ":")
	cert := ca.Issue(host, time.Hour)
	sink := startOTLP(t, address, map[string]any{"tls": map[string]any{"cert_pem": cert.PEM, "key_pem": cert.KeyPEM}})
	for _, compression := range []string{"gzip", "zstd", "none"} {
		sink.Reset()
		n := harness.NewNode(t, "hostname = 'host-1'\n[labels]\ncluster = 'edge'", harness.Quick, harness.Roomy+"keep_delivered = '1h'", harness.K8sLog, kernelLog,
			destination("otlp", "url = 'https://%s'\nca_file = 'ca'\ncompression = %q", address, compression).section)
		n.Put("ca", ca.PEM)
		n.Put("kernel.log", shellStarted+"\n")
		n.Write(1)
		if report, _ := n.Run(0, "doctor", "auditfwd.toml"); !strings.Contains(report, "an empty batch got 200") {
			t.Errorf("doctor says:\n%s", report)
		}
		n.Append("audit.log", []byte("not \xff text\n"))
		n.Once(0)
		records, spooled := recordsOf(sink.AllLogs()...), n.Dump()
		if len(records) != 5 || len(spooled) != 5 {
			t.Fatalf("%d records of %d entries, want START, three events and STOP", len(records), len(spooled))
		}
		for i, r := range records {
			e := spooled[i]
			want := map[string]string{
				"log.record.uid": e.ID, "auditfwd.seq": fmt.Sprint(e.Seq), "auditfwd.source": e.Source, "auditfwd.event_type": e.EventType,
				"auditfwd.action": e.Action, "auditfwd.result": e.Result, "auditfwd.outcome": e.Outcome, "auditfwd.object": e.Object,
			}
			var more string
			var when time.Time
			switch e.EventType {
			case "SYSCALL":
				when, more = time.UnixMilli(1772366400250), `{"process.pid":"41","process.parent_pid":"40","user.id":"0","auditfwd.auid":"1000",
					"process.executable.path":"/usr/bin/dash","process.command_args":"[\"sh\",\"-i\"]","process.working_directory":"/root"}`
			case "get":
				when, more = time.Unix(1772366401, 0), `{"user.name":"ana","http.response.status_code":"200","auditfwd.audit_id":"id-1","auditfwd.labels.cluster":"edge"}`
			case "UNPARSED":
				more = `{"auditfwd.raw_base64":"bm90IP8gdGV4dA=="}`
			default:
				more = fmt.Sprintf(`{"auditfwd.subject":%q}`, e.Subject)
			}
			harness.Must(t, json.Unmarshal([]byte(more), &want))
			for name, value := range want {
				if r.text(name) != value {
					t.Errorf("%s has %s = %q, want %q", e.EventType, name, r.text(name), value)
				}
			}
			resource := fmt.Sprintf("map[host.name:host-1 service.instance.id:edge-01 service.name:auditfwd service.namespace:%s]", e.Source)
			if r.Body().Str() != e.Raw || r.EventName() != e.Source+"."+e.EventType || fmt.Sprint(r.resource) != resource || r.text("auditfwd.run_id") == "" ||
				r.SeverityText() != "INFO" || time.Since(r.ObservedTimestamp().AsTime()).Abs() > time.Hour || !when.IsZero() && !when.Equal(r.Timestamp().AsTime()) {
				t.Errorf("%s is %q at %s from %v: %q", e.EventType, r.EventName(), r.Timestamp(), r.resource, r.Body().Str())
			}
		}
	}
}

func TestOnlyOTLPsOwnSuccessMovesTheCursor(t *testing.T) {
	t.Parallel()
	f := newFakeStore(t, takingAll)
	n := f.node(t)
	n.Write(20)
	for _, answer := range []struct {
		status     int
		body, want string
	}{
		{260, "ingestion blocked", "260"},
		{http.StatusAccepted, "", "202"},
		{http.StatusOK, "<html>Sign in</html>", "an HTML page"},
		{http.StatusOK, `{"status":"ok"}`, `"status"`},
		{http.StatusOK, "Hi", "Hi"}, // well-formed protobuf
		{http.StatusServiceUnavailable, "\x08\x0e\x12\x0aqueue full", "Unavailable: queue full"},
	} {
		f.answerWith(answering(answer.status, answer.body))
		n.Run(1, "doctor", "auditfwd.toml")
		n.Start().AwaitError("peer", answer.want)
		n.Kill()
	}
	f.answerWith(func(w http.ResponseWriter, batch []record) []record {
		w.WriteHeader(http.StatusNoContent)
		return batch
	})
	n.Once(0)
	n.WantOnce(f.received())
}

func TestAPartialSuccessIsCountedAndItsBatchKept(t *testing.T) {
	t.Parallel()
	f := newFakeStore(t, dropping(func(r record) bool { return r.seq() == 7 || r.seq() == 260 || r.seq() == 261 }))
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, f.section, "own_events = false\nbatch_size = 300\nreport_interval = '1m'")
	f.authorize(n, secret)
	n.Write(360)
	n.Run(3, "run", "--once", "--config", "auditfwd.toml")
	received := f.received()
	losses := oracle.Losses(received)
	if v := n.Judge(received); v != (oracle.Verdict{Delivered: 357, Lost: 3}) || len(losses) != 1 {
		t.Fatalf("%+v, with the notices %+v", v, losses)
	}
	if l := losses[0]; *l.Count != 3 || l.FirstSeq != 1 || l.LastSeq != 300 || l.Unconfirmed != 300 || !strings.Contains(l.Note, "over the quota") {
		t.Errorf("the notice is %+v", l)
	}
	if d, kept := n.Destination("peer"), n.Dump("--rejected"); d.Rejected != 3 || len(kept) != 300 || kept[299].Seq != 300 {
		t.Errorf("%d count as rejected, and %d are kept", d.Rejected, len(kept))
	}
	if files, _ := filepath.Glob(n.Path("spool/rejected/*")); len(files) != 2 {
		t.Errorf("they take %d files", len(files))
	}

	// Sent one by one, they show which the store will not have.
	f.answerWith(dropping(func(r record) bool { return r.seq() == 260 }))
	if plan := n.Spool("replay", "--destination", "peer", "--rejected", "--dry-run", "--json"); !strings.Contains(plan, "300") {
		t.Errorf("the plan is %s", plan)
	}
	n.Spool("replay", "--destination", "peer", "--rejected")
	n.Start()
	harness.Await(t, "the resend under way", func() bool { return len(f.received()) > 380 })
	n.Stop()
	n.Start()
	harness.Await(t, "the resend done", func() bool { return len(n.Dump("--rejected")) == 1 && n.Destination("peer").Rejected == 1 })
	n.Stop()
	if v, kept := n.Judge(f.received()), n.Dump("--rejected"); v.Delivered != 359 || v.Resent > 298 || kept[0].Seq != 260 {
		t.Errorf("%+v, and entry %d is kept", v, kept[0].Seq)
	}
}

func TestAStoreThatDropsEverythingLosesNothing(t *testing.T) {
	t.Parallel()
	f := newFakeStore(t, dropping(func(record) bool { return true }))
	n := f.node(t)
	n.Write(30)
	n.Start().AwaitError("peer", "1 of 1 records were rejected")
	f.answerWith(takingAll)
	n.AwaitCursor("peer")
	if v := n.Judge(f.received()); v.Delivered+v.Lost != 30 || v.Lost > 1 {
		t.Errorf("%+v", v)
	}
}

// loki stores the records that are young and short enough, and answers 400 if there are others.
func loki(w http.ResponseWriter, batch []record) []record {
	kept := slices.DeleteFunc(slices.Clone(batch), func(r record) bool {
		return time.Since(r.Timestamp().AsTime()) > 7*24*time.Hour || len(r.Body().Str()) > 256<<10
	})
	if len(kept) < len(batch) {
		http.Error(w, "an entry is too old or too long", http.StatusBadRequest)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
	return kept
}

func TestLokiTakesAnOldBacklogOnceItIsRestamped(t *testing.T) {
	t.Parallel()
	f := newFakeStore(t, loki)
	n := f.node(t)
	n.Write(10)
	n.Written++
	n.Append("audit.log", events.Padded(300<<10)(nil, n.Written))
	n.Write(9)
	n.Start().AwaitError("peer", "too old")
	n.Stop()
	n.Put("auditfwd.toml", n.Read("auditfwd.toml")+"restamp_after = '30m'")
	n.Start().AwaitCursor("peer")
	stored, _ := f.seen()
	if v := n.Judge(entriesOf(stored)); v.Delivered != 19 || v.Lost != 1 {
		t.Errorf("%+v", v)
	}
	for _, r := range stored {
		if want := time.Unix(1772366400+int64(r.seq()), 0).UTC().Format(time.RFC3339); r.seq() != 0 && r.text("auditfwd.timestamp") != want {
			t.Errorf("entry %d has its own time as %q", r.seq(), r.text("auditfwd.timestamp"))
		}
	}
}

func TestARestampedBatchIsResentWithTheSameBytes(t *testing.T) {
	t.Parallel()
	f := newFakeStore(t, func(w http.ResponseWriter, records []record) []record {
		w.Header().Set("Retry-After", "0") // so that the batch does not shrink
		return answering(http.StatusServiceUnavailable, "")(w, records)
	})
	n := f.node(t, "restamp_after = '30m'")
	n.Write(20)
	n.Start().AwaitError("peer", "503")
	n.Kill()
	f.answerWith(loki)
	n.Once(0)
	n.WantOnce(f.received())
	if _, bodies := f.seen(); len(bodies) < 2 || len(slices.Compact(slices.Clone(bodies))) != 1 {
		t.Errorf("%d attempts did not all have the same bytes", len(bodies))
	}
}

func TestLogStoresWorkWithFiltersReplayAndSpoolSend(t *testing.T) {
	t.Parallel()
	for kind, newPeer := range map[string]func(*testing.T) *peer{"otlp": otlpPeer, "syslog": relpPeer} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			p := newPeer(t)
			n := p.node(t, "exclude.user = ['ben']")
			n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), harness.Roomy, harness.Roomy+"keep_delivered = '1h'\n", 1))
			isBens := func(number int) bool { return number%3 == 0 }
			n.Format = func(dst []byte, number int) []byte {
				event := string(events.Short(nil, number))
				if isBens(number) {
					event = strings.Replace(event, `"ana"`, `"ben"`, 1)
				}
				return append(dst, event...)
			}
			want := func(step string, resent int) {
				v, err := oracle.Account{Written: 60, Received: p.received(), Filtered: isBens}.Judge()
				if err != nil || v != (oracle.Verdict{Delivered: 40, Resent: resent}) {
					t.Fatalf("after %s: %+v, %v", step, v, err)
				}
			}
			n.Write(60)
			n.Once(0)
			want("the first run", 0)
			n.Spool("replay", "--destination", "peer", "--from-seq", "31")
			n.Spool("export", "backlog.tar")
			n.Once(0)
			want("a replay", 20)
			n.Run(0, "spool", "send", "--config", "once.toml", "backlog.tar")
			want("spool send", 40)
		})
	}
}
