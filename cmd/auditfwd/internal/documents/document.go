package documents

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const fullSchema = "auditfwd/v1"

// MaxSeq is far above any real sequence number, and keeps sums and successors from overflowing.
const MaxSeq = 1 << 53

// form is how a store gave a document back. It is 0 for one that is as it was sent.
type form int

const (
	flat form = 1 << iota
	enclosed
)

// Document is an entry as it was received. It is valid only during the call that shows it.
type Document struct {
	// Tree is the whole entry, without its wrapping.
	Tree
	// ECS tells the schema. Flat means that the store turned every value into a string.
	ECS, Flat bool
	// Shortened means that fields were emptied to fit a message, and Partial that the store's format does not
	// keep all of an entry: a flat one in the full schema, or a log record that lacks attributes.
	Shortened, Partial bool
	// Enclosed means that it lies within another document, whose other fields the store shows too.
	Enclosed bool
	// Ahead marks an urgent entry that was sent ahead of its turn.
	Ahead bool
	// Seq is 0 in an entry that was made for one destination alone.
	Seq                                           uint64
	ID, SpoolID, NodeID, RunID, Source, EventType []byte
	Timestamp, ObservedAt                         time.Time

	// own has the fields that both schemas name alike.
	own members
	raw Tree
	// record is what Tree was made from, if the entry was sent as OTLP.
	record  *logRecord
	sent    spellings
	buffers buffers
	// wrappingTime is that of the store's line which holds the entry as text, or zero.
	wrappingTime time.Time
}

// buffers are kept from one document to the next.
type buffers struct {
	parser Parser
	text   []byte
}

// Why a document cannot be used.
var (
	errNoID = errors.New(`it has no id, so nothing can be said of it; export whole documents (_source) of a destination with schema = "full" or "ecs"`)
	errID   = errors.New("its id is not one that the forwarder makes, or disagrees with its seq; export the entries as they were sent")
	errPart = errors.New("it lacks its node, source or times; export whole entries, not chosen fields")
	errNew  = errors.New("its schema is not " + fullSchema + "; if the forwarder sent it, use a newer auditfwd")
)

// IsOwn reports whether the forwarder made the entry.
func (d *Document) IsOwn() bool { return string(d.Source) == entry.SourceSelf }

// IsReduced reports whether the document says that a destination's policy cut it down.
func (d *Document) IsReduced() bool { return d.own.sealed.Get("reduced").IsTrue() }

// StoreTimes returns the times by which a store finds the document, which need not be the entry's. One that is absent is zero.
func (d *Document) StoreTimes() [2]time.Time {
	if d.record != nil {
		return [2]time.Time{d.record.time, d.record.observed()}
	}
	stamp, _ := d.Get("@timestamp").Time()
	return [2]time.Time{stamp, d.wrappingTime}
}

// IsRestamped reports whether the document is a log record whose time is not the entry's.
func (d *Document) IsRestamped() bool {
	return d.record != nil && !d.record.time.IsZero() && !d.record.time.Equal(d.Timestamp)
}

// Own returns a field that both schemas name alike.
func (d *Document) Own(name string) Tree {
	if d.ECS {
		return d.Get("auditfwd").Get(name)
	}
	return d.Get(name)
}

// Raw returns the value of raw or event.original, unescaped.
func (d *Document) Raw() []byte { return d.raw.Text() }

func (d *Document) read(t Tree, f form, record *logRecord) error {
	*d = Document{Tree: t, Flat: f&flat != 0, Enclosed: f&enclosed != 0, record: record, buffers: d.buffers}
	d.own.read(t)
	d.Shortened = d.own.omitted != nil
	d.ECS = d.own.auditfwd != nil || d.own.id == nil
	d.Partial = d.Flat && !d.ECS && (record == nil || !record.isComplete)
	var seq, timestamp, observed Tree
	if d.ECS {
		event := t.Get("event")
		d.own.read(d.own.auditfwd)
		seq = event.Get("sequence")
		timestamp, observed = t.Get("@timestamp"), event.Get("created")
		d.ID, d.raw = event.Get("id").Text(), event.Get("original")
	} else {
		seq = d.own.seq
		timestamp, observed = d.own.timestamp, d.own.observedAt
		d.ID, d.raw = d.own.id.Text(), d.own.raw
	}
	d.NodeID, d.RunID = d.own.nodeID.Text(), d.own.runID.Text()
	d.Source, d.EventType = d.own.source.Text(), d.own.eventType.Text()
	d.Ahead = d.own.ahead.IsTrue()
	var hasTimestamp, hasObserved bool
	d.Timestamp, hasTimestamp = timestamp.Time()
	d.ObservedAt, hasObserved = observed.Time()

	spoolID, rest, hasColon := bytes.Cut(d.ID, []byte{':'})
	d.SpoolID, d.Seq = spoolID, parseSeq(rest)
	switch schema := d.own.schema; {
	case len(d.ID) == 0:
		return errNoID
	case !d.ECS && schema != nil && string(schema.Text()) != fullSchema:
		return errNew
	case !hasColon, d.Seq > MaxSeq, seq != nil && seq.Count() != d.Seq, d.Seq == 0 && len(d.Source) > 0 && !d.IsOwn():
		return errID
	case len(d.Source) == 0, !hasTimestamp, !hasObserved:
		return errPart
	}
	return nil
}

