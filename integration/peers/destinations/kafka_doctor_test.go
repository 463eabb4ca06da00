package destinations

import (
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

func wantDoctor(t *testing.T, p *peer, code int, said string) {
	t.Helper()
	if report, _ := p.node(t).Run(code, "doctor", "auditfwd.toml"); !strings.Contains(report, said) {
		t.Errorf("%q is not in:\n%s", said, report)
	}
}

func TestDoctorFailsATopicThatWouldTakeOrKeepNothing(t *testing.T) {
	t.Parallel()
	for said, settings := range map[string]map[string]string{
		"is compacted":                        {"cleanup.policy": "compact,delete"},
		"has 1 in-sync replicas, and needs 2": {"min.insync.replicas": "2"},
	} {
		p, cluster := startKafka(t, "PLAIN", nil)
		harness.Must(t, cluster.CreateTopic("audit", 1, settings))
		wantDoctor(t, p, 1, said)
	}
}

func TestDoctorTellsAUserWhoMayWriteFromOneWhoMayOnlyLook(t *testing.T) {
	t.Parallel()
	user := func(operation kmsg.ACLOperation) *peer {
		p, _ := startKafka(t, "PLAIN", nil, kfake.SeedTopics(1, "audit"), kfake.EnableACLs(), kfake.User("PLAIN", "limited", secret,
			kfake.ACL{Resource: kmsg.ACLResourceTypeTopic, Name: "audit", Pattern: kmsg.ACLResourcePatternTypeLiteral, Operation: operation, Allow: true}))
		p.section = strings.Replace(p.section, "'edge'", "'limited'", 1)
		return p
	}
	wantDoctor(t, user(kmsg.ACLOperationDescribe), 1, "but not write to it")
	wantDoctor(t, user(kmsg.ACLOperationWrite), 0, "this user may write")
}

func TestDoctorFailsALeaderThatCannotBeReached(t *testing.T) {
	t.Parallel()
	var gates [2]gate
	next := 0
	cluster, err := kfake.NewCluster(kfake.NumBrokers(2), kfake.SeedTopics(1, "audit"), kfake.ListenFn(func(network, address string) (net.Listener, error) {
		next++
		return gates[next-1].listen(network, address)
	}))
	harness.Must(t, err)
	t.Cleanup(cluster.Close)
	harness.Must(t, cluster.MoveTopicPartition("audit", 0, 1))
	p := destination("kafka", "topic = 'audit'\nbrokers = [%q]", cluster.ListenAddrs()[0])
	wantDoctor(t, p, 0, "reached the leader")
	gates[1].set(away)
	wantDoctor(t, p, 1, "advertised.listeners")
}

func TestKafkaTakesNoOtherProtocolForABroker(t *testing.T) {
	t.Parallel()
	web := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(web.Close)
	wantDoctor(t, destination("kafka", "topic = 'audit'\ntimeout = '2s'\nbrokers = [%q]", web.Listener.Addr()), 1, "FAIL")

	secure, _ := startKafka(t, "PLAIN", harness.NewAuthority(t), kfake.SeedTopics(1, "audit"))
	secure.section = strings.Replace(secure.section, "ca_file = 'ca'\n", "", 1)
	wantDoctor(t, secure, 1, "check tls")

	plain := kafkaPeer(t)
	plain.section += "\ntls = true\ntimeout = '2s'"
	wantDoctor(t, plain, 1, "FAIL")
}
