package destinations

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	s3 "github.com/minio/minio-go/v7"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/peers/internal/minio"
)

const keepDelivered = "keep_delivered = '1h'"

var readBack = []string{"reconcile", "--from", "peer", "--config", "auditfwd.toml"}

type gap struct {
	First uint64 `json:"first_seq"`
	Last  uint64 `json:"last_seq"`
}

// wantGaps requires the destination to lack exactly these of the node's entries, and to have all others.
func wantGaps(t *testing.T, n *harness.Node, gaps ...gap) {
	t.Helper()
	verdict, code, missing := "complete", 0, uint64(0)
	for _, g := range gaps {
		verdict, code, missing = "missing", 1, missing+g.Last-g.First+1
	}
	var report struct {
		Nodes []struct {
			Verdict           string
			Received, Missing uint64
			Gaps              []gap
		}
	}
	out, _ := n.Run(code, append(readBack, "--json")...)
	harness.Must(t, json.Unmarshal([]byte(out), &report))
	if len(report.Nodes) != 1 {
		t.Fatal(out)
	}
	if got := report.Nodes[0]; got.Verdict != verdict || got.Missing != missing || got.Received+missing != n.Status().LastSeq || !slices.Equal(got.Gaps, gaps) {
		t.Fatalf("want the gaps %v of %d entries:\n%s", gaps, n.Status().LastSeq, out)
	}
}

// replayAsPrinted gives a shell the command that the terminal's report shows.
func replayAsPrinted(t *testing.T, n *harness.Node) {
	t.Helper()
	report, _ := n.Run(1, readBack...)
	runPrintedReplay(t, n, report)
}

func runPrintedReplay(t *testing.T, n *harness.Node, report string) {
	t.Helper()
	command := regexp.MustCompile(`(?m)^ +auditfwd spool replay .*`).FindString(report)
	if command == "" {
		t.Fatalf("the report has no command:\n%s", report)
	}
	runShell(t, n, command)
}

func runShell(t *testing.T, n *harness.Node, script string) {
	t.Helper()
	shell := exec.CommandContext(t.Context(), "sh", "-ec", script)
	shell.Dir, shell.Env = n.Dir, append(os.Environ(), "PATH="+filepath.Dir(n.Binary)+":"+os.Getenv("PATH"))
	if out, err := shell.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

func wantNoVerdict(t *testing.T, n *harness.Node, said string) {
	t.Helper()
	out, complaint := n.Run(1, readBack...)
	if out != "" || !strings.Contains(complaint, said) || strings.Contains(complaint, wrongSecret) {
		t.Errorf("want only an error with %q, got:\n%s%s", said, out, complaint)
	}
}

func deletedDocumentsAreNamedAndMended(t *testing.T, x index) {
	n := harness.NewNode(t, harness.Quick, harness.Roomy, keepDelivered, harness.K8sLog, x.Destination("peer", x.name), "own_events = true")
	wantNoVerdict(t, n, "index_not_found")
	// Several shards and pages, and nothing that a search could see unless the reader asks for it.
	x.call("PUT", "/INDEX", `{"settings":{"number_of_shards":3,"refresh_interval":-1},"mappings":{"dynamic":false,"properties":{"event.sequence":{"type":"long"}}}}`)
	n.Write(2100)
	n.Once(0)
	wantGaps(t, n)
	x.call("POST", "/INDEX/_delete_by_query", `{"query":{"query_string":{"query":"event.sequence:(7 OR [990 TO 1010] OR 2100)"}}}`)
	wantGaps(t, n, gap{7, 7}, gap{990, 1010}, gap{2100, 2100})
	replayAsPrinted(t, n)
	n.Once(0)
	wantGaps(t, n)
	if stats := x.call("GET", "/INDEX/_stats/search?filter_path=_all.total.search.scroll_current", ""); !strings.Contains(stats, `"scroll_current":0`) {
		t.Errorf("a scroll was left open: %s", stats)
	}
	x.call("POST", "/INDEX/_close", "")
	wantNoVerdict(t, n, "index_closed")
}

func anIndexThatIsPartlyAwayGetsNoVerdict(t *testing.T, x index) {
	x.call("PUT", "/INDEX-1", `{"aliases":{"INDEX":{"is_write_index":true}}}`)
	n := x.node("manage_template = false\nschema = 'full'")
	n.Write(20)
	n.Once(0)
	wantGaps(t, n)
	x.call("PUT", "/INDEX-0?wait_for_active_shards=0", `{"aliases":{"INDEX":{}},"settings":{"routing.allocation.require._name":"a-node-that-is-away"}}`)
	defer x.call("DELETE", "/INDEX-0", "")
	// A refresh would wait a minute for the shard, so this account may only search.
	proxy := x.proxy()
	readOnly := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "/_refresh") {
			http.Error(w, `{"error":{"type":"security_exception"},"status":403}`, http.StatusForbidden)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(readOnly.Close)
	n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), x.URL, readOnly.URL, 1))
	wantNoVerdict(t, n, "missing shards")
}

