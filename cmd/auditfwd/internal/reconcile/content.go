package reconcile

import (
	"bytes"
	"hash/maphash"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
)

// content stands for what one copy of an entry says. Copies in one form are compared whole. A copy
// in the other schema, or one that was shortened, is compared by the parts that both have.
//
// It is a form and four hashes, in these bits. A part that was left out is 0.
type content uint64

const (
	ecsBit content = 1 << 63
	// omittedBits counts the fields that were emptied. All are set for a copy that a store or a policy has reshaped.
	omittedBits content = 7 << 60
	eventBits   content = 0xfff << 48 // the source, run and time
	rawBits     content = 0xfff << 36
	whoBits     content = 0xfff << 24 // the subject, action and result
	wholeBits   content = 0xffffff
)

var seed = maphash.MakeSeed()

func contentOf(d *documents.Document) content {
	part := func(hash uint64, bits content) content { return max(content(hash)&bits, bits&-bits) }
	// A store may keep only milliseconds.
	event := documents.Mix(maphash.Bytes(seed, d.Source), maphash.Bytes(seed, d.RunID))
	event = documents.Mix(event, uint64(d.Timestamp.UnixMilli()))
	c := part(event, eventBits) | part(maphash.Bytes(seed, d.Raw()), rawBits)
	deed := d.Own("action").Hash() + d.Own("event_type").Hash() + d.Own("result").Hash()
	switch {
	case d.Flat || d.IsRounded():
		c |= omittedBits
	case d.ECS:
		c |= ecsBit | part(documents.Mix(d.Get("user").Hash(), deed), whoBits) | part(event+hashECS(d.Tree), wholeBits)
	default:
		c |= part(documents.Mix(d.Get("subject").Hash(), deed), whoBits) | part(event+hashFull(d.Tree), wholeBits)
	}
	if d.IsReduced() {
		c = c&^rawBits | omittedBits
	}
	omitted := d.Get("omitted")
	if bytes.Contains(omitted.JSON(), []byte("raw")) {
		c &^= rawBits
	}
	var count content
	for field := range omitted.Each {
		// ECS's user is made from the detail too.
		if name := string(field.Text()); name == "subject" || name == "action" || name == "event_type" || name == "detail" && d.ECS {
			c &^= whoBits
		}
		count = min(count+1, 6)
	}
	return c | count<<60
}

// hashFull leaves out what a store has added, and node_id, which is that of the time of sending.
func hashFull(t documents.Tree) (hash uint64) {
	for field := range t.Each {
		switch string(field.Name()) {
		case "source", "event_type", "subject", "object", "action", "result", "hostname", "raw",
			"outcome", "operation", "category", "labels", "input", "run_id", "raw_base64", "sealed":
			hash += field.Hash()
		case "detail":
			// An entry from before run_id may have been sent by a release that derived less detail.
			if t.Get("run_id") != nil {
				hash += field.Hash()
			}
		}
	}
	return hash
}

// hashECS leaves out the times, the node's id, and the mark of an urgent copy.
func hashECS(t documents.Tree) (hash uint64) {
	for field := range t.Each {
		var varying [2]string
		switch string(field.Name()) {
		case "@timestamp":
			continue
		case "event":
			varying = [2]string{"ingested", "created"}
		case "host":
			varying = [2]string{"id", "id"}
		case "auditfwd":
			varying = [2]string{"node_id", "ahead"}
		default:
			hash += field.Hash()
			continue
		}
		for inner := range field.Each {
			if name := string(inner.Name()); name != varying[0] && name != varying[1] {
				hash += documents.Mix(inner.Hash(), uint64(len(varying[0])))
			}
		}
	}
	return hash
}

func (c content) isReshaped() bool { return c&omittedBits == omittedBits }

// differs reports whether two copies cannot be of one entry.
func (c content) differs(other content) bool {
	unequal := func(bits content) bool { return c&bits != 0 && other&bits != 0 && (c^other)&bits != 0 }
	switch {
	case (c^other)&(ecsBit|omittedBits) == 0 && !c.isReshaped():
		return c != other
	case (c^other)&ecsBit == 0 && unequal(whoBits):
		return true
	}
	return unequal(eventBits) || unequal(rawBits)
}
