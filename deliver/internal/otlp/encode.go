package otlp

import (
	"io"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/internal/logrecord"
)

// The fields of the messages around a record, in opentelemetry-proto.
const (
	requestResourceLogs              = 1
	logsResource, logsScopeLogs      = 1, 2
	resourceAttributes               = 1
	scopeLogsScope, scopeLogsRecords = 1, 2
	scopeName                        = 1
)

// maxAhead is how far in the future an entry keeps its time under restamp_after. Loki takes ten minutes.
const maxAhead = 5 * time.Minute

// resource is what differs between the resources of a batch's records.
type resource struct{ namespace, hostname, relayedNode string }

func resourceOf(item *wire.Item) resource {
	return resource{logrecord.Namespace(item.Source), item.Hostname, item.Origin.NodeID}
}

// Encode gives each run of entries with one resource a ResourceLogs, which keeps them in order.
func (s *sender) Encode(b *wire.Batch) error {
	return s.packer.Pack(b, s.cfg.Compression, func(w io.Writer) {
		for first, end := 0, 0; first < len(b.Items); first = end {
			for end < len(b.Items) && resourceOf(&b.Items[end]) == resourceOf(&b.Items[first]) {
				end++
			}
			s.writeRun(w, b, first, end)
		}
	})
}

func (s *sender) writeRun(w io.Writer, b *wire.Batch, first, end int) {
	var resource, scope, head logrecord.Message
	start := resource.Begin(logsResource)
	for _, attribute := range logrecord.Resource(b.Items[first].Source, b.Items[first].Hostname, b.NodeOf(first)) {
		resource.Attribute(resourceAttributes, attribute.Name, attribute.Text)
	}
	resource.End(start)
	start = scope.Begin(scopeLogsScope)
	scope.Text(scopeName, logrecord.Scope)
	scope.End(start)

	var timeFields []byte
	size := len(scope)
	for i := first; i < end; i++ {
		timeFields = s.appendTime(timeFields[:0], b, i)
		size += nestedSize(len(timeFields) + len(b.Line(i)))
	}
	head.Header(requestResourceLogs, len(resource)+nestedSize(size))
	head = append(head, resource...)
	head.Header(logsScopeLogs, size)
	_, _ = w.Write(append(head, scope...))
	for i := first; i < end; i++ {
		head, timeFields = head[:0], s.appendTime(timeFields[:0], b, i)
		head.Header(scopeLogsRecords, len(timeFields)+len(b.Line(i)))
		head = append(head, timeFields...)
		_, _ = w.Write(head)
		_, _ = w.Write(b.Line(i))
	}
}

// nestedSize is for a field whose number takes one byte.
func nestedSize(size int) int { return 1 + protowire.SizeBytes(size) }

func (s *sender) appendTime(dst []byte, b *wire.Batch, i int) []byte {
	item, stamp := &b.Items[i], time.Time{}
	age := b.Stamp.Sub(item.Timestamp)
	if after := s.cfg.RestampAfter; after > 0 && (age > after || age < -maxAhead) {
		// The nanoseconds keep entries in order, and two with equal text apart.
		stamp = b.Stamp.Truncate(time.Millisecond).Add(time.Duration(item.Seq % uint64(time.Millisecond)))
	}
	return logrecord.AppendTime(dst, item.Timestamp, stamp)
}