func aDataStreamIsReadAcrossItsIndices(t *testing.T, x index) {
	x.name = "logs-reconcile-test"
	n := x.node()
	n.Write(20)
	n.Once(0)
	x.call("POST", "/INDEX/_rollover", "")
	n.Spool("replay", "--destination", "peer", "--from-seq", "16") // stored twice, with two times of arrival
	n.Write(20)
	n.Once(0)
	wantGaps(t, n)
}

func TestDeletedObjectsAreNamedAndMended(t *testing.T) {
	t.Parallel()
	store := minio.Start(t)
	store.MakeBucket("archive")
	// A destination below the prefix has all that this one will lack.
	n := harness.NewNode(t, harness.Quick, harness.Roomy, keepDelivered, harness.K8sLog,
		store.Destination("peer", "archive"), "prefix = 'prod'\nseal = true\nbatch_size = 10\ncompression = 'zstd'\nreport_interval = '1s'",
		store.Destination("other", "archive"), "prefix = 'prod/other'")
	n.Write(200)
	n.Once(0)
	wantGaps(t, n)
	var gaps []gap
	for _, key := range store.Keys("archive") {
		name := regexp.MustCompile(`^prod/\d.*/(\d+)-(\d+)`).FindStringSubmatch(key)
		if name == nil {
			continue
		}
		first, _ := strconv.ParseUint(name[1], 10, 64)
		last, _ := strconv.ParseUint(name[2], 10, 64)
		if first <= 35 && 35 <= last || first <= 150 && 150 <= last {
			harness.Must(t, store.Client.RemoveObject(t.Context(), "archive", key, s3.RemoveObjectOptions{}))
			gaps = append(gaps, gap{first, last})
		}
	}
	if len(gaps) != 2 {
		t.Fatalf("deleted %v of %v", gaps, store.Keys("archive"))
	}
	wantGaps(t, n, gaps...)
	n.Start()
	replayAsPrinted(t, n)
	n.AwaitCursor("peer")
	n.Stop()
	wantGaps(t, n)

	n.Put("auditfwd.toml", strings.ReplaceAll(n.Read("auditfwd.toml"), store.CredentialsFile, n.Path("keys")))
	for _, action := range []string{"s3:PutObject", "s3:ListBucket"} {
		n.Put("keys", store.Session(action))
		wantNoVerdict(t, n, "s3:ListBucket and s3:GetObject")
	}
	n.Put("keys", store.Session("s3:ListBucket", "s3:GetObject"))
	wantGaps(t, n)
}

func TestATopicIsReadBackFromEveryPartition(t *testing.T) {
	t.Parallel()
	p, cluster := startKafka(t, "SCRAM-SHA-512", harness.NewAuthority(t), kfake.SeedTopics(4, "audit"))
	var n *harness.Node
	for i := range 4 {
		n = p.node(t, "timeout = '20s'")
		n.Put("auditfwd.toml", strings.Replace(n.Read("auditfwd.toml"), "edge-01", fmt.Sprint("edge-", i), 1))
		if i == 0 {
			if out, _ := n.Run(1, readBack...); !strings.Contains(out, "no entry to judge") {
				t.Errorf("an empty topic:\n%s", out)
			}
		}
		n.Write(50)
		n.Once(0)
	}
	if out, _ := n.Run(0, readBack...); len(regexp.MustCompile(`edge-\d +complete +50 `).FindAllString(out, -1)) != 4 {
		t.Error(out)
	}

	failFetches(cluster, kerr.OffsetOutOfRange)
	wantNoVerdict(t, n, "deleted during the read")
	p.authorize(n, wrongSecret)
	wantNoVerdict(t, n, "password_file")
}

func TestAPartitionThatGivesNothingIsAnError(t *testing.T) {
	t.Parallel()
	p, cluster := startKafka(t, "PLAIN", nil, kfake.SeedTopics(1, "audit"))
	n := p.node(t)
	n.Write(50)
	n.Once(0)
	failFetches(cluster, kerr.NotLeaderForPartition)
	n.Put("auditfwd.toml", n.Read("auditfwd.toml")+"\ntimeout = '5s'")
	wantNoVerdict(t, n, "offsets 0-49 unread")
}

func failFetches(cluster *kfake.Cluster, failure *kerr.Error) {
	cluster.ControlKey(int16(kmsg.Fetch), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		response := request.ResponseKind().(*kmsg.FetchResponse)
		for _, asked := range request.(*kmsg.FetchRequest).Topics {
			topic := kmsg.FetchResponseTopic{Topic: asked.Topic, TopicID: asked.TopicID}
			for _, p := range asked.Partitions {
				partition := kmsg.NewFetchResponseTopicPartition()
				partition.Partition, partition.ErrorCode = p.Partition, failure.Code
				topic.Partitions = append(topic.Partitions, partition)
			}
			response.Topics = append(response.Topics, topic)
		}
		return response, nil, true
	})
}
