package kafka

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// The times by which ListOffsets knows the two ends of a partition.
const latest, earliest = -1, -2

// fetchBytes bounds a broker's answer, which grows tenfold once it is decompressed.
const fetchBytes = 4 << 20

// span is the offsets of a partition that are still to be read. It stops before end.
type span struct{ next, end int64 }

// ReadBack is the wire.ReadBack of a topic. It reads each partition up to where it ended at the start,
// and joins no group.
func ReadBack(ctx context.Context, cfg config.Destination, take wire.Take, warn func(string)) error {
	c := newCluster(cfg, nil)
	opening, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	// The marker of someone else's transaction may have a partition's last offset, so it must be seen.
	s, err := c.open(opening, kgo.KeepControlRecords(), kgo.ConsumeResetOffset(kgo.NoResetOffset()), kgo.FetchMaxBytes(fetchBytes), kgo.MaxConcurrentFetches(1))
	if err != nil {
		return c.failedRead(err)
	}
	defer s.client.Close()
	unread, err := s.spans(opening, cfg.Topic)
	if err != nil {
		return c.failedRead(s.withDialError(err))
	}
	starts, trimmed := map[int32]kgo.Offset{}, false
	for partition, span := range unread {
		if trimmed = trimmed || span.next > 0; span.next < span.end {
			starts[partition] = kgo.NoResetOffset().At(span.next)
		} else {
			delete(unread, partition)
		}
	}
	if trimmed {
		warn("the topic's oldest records have been deleted, as its retention does; --since leaves their time out")
	}
	s.client.AddConsumePartitions(map[string]map[int32]kgo.Offset{cfg.Topic: starts})
	var lines []byte
	for len(unread) > 0 {
		fetches, err := c.poll(ctx, s, unread)
		if err != nil {
			return c.failedRead(err)
		}
		fetches.EachPartition(func(p kgo.FetchTopicPartition) {
			rest := unread[p.Partition]
			if rest == nil || len(p.Records) == 0 || err != nil {
				return
			}
			first := rest.next
			if lines = rest.read(lines[:0], p.Records); rest.next >= rest.end {
				delete(unread, p.Partition)
				s.client.RemoveConsumePartitions(map[string][]int32{cfg.Topic: {p.Partition}})
			}
			err = take(fmt.Sprintf("topic %s, partition %d, offsets %d-%d", cfg.Topic, p.Partition, first, rest.next-1), lines)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// read appends the values of the records that are within the span, and moves past them.
func (s *span) read(lines []byte, records []*kgo.Record) []byte {
	for _, record := range records {
		if record.Offset < s.end && !record.Attrs.IsControl() {
			lines = wire.AppendLine(lines, record.Value)
		}
		s.next = min(record.Offset+1, s.end)
	}
	return lines
}

// poll waits for records for as long as the destination's timeout.
func (c *cluster) poll(ctx context.Context, s *session, unread map[int32]*span) (kgo.Fetches, error) {
	ctx, cancel := context.WithTimeout(ctx, c.cfg.Timeout)
	defer cancel()
	fetches := s.client.PollFetches(ctx)
	switch err := fetches.Err(); {
	case errors.Is(err, context.DeadlineExceeded):
		partition := slices.Min(slices.Collect(maps.Keys(unread)))
		return nil, fmt.Errorf("partition %d gave nothing within the timeout, with offsets %d-%d unread: %s",
			partition, unread[partition].next, unread[partition].end-1, c.clean(s.withDialError(err)).Error())
	case err != nil:
		return nil, err
	}
	return fetches, nil
}

// spans returns what each partition holds now.
func (s *session) spans(ctx context.Context, topic string) (map[int32]*span, error) {
	if len(s.topic.Partitions) == 0 {
		return nil, errors.New("it has no partition")
	}
	starts, err := s.offsets(ctx, topic, earliest)
	if err != nil {
		return nil, err
	}
	ends, err := s.offsets(ctx, topic, latest)
	if err != nil {
		return nil, err
	}
	spans := map[int32]*span{}
	for _, p := range s.topic.Partitions {
		start, hasStart := starts[p.Partition]
		end, hasEnd := ends[p.Partition]
		if !hasStart || !hasEnd || start < 0 || end < start {
			return nil, fmt.Errorf("the cluster did not say which offsets partition %d has", p.Partition)
		}
		spans[p.Partition] = &span{start, end}
	}
	return spans, nil
}

func (s *session) offsets(ctx context.Context, name string, at int64) (map[int32]int64, error) {
	request, topic := kmsg.NewPtrListOffsetsRequest(), kmsg.NewListOffsetsRequestTopic()
	topic.Topic = name
	for _, p := range s.topic.Partitions {
		partition := kmsg.NewListOffsetsRequestTopicPartition()
		partition.Partition, partition.Timestamp = p.Partition, at
		topic.Partitions = append(topic.Partitions, partition)
	}
	request.Topics = append(request.Topics, topic)
	response, err := request.RequestWith(ctx, s.client)
	if err != nil {
		return nil, err
	}
	offsets := map[int32]int64{}
	for _, topic := range response.Topics {
		for _, p := range topic.Partitions {
			if err := kerr.ErrorForCode(p.ErrorCode); err != nil {
				return nil, fmt.Errorf("partition %d: %w", p.Partition, err)
			}
			offsets[p.Partition] = p.Offset
		}
	}
	return offsets, nil
}

// failedRead is describe, whose remedies are a writer's.
func (c *cluster) failedRead(err error) error {
	switch {
	case isAny(err, kerr.TopicAuthorizationFailed):
		return fmt.Errorf("topic %s: %w (use a user who may read the topic)", c.cfg.Topic, c.clean(err))
	case isAny(err, kerr.OffsetOutOfRange):
		return fmt.Errorf("topic %s: %w (records were deleted during the read; try again)", c.cfg.Topic, c.clean(err))
	}
	return c.describe(err)
}
