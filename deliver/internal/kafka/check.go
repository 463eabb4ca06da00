package kafka

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

// Check goes beyond finding the topic, which any broker does for a user who can deliver nothing.
func (s *sender) Check(ctx context.Context) []config.Finding {
	session, err := s.cluster.open(ctx)
	if err != nil {
		return []config.Finding{s.cluster.diagnose(err)}
	}
	defer session.client.Close()
	defer context.AfterFunc(ctx, session.client.Close)()
	findings := append(s.cluster.network.Connected("a broker", session.tls.Load()), session.checkPermission())
	leaders := s.cluster.checkLeaders(ctx, session)
	if !leaders.OK {
		return append(findings, leaders)
	}
	return append(findings, leaders, session.checkSettings(ctx, s.cluster.cfg.Topic))
}

func (c *cluster) diagnose(err error) config.Finding {
	finding := transport.Diagnose(err)
	if check, remedy := advice(err); remedy != "" {
		finding.Check, finding.Remedy = check, remedy
	}
	finding.Detail = c.clean(err).Error()
	return finding
}

func (s *session) checkPermission() config.Finding {
	switch allowed := s.topic.AuthorizedOperations; {
	case allowed <= 0: // before Kafka 2.3, and in some imitations
		return config.Finding{
			Check: "credentials", OK: true, Detail: "could not tell whether this user may write to the topic", Remedy: transport.WatchRemedy,
		}
	case allowed&(1<<kmsg.ACLOperationWrite|1<<kmsg.ACLOperationAll) == 0:
		return config.Finding{Check: "credentials", Detail: "this user may see the topic, but not write to it", Remedy: writeRemedy}
	}
	return config.Finding{Check: "credentials", OK: true, Detail: "this user may write to the topic"}
}

// checkLeaders talks to the brokers that records go to, whose addresses need not be the configured ones.
func (c *cluster) checkLeaders(ctx context.Context, s *session) config.Finding {
	reached := map[int32]bool{}
	for _, partition := range s.topic.Partitions {
		if partition.Leader < 0 {
			return config.Finding{Check: "leaders", Detail: fmt.Sprintf("partition %d has no leader", partition.Partition), Remedy: replicasRemedy}
		}
		if reached[partition.Leader] {
			continue
		}
		if _, err := s.client.Broker(int(partition.Leader)).Request(ctx, kmsg.NewPtrApiVersionsRequest()); err != nil {
			return config.Finding{
				Check: "leaders", Detail: fmt.Sprintf("broker %d, which leads partition %d: %s", partition.Leader, partition.Partition, c.clean(s.withDialError(err))),
				Remedy: "check that it runs, and that its advertised.listeners can be reached from this node",
			}
		}
		reached[partition.Leader] = true
	}
	if len(reached) == 0 {
		return config.Finding{Check: "leaders", Detail: "the topic has no partition", Remedy: replicasRemedy}
	}
	return config.Finding{Check: "leaders", OK: true, Detail: "reached the leader of each partition"}
}

func (s *session) checkSettings(ctx context.Context, topic string) config.Finding {
	const policyKey, replicasKey = "cleanup.policy", "min.insync.replicas"
	settings := s.topicSettings(ctx, topic, policyKey, replicasKey)
	if strings.Contains(settings[policyKey], "compact") {
		return config.Finding{Check: "topic", Detail: topic + " is compacted, which keeps one entry for each node", Remedy: "set its cleanup.policy to delete"}
	}
	needed, _ := strconv.Atoi(settings[replicasKey])
	for _, partition := range s.topic.Partitions {
		if len(partition.ISR) < needed {
			return config.Finding{
				Check: "topic", Detail: fmt.Sprintf("partition %d has %d in-sync replicas, and needs %d", partition.Partition, len(partition.ISR), needed),
				Remedy: replicasRemedy + ", or lower its " + replicasKey,
			}
		}
	}
	if settings[policyKey] == "" {
		return config.Finding{Check: "topic", OK: true, Detail: topic + " exists; could not tell whether it is compacted, which takes the DescribeConfigs permission"}
	}
	return config.Finding{Check: "topic", OK: true, Detail: topic + " exists, and is not compacted"}
}

// topicSettings returns those of the named settings that the cluster shows to this user.
func (s *session) topicSettings(ctx context.Context, topic string, names ...string) map[string]string {
	request, resource := kmsg.NewPtrDescribeConfigsRequest(), kmsg.NewDescribeConfigsRequestResource()
	resource.ResourceType, resource.ResourceName, resource.ConfigNames = kmsg.ConfigResourceTypeTopic, topic, names
	request.Resources = append(request.Resources, resource)
	response, err := request.RequestWith(ctx, s.client)
	if err != nil || len(response.Resources) != 1 {
		return nil
	}
	settings := map[string]string{}
	for _, setting := range response.Resources[0].Configs {
		if setting.Value != nil {
			settings[setting.Name] = *setting.Value
		}
	}
	return settings
}
