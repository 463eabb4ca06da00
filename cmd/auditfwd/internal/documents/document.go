package documents

import (
	"bytes"
	"encoding/base64"
	"errors"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const fullSchema = "auditfwd/v1"

// MaxSeq is far above any real sequence number, and keeps sums and successors from overflowing.
const MaxSeq = 1 << 53

// form is how a store gave a document back.
type form int

const (
	whole form = iota
	flat
	converted
	enclosed
)

// Document is an entry as it was received. It is valid only during the call that shows it.
type Document struct {
	// Tree is the whole entry, without its wrapping.
	Tree
	// ECS tells the schema. Flat means that the store turned every value into a string.
	ECS, Flat bool
	// Shortened means that fields were emptied to fit a syslog message, and Partial that the store's
	// format does not keep all of an entry: OTLP, or a flat one in the full schema.
	Shortened, Partial bool
	// Enclosed means that it is the text of a field of another document, whose other fields the store shows too.
	Enclosed bool
	// Ahead marks an urgent entry that was sent ahead of its turn.
	Ahead bool
	// Seq is 0 in an entry that was made for one destination alone.
	Seq                                           uint64
	ID, SpoolID, NodeID, RunID, Source, EventType []byte
	// Raw is the value of raw or event.original, unescaped.
	Raw                   []byte
	Timestamp, ObservedAt time.Time

	// own has the fields that both schemas name alike.
	own Tree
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
func (d *Document) IsReduced() bool { return d.own.Get("sealed").Get("reduced").IsTrue() }

// Own returns a field that both schemas name alike.
func (d *Document) Own(name string) Tree { return d.own.Get(name) }

func (d *Document) read(t Tree, f form) error {
	*d = Document{Tree: t, Flat: f == flat, Enclosed: f == enclosed, Shortened: t.Get("omitted") != nil}
	d.ECS = t.Get("auditfwd") != nil || t.Get("id") == nil
	d.Partial = f == converted || d.Flat && !d.ECS
	var seq, timestamp, observed Tree
	if d.ECS {
		event := t.Get("event")
		d.own, seq = t.Get("auditfwd"), event.Get("sequence")
		timestamp, observed = t.Get("@timestamp"), event.Get("created")
		d.ID, d.Raw = event.Get("id").Text(), event.Get("original").Text()
	} else {
		d.own, seq = t, t.Get("seq")
		timestamp, observed = t.Get("timestamp"), t.Get("observed_at")
		d.ID, d.Raw = t.Get("id").Text(), t.Get("raw").Text()
	}
	d.NodeID, d.RunID = d.own.Get("node_id").Text(), d.own.Get("run_id").Text()
	d.Source, d.EventType = d.own.Get("source").Text(), d.own.Get("event_type").Text()
	d.Ahead = d.own.Get("ahead").IsTrue()
	var hasTimestamp, hasObserved bool
	d.Timestamp, hasTimestamp = timestamp.Time()
	d.ObservedAt, hasObserved = observed.Time()

	spoolID, rest, hasColon := bytes.Cut(d.ID, []byte{':'})
	if len(rest) > 0 && rest[0] >= '1' && rest[0] <= '9' && !bytes.ContainsRune(rest, '-') {
		// A bad number is 0 or the largest, and so is refused below.
		d.Seq, _ = strconv.ParseUint(string(rest), 10, 64)
	}
	d.SpoolID = spoolID
	switch schema := t.Get("schema"); {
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

// Entry reads the entry back into e, whose strings it reuses and whose byte slices are valid as long as d.
// An ecs document has the subject, object, detail and labels only if it was sealed. Entry reports false
// for a sealed one whose mapping this program does not know.
func (d *Document) Entry(e *entry.Entry) (isKnown bool) {
	sealed, input := d.own.Get("sealed"), d.own.Get("input")
	hostname, labels := d.Get("hostname").Text(), d.Get("labels").JSON()
	if d.ECS {
		hostname, labels = d.Get("host").Get("name").Text(), sealed.Get("labels").Text()
		e.Subject, e.Object = sealed.Get("subject").Text(), sealed.Get("object").Text()
		e.Detail = sealed.Get("detail").Text()
	} else {
		e.Subject, e.Object = d.Get("subject").JSON(), d.Get("object").JSON()
		e.Detail = d.Get("detail").JSON()
	}
	setText(&e.Source, d.Source)
	setText(&e.EventType, d.EventType)
	setText(&e.RunID, d.RunID)
	setText(&e.Hostname, hostname)
	setText(&e.OperatorLabels, labels)
	setText(&e.Action, d.own.Get("action").Text())
	setText(&e.Result, d.own.Get("result").Text())
	setText(&e.Outcome, d.own.Get("outcome").Text())
	setText(&e.Operation, d.own.Get("operation").Text())
	setText(&e.Category, d.own.Get("category").Text())
	setText(&e.Input.Name, input.Get("name").Text())
	setText(&e.Input.Path, input.Get("path").Text())
	setText(&e.Input.Peer, input.Get("peer").Text())
	e.Seq, e.Raw = d.Seq, d.Raw
	e.Timestamp, e.ObservedAt = d.Timestamp, d.ObservedAt
	if exact := d.own.Get("raw_base64"); exact != nil {
		e.Raw, _ = base64.StdEncoding.AppendDecode(nil, exact.Text()) // what is wrong here shows when it is written again
	}
	e.Sealed, e.Reduced = sealed != nil, d.IsReduced()
	e.DetailInRaw = sealed.Get("detail_in_raw").IsTrue()
	e.Mapping, isKnown = mapping.FromNumber(int64(sealed.Get("v").Count()))
	return isKnown || !e.Sealed
}

// setText allocates only for a value that differs from the last entry's.
func setText[T ~string](field *T, text []byte) {
	if string(*field) != string(text) {
		*field = T(text)
	}
}
