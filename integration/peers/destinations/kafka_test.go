package destinations

import (
	"bufio"
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl/plain"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

func kafkaPeer(t *testing.T) *peer {
	p, _ := startKafka(t, "PLAIN", nil, kfake.SeedTopics(4, "audit"))
	return p
}

// startKafka starts kfake, with TLS if there is an authority.
func startKafka(t *testing.T, mechanism string, ca *harness.Authority, options ...kfake.Opt) (*peer, *kfake.Cluster) {
	p := destination("kafka", "topic = 'audit'\nsasl_mechanism = %q\nusername = 'edge'\npassword_file = 'password'\n", mechanism)
	p.files = map[string]string{"password": "SECRET"}
	reader := []kgo.Opt{kgo.SASL(plain.Auth{User: "reader", Pass: secret}.AsMechanism()), kgo.ConsumeTopics("audit")}
	if ca == nil {
		options = append(options, kfake.ListenFn(p.listen))
	} else {
		options, reader = append(options, kfake.TLS(ca.Server())), append(reader, kgo.DialTLSConfig(ca.Client()))
		p.section, p.files["ca"] = p.section+"ca_file = 'ca'\n", ca.PEM
	}
	cluster, err := kfake.NewCluster(append(options, kfake.NumBrokers(1), kfake.EnableSASL(),
		kfake.Superuser(mechanism, "edge", secret), kfake.Superuser("PLAIN", "reader", secret))...)
	harness.Must(t, err)
	t.Cleanup(cluster.Close)
	p.section += fmt.Sprintf("brokers = [%q]", cluster.ListenAddrs()[0])
	p.received = func() (entries []oracle.Entry) {
		client, err := kgo.NewClient(append(reader, kgo.SeedBrokers(cluster.ListenAddrs()...))...)
		harness.Must(t, err)
		defer client.Close()
		var total int64
		for _, partition := range cluster.PartitionInfos("audit") {
			total += partition.HighWatermark
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		for int64(len(entries)) < total {
			fetches := client.PollFetches(ctx)
			harness.Must(t, fetches.Err())
			for _, record := range fetches.Records() {
				e := harness.Parse(t, string(record.Value))[0]
				if entries = append(entries, e); string(record.Key) != "edge-01" || record.Headers[0].Key != "id" || string(record.Headers[0].Value) != e.ID {
					t.Fatalf("%s has the key %q and the headers %q", e.ID, record.Key, record.Headers)
				}
			}
		}
		return entries
	}
	return p, cluster
}

func TestKafkaOverTLSWithSCRAMAsksAllReplicas(t *testing.T) {
	t.Parallel()
	for _, mechanism := range []string{"SCRAM-SHA-256", "SCRAM-SHA-512"} {
		p, cluster := startKafka(t, mechanism, harness.NewAuthority(t), kfake.SeedTopics(4, "audit"))
		cluster.ControlKey(int16(kmsg.Produce), func(request kmsg.Request) (kmsg.Response, error, bool) {
			if acks := request.(*kmsg.ProduceRequest).Acks; acks != -1 {
				t.Errorf("acks = %d", acks)
			}
			return nil, nil, false
		})
		n := p.node(t)
		n.Write(50)
		n.Once(0)
		n.WantOnce(p.received())
	}
}

func TestAMissingTopicKeepsTheDataAndIsNamed(t *testing.T) {
	t.Parallel()
	p, cluster := startKafka(t, "PLAIN", nil)
	n := p.node(t)
	n.Write(50)
	n.Start().AwaitError("peer", "topic")
	n.AwaitLog("topic")
	harness.Must(t, cluster.CreateTopic("audit", 1, nil))
	p.recover(t, n, 0)
}

// kcat runs librdkafka's mock cluster in its own process, and reads the topic back from it.
func TestLibrdkafkaReadsBackWhatItsMockClusterTook(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	kcat := exec.CommandContext(ctx, "kcat", "-C", "-u", "-b", harness.FreeAddress(t), "-X", "test.mock.num.brokers=3", "-d", "mock",
		"-t", "audit", "-o", "beginning", "-f", `%k %h %s\n`)
	stdout, err := kcat.StdoutPipe()
	harness.Must(t, err)
	stderr, err := kcat.StderrPipe()
	harness.Must(t, err)
	harness.Must(t, kcat.Start())
	defer func() { cancel(); _ = kcat.Wait() }()
	broker, debug := "", bufio.NewScanner(stderr)
	for broker == "" && debug.Scan() {
		broker = regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(debug.Text())
	}
	go func() {
		for debug.Scan() {
			continue
		}
	}()

	n := destination("kafka", "topic = 'audit'\nbrokers = [%q]", broker).node(t)
	n.Write(300)
	n.Once(0)
	var received []oracle.Entry
	for lines := bufio.NewScanner(stdout); len(received) < n.Written && lines.Scan(); {
		parts := strings.SplitN(lines.Text(), " ", 3)
		e := harness.Parse(t, parts[2])[0]
		if received = append(received, e); parts[0] != "edge-01" || parts[1] != "id="+e.ID {
			t.Fatalf("%s has the key %q and the headers %q", e.ID, parts[0], parts[1])
		}
	}
	n.WantOnce(received)
	wantGaps(t, n)
}
