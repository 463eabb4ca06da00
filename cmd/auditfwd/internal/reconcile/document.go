package reconcile

import (
	"bytes"
	"cmp"
	"errors"
	"hash/maphash"
	"strconv"
	"time"
)

const fullSchema = "auditfwd/v1"

// Document is an entry as it was received. Its slices are valid only during the call that shows it.
type Document struct {
	// JSON is the whole entry, without a search hit's wrapping.
	JSON []byte
	// ECS tells the schema, and Shortened that fields were emptied to fit a syslog message.
	ECS, Shortened bool
	// Ahead marks an urgent entry that was sent ahead of its turn.
	Ahead bool
	// Seq is 0 in an entry that was made for one destination alone.
	Seq                                           uint64
	ID, SpoolID, NodeID, RunID, Source, EventType []byte
	// Raw is the value of raw or event.original, unescaped.
	Raw                   []byte
	Timestamp, ObservedAt time.Time

	content content
}

// unwrap takes the entries that an object is, or holds.
func (r *Reconciler) unwrap(t tree) {
	switch {
	case isEntry(t):
		r.takeEntry(t)
	case t.get("_source") != nil:
		r.hits++
		r.takeEntry(t.get("_source"))
	case t.get("hits").get("hits").is('['):
		r.takePage(t)
	case isEntry(t.get("event")): // as Splunk's collector is sent it
		r.takeEntry(t.get("event"))
	case len(t) > 1 && t[1].size == len(t)-1 && t.get("create").is('{'): // the line before each entry of a bulk request
	default:
		r.takeEntry(t)
	}
}

func isEntry(t tree) bool { return t.get("node_id") != nil || t.get("auditfwd") != nil }

func (r *Reconciler) takePage(t tree) {
	if t.get("timed_out").is('t') || t.get("_shards").get("failed").count() > 0 {
		r.problem("the search timed out or some shards failed, so hits may be absent; search again")
	}
	total := t.get("hits").get("total")
	r.matches = max(r.matches, total.count(), total.get("value").count())
	for hit := range t.get("hits").get("hits").each {
		r.hits++
		r.takeEntry(hit.get("_source"))
	}
}

func (r *Reconciler) takeEntry(t tree) {
	r.documents++
	d := &r.document
	if err := d.read(t); err != nil {
		r.problem(err.Error())
		return
	}
	if r.options.Prover != nil {
		r.options.Prover.Observe(d)
	}
	r.take(d)
}

// Why a document cannot be judged.
var (
	errNoID = errors.New(`it has no id, so nothing can be said of it; export whole documents (_source) of a destination with schema = "full" or "ecs"`)
	errID   = errors.New("its id is not one that the forwarder makes, or disagrees with its seq; export the entries as they were sent")
	errPart = errors.New("it lacks its node, source or times; export whole entries, not chosen fields")
	errNew  = errors.New("its schema is not " + fullSchema + "; if the forwarder sent it, use a newer auditfwd")
)

func (d *Document) read(t tree) error {
	*d = Document{JSON: t.json(), ECS: t.get("auditfwd") != nil || t.get("id") == nil}
	var own, seq, timestamp, observed, who tree
	var whole uint64
	if d.ECS {
		event := t.get("event")
		own, seq, timestamp, observed, who = t.get("auditfwd"), event.get("sequence"), t.get("@timestamp"), event.get("created"), t.get("user")
		d.ID, d.Raw, whole = event.get("id").text(), event.get("original").text(), hashECS(t)
	} else {
		own, seq, timestamp, observed, who = t, t.get("seq"), t.get("timestamp"), t.get("observed_at"), t.get("subject")
		d.ID, d.Raw, whole = t.get("id").text(), t.get("raw").text(), hashFull(t)
	}
	d.NodeID, d.RunID, d.Source, d.EventType = own.get("node_id").text(), own.get("run_id").text(), own.get("source").text(), own.get("event_type").text()

	d.Ahead = own.get("ahead").is('t')

	spoolID, rest, hasColon := bytes.Cut(d.ID, []byte{':'})
	if len(rest) > 0 && rest[0] >= '1' && rest[0] <= '9' && !bytes.ContainsRune(rest, '-') {
		// A bad number is 0 or the largest, and so is refused below.
		d.Seq, _ = strconv.ParseUint(string(rest), 10, 64)
	}
	d.SpoolID = spoolID
	switch schema := t.get("schema"); {
	case len(d.ID) == 0:
		return errNoID
	case !d.ECS && schema != nil && string(schema.text()) != fullSchema:
		return errNew
	case !hasColon, d.Seq > maxSeq, seq != nil && seq.count() != d.Seq, d.Seq == 0 && len(d.Source) > 0 && !d.isOwn():
		return errID
	case len(d.Source) == 0, cmp.Or(d.Timestamp.UnmarshalText(timestamp.text()), d.ObservedAt.UnmarshalText(observed.text())) != nil:
		return errPart
	}

	parts := contentParts{ecs: d.ECS, whole: whole, who: mix(who.hash(), 1), raw: maphash.Bytes(seed, d.Raw)}
	parts.event = mix(mix(maphash.Bytes(seed, d.Source), maphash.Bytes(seed, d.RunID)), uint64(d.Timestamp.UnixNano()))
	for field := range t.get("omitted").each {
		d.Shortened = true
		parts.omit(field.text())
	}
	d.content = parts.content()
	return nil
}

// hashFull leaves out what a store has added, and node_id, which is that of the time of sending.
func hashFull(t tree) (hash uint64) {
	for member := range t.each {
		switch string(member[0].name) {
		case "timestamp", "source", "event_type", "subject", "object", "action", "result", "hostname", "raw",
			"outcome", "operation", "category", "labels", "input", "run_id", "raw_base64", "sealed":
			hash += member.hash()
		case "detail":
			// An entry from before run_id may have been sent by a release that derived less detail.
			if t.get("run_id") != nil {
				hash += member.hash()
			}
		}
	}
	return hash
}

// hashECS leaves out the store's time of arrival, the node's id, and the mark of an urgent copy.
func hashECS(t tree) (hash uint64) {
	for member := range t.each {
		var varying, marker string
		switch string(member[0].name) {
		case "event":
			varying = "ingested"
		case "host":
			varying = "id"
		case "auditfwd":
			varying, marker = "node_id", "ahead"
		default:
			hash += member.hash()
			continue
		}
		for inner := range member.each {
			if name := string(inner[0].name); name != varying && (name != marker || marker == "") {
				hash += mix(inner.hash(), uint64(len(varying)))
			}
		}
	}
	return hash
}