// parseSeq returns the number in the second part of an id, or 0 if that is a name. A bad number is 0 or the largest.
func parseSeq(text []byte) (seq uint64) {
	if len(text) > 0 && text[0] >= '1' && text[0] <= '9' && !bytes.ContainsRune(text, '-') {
		seq, _ = strconv.ParseUint(string(text), 10, 64)
	}
	return seq
}

// Stored returns the fields that the store shows for the entry. They are valid until Outline is called.
func (d *Document) Stored() Tree {
	if d.record == nil {
		return d.Tree
	}
	stored, _ := d.buffers.parser.Parse(d.record.stored())
	return stored
}

// AppendExpected appends what Stored should be, if the document is that of e.
func (d *Document) AppendExpected(dst []byte, e *entry.Entry) []byte {
	switch {
	case d.record != nil:
		return append(dst, d.record.expected(e, d)...)
	case d.ECS:
		return deliver.AppendECS(dst, e, string(d.SpoolID), string(d.NodeID), string(d.ID))
	}
	return deliver.AppendFull(dst, e, string(d.SpoolID), string(d.NodeID), string(d.ID))
}

// Entry reads the entry back into e, whose strings it reuses and whose byte slices are valid as long as d.
// An ecs document has the subject, object, detail and labels only if it was sealed or is the forwarder's own.
// Entry reports false for a sealed one whose mapping this program does not know.
func (d *Document) Entry(e *entry.Entry) (isKnown bool) {
	escapedRaw, isKnown := d.LazyEntry(e)
	if escapedRaw != nil {
		e.Raw = d.Raw()
	}
	return isKnown
}

// LazyEntry is Entry, but if Raw has yet to be unescaped it leaves that nil, and returns the JSON string that holds it.
func (d *Document) LazyEntry(e *entry.Entry) (escapedRaw []byte, isKnown bool) {
	if d.record != nil {
		*e = d.record.entry
		e.Seq = d.Seq
		return nil, true
	}
	sealed, input := d.own.sealed, d.own.input
	hostname, labels := d.own.hostname.Text(), d.own.labels.JSON()
	if d.ECS {
		hostname, labels = d.Get("host").Get("name").Text(), sealed.Get("labels").Text()
		e.Subject, e.Object = sealed.Get("subject").Text(), sealed.Get("object").Text()
		e.Detail = sealed.Get("detail").Text()
		if sealed == nil && d.IsOwn() {
			e.Subject = entry.AppendString(fmt.Appendf(nil, `{"pid":%d,"run_id":`, d.Get("process").Get("pid").Count()), string(d.RunID))
			e.Subject = append(e.Subject, '}')
			e.Object = entry.AppendString(nil, string(d.own.object.Text()))
		}
	} else {
		sent := d.asSent()
		e.Subject, e.Object = sent.subject, sent.object
		e.Detail = sent.detail
	}
	setText(&e.Source, d.Source)
	setText(&e.EventType, d.EventType)
	setText(&e.RunID, d.RunID)
	setText(&e.Hostname, hostname)
	setText(&e.OperatorLabels, labels)
	setText(&e.Action, d.own.action.Text())
	setText(&e.Result, d.own.result.Text())
	setText(&e.Outcome, d.own.outcome.Text())
	setText(&e.Operation, d.own.operation.Text())
	setText(&e.Category, d.own.category.Text())
	setText(&e.Input.Name, input.Get("name").Text())
	setText(&e.Input.Path, input.Get("path").Text())
	setText(&e.Input.Peer, input.Get("peer").Text())
	e.Seq = d.Seq
	e.Timestamp, e.ObservedAt = d.Timestamp, d.ObservedAt
	switch {
	case d.own.rawBase64 != nil:
		e.Raw, _ = base64.StdEncoding.AppendDecode(nil, d.own.rawBase64.Text()) // what is wrong here shows when it is written again
	case d.raw.Is('"') && d.raw[0].text == nil:
		e.Raw, escapedRaw = nil, d.raw.JSON()
	default:
		e.Raw = d.Raw()
	}
	e.Sealed, e.Reduced = sealed != nil, d.IsReduced()
	e.DetailInRaw = sealed.Get("detail_in_raw").IsTrue()
	e.Mapping, isKnown = mapping.FromNumber(int64(sealed.Get("v").Count()))
	return escapedRaw, isKnown || !e.Sealed
}

// setText allocates only for a value that differs from the last entry's.
func setText[T ~string](field *T, text []byte) {
	if string(*field) != string(text) {
		*field = T(text)
	}
}
