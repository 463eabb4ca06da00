package integration

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// The first destination gets everything, so that the others' filters are seen to be their own.
func TestEachDestinationGetsWhatItsOwnFiltersAndPolicyLeave(t *testing.T) {
	t.Parallel()
	all, denials, quiet, metadata := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil), harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Roomy, harness.K8sLog, all.Destination("all"), denials.Destination("denials"), "include.outcome = ['denied']",
		quiet.Destination("quiet"), "exclude.user = ['ana']\nexclude.event_type = ['list']", metadata.Destination("metadata"), "policy_file = 'policy.yaml'")
	n.Put("policy.yaml", "apiVersion: audit.k8s.io/v1\nkind: Policy\nrules:\n- {level: None, users: [ben]}\n- level: Metadata\n")
	sample, err := os.ReadFile("../testdata/k8s/audit.log")
	harness.Must(t, err)
	n.Put("audit.log", string(sample))
	n.Once(0)

	var raw strings.Builder
	for _, e := range all.Entries() {
		raw.WriteString(e.Raw + "\n")
	}
	if raw.String() != string(sample) {
		t.Errorf("with no filter, it got:\n%s", &raw)
	}
	for name, c := range map[string]struct {
		receiver *harness.Receiver
		seqs     []int
	}{"denials": {denials, []int{3, 8}}, "quiet": {quiet, []int{3, 4, 5, 7}}, "metadata": {metadata, []int{1, 2, 6, 7, 8}}} {
		var seqs []int
		for _, e := range c.receiver.Entries() {
			seqs = append(seqs, e.Seq)
		}
		if d := n.Destination(name); !slices.Equal(seqs, c.seqs) || int(d.Filtered) != 8-len(seqs) || d.Lost+d.Pending > 0 {
			t.Errorf("%s got %v, and is %+v", name, seqs, d)
		}
	}
	wantText(t, raw.String(), "requestObject")
	wantNoText(t, fmt.Sprint(metadata.Entries()), "requestObject")
}

func TestARunningForwarderReplaysAndForgetsAndIsFollowed(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	parts := []string{harness.Quick, harness.Roomy, "keep_delivered = '1d'", harness.K8sLog}
	n := harness.NewNode(t, append(parts, r.Destination("old"))...)
	n.Once(0)
	n.Configure(append(parts, r.Destination("siem"))...)
	n.Write(5)
	n.Start().AwaitCursor("siem")

	follow := n.Command("spool", "dump", "--follow", "--spool", "spool")
	stdout, err := follow.StdoutPipe()
	harness.Must(t, err)
	harness.Must(t, follow.Start())
	defer func() { _, _ = follow.Process.Kill(), follow.Wait() }()
	var followed []oracle.Entry
	for lines := bufio.NewScanner(stdout); len(followed) < 8 && lines.Scan(); {
		if followed = append(followed, harness.Parse(t, lines.Text())...); len(followed) == 5 {
			n.Write(3)
		}
	}
	n.WantOnce(followed)
	n.AwaitCursor("siem")

	for range 2 {
		wantText(t, n.Spool("replay", "--destination", "siem", "--from-seq", "4"), "sending 5 entries (seq 4-8)")
		n.AwaitCursor("siem")
	}
	if v := n.Judge(r.Entries()); v.Delivered != 8 || v.Resent != 10 {
		t.Errorf("%+v", v)
	}
	keys := map[string]bool{}
	for _, p := range r.Posts() {
		keys[p.Header.Get("Idempotency-Key")] = true
	}
	if len(keys) != len(r.Posts()) {
		t.Errorf("a replay would be taken for a repeat: %v", keys)
	}
	wantText(t, n.Spool("inspect"), "orphaned", "auditfwd spool forget --destination old")
	n.Spool("forget", "--destination", "old")
	n.Kill()
	wantNoText(t, n.Spool("inspect"), "orphaned")
}

func TestABacklogIsCarriedOffARunningNodeWithItsIDsAndItsLosses(t *testing.T) {
	t.Parallel()
	link, far := harness.NewReceiver(t, nil), harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, "max_entries = 50", harness.K8sLog, link.Destination("siem"))
	n.Write(10)
	n.Start().AwaitCursor("siem")
	link.Answer(http.StatusServiceUnavailable)
	n.Write(80)
	n.AwaitSpooled()
	n.Spool("export", "backlog.tar")

	office := harness.NewNode(t, harness.K8sLog, far.Destination("another-name"))
	office.Put("auditfwd.toml", strings.Replace(office.Read("auditfwd.toml"), "edge-01", "office", 1))
	office.Run(0, "spool", "send", n.Path("backlog.tar"), "--config", "auditfwd.toml")
	if v := n.Judge(append(link.Entries(), far.Entries()...)); v != (oracle.Verdict{Delivered: 60, Lost: 30}) {
		t.Errorf("%+v", v)
	}
	if got, want := oracle.Events(far.Entries()), n.Dump(); fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("it sent %.500v\nof %.500v", got, want)
	}
}

func TestOnceEndsAtOnceWhenNothingReadsItsOutput(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t, "[audit_fwd]\nreport_interval = '1d'", harness.Roomy, harness.K8sLog, "[[destination]]\nname = 'out'\ntype = 'file'\npath = '-'")
	n.Write(3)
	closed, stdout, err := os.Pipe()
	harness.Must(t, err)
	defer stdout.Close()
	harness.Must(t, closed.Close())
	cmd := n.Command("run", "--once", "--config", "auditfwd.toml")
	if cmd.Stdout = stdout; cmd.Run() == nil || cmd.ProcessState.ExitCode() != 3 {
		t.Fatal(cmd.ProcessState)
	}
	out, _ := n.Run(0, "run", "--once", "--config", "auditfwd.toml")
	n.WantOnce(harness.Parse(t, out))
}
