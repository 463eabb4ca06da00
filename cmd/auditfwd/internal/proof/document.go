package proof

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/deliver"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// flaw is what is wrong with a document by its own evidence. The zero value is nothing.
type flaw struct {
	standing standing
	text     string
}

func worse(a, b flaw) flaw {
	if b.standing > a.standing {
		return b
	}
	return a
}

var (
	// unspooledTypes may be made for one destination, so even a sealed node sends them unsigned.
	unspooledTypes = []string{entry.TypeHeartbeat, entry.TypeLost, entry.TypeSeal, entry.TypeFiltered}
	// messageTypes adds a hub's own entries, which it cannot seal. They all may explain, but never prove.
	messageTypes = append([]string{entry.TypeStart, entry.TypeStop, entry.TypeNodeSilent, entry.TypeNodeBack}, unspooledTypes...)
)

// AddDocument reads the entry back from d and adds it. Fields that are derived from others are not in
// its leaf, so the entry is written again by the product's encoder, and d must say that and no more.
func (c *Checker) AddDocument(d *documents.Document) {
	e, spoolID := &c.entry, string(d.SpoolID)
	isKnown := d.Entry(e)
	isMessage := d.IsOwn() && !e.Sealed && slices.Contains(messageTypes, e.EventType)
	var f flaw
	switch {
	case d.Shortened || d.Partial || !isKnown:
		f.standing = shortened
	case isMessage:
		f = worse(flaw{standing: message}, c.compare(rebuild(d, e), d))
	case e.IsCheckpoint():
		e = rebuild(d, e)
		f = c.compare(e, d)
	case e.Sealed && !e.Reduced:
		f = c.compare(e, d)
	}
	s := c.stream(spoolID)
	inPeriod := c.includes(instantOf(d.ObservedAt)) || c.includes(instantOf(d.Timestamp))
	if inPeriod && len(s.nodes) < maxDetails && !slices.Contains(s.nodes, string(d.NodeID)) {
		s.nodes = append(s.nodes, string(d.NodeID))
	}
	if inPeriod && e.EventType == entry.TypeHeartbeat && d.IsOwn() && gjson.GetBytes(e.Raw, "pending").Int() == 0 {
		s.idleAt = max(s.idleAt, instantOf(d.ObservedAt))
	}
	if d.Enclosed {
		f = worse(f, flaw{added, "they are text within other documents, whose fields the node did not send; prove a copy without those"})
	}
	var marks uint64
	if d.Ahead {
		marks |= ahead
	}
	if d.IsRespelt() {
		marks |= respelt
	}
	if f.standing != message || d.Seq != 0 || d.Ahead || !slices.Contains(unspooledTypes, e.EventType) {
		c.add(spoolID, e, f, marks)
	}
}

// rebuild returns an unsealed entry of the forwarder's own as it would have made it. So nothing that looks
// like an event, such as a user or an action, can hide in one.
func rebuild(d *documents.Document, e *entry.Entry) *entry.Entry {
	pid := gjson.GetBytes(e.Subject, "pid").Int()
	if d.ECS {
		pid = int64(d.Get("process").Get("pid").Count())
	}
	own := selfOf(e, pid).Entry(e.EventType, e.Raw, e.ObservedAt)
	own.Seq, own.Timestamp = e.Seq, e.Timestamp
	switch e.EventType {
	case entry.TypeLost:
		own.Result, own.Outcome = entry.ResultFailure, entry.Failure
	case entry.TypeNodeSilent, entry.TypeNodeBack:
		object := cmp.Or(string(d.Get("object").Text()), string(d.Get("auditfwd").Get("object").Text()))
		own.Object = entry.AppendString(nil, object)
		own.Result, own.Outcome = e.Result, e.Outcome
	}
	return &own
}

// compare writes e in d's schema, and returns the worst difference of d from that.
func (c *Checker) compare(e *entry.Entry, d *documents.Document) (f flaw) {
	write := deliver.AppendFull
	if d.ECS {
		write = deliver.AppendECS
	}
	c.rewritten = write(c.rewritten[:0], e, string(d.SpoolID), string(d.NodeID), string(d.ID))
	if bytes.Equal(c.rewritten, d.JSON()) {
		return flaw{}
	}
	tree, err := c.parser.Parse(c.rewritten)
	if err != nil {
		return flaw{altered, "its subject, object, detail or labels are not JSON"}
	} else if tree.Hash() == d.Hash() {
		return flaw{}
	}
	want := map[string][]documents.Tree{}
	for _, w := range fieldsOf(nil, "", tree) {
		if !d.Flat || !slices.Contains([]string{`""`, "null", "{}"}, string(w.JSON())) { // a flat store drops those
			want[w.path] = append(want[w.path], w.Tree)
		}
	}
	for _, got := range fieldsOf(nil, "", d.Tree) {
		switch values, isKnown := want[got.path]; {
		case len(values) > 0:
			i := max(0, slices.IndexFunc(values, func(w documents.Tree) bool { return w.Hash() == got.Hash() }))
			f = worse(f, got.against(values[i], d.Flat))
			want[got.path] = slices.Delete(values, i, i+1)
		case isKnown:
			return contradiction(got.path)
		case !got.isHarmless(d):
			f = worse(f, flaw{added, fmt.Sprintf("they have the field %.64q, which the node did not send; prove a copy without it", got.path[1:])})
		default:
			want[got.path] = nil // once is harmless
		}
	}
	for path, values := range want {
		if len(values) > 0 {
			return contradiction(path)
		}
	}
	return f
}

// field is a value under the name by which a store finds it, which is the same for a nested and a dotted one.
type field struct {
	path string // with a dot before each name
	documents.Tree
}

func fieldsOf(fields []field, prefix string, object documents.Tree) []field {
	for value := range object.Each {
		if path := prefix + "." + string(value.Name()); value.Is('{') && len(value) > 1 {
			fields = fieldsOf(fields, path, value)
		} else {
			fields = append(fields, field{path, value})
		}
	}
	return fields
}

func contradiction(path string) flaw {
	return flaw{altered, fmt.Sprintf("the field %.64s does not agree with the rest of its entry", path[1:])}
}

func (f field) against(want documents.Tree, isFlat bool) flaw {
	if f.Hash() == want.Hash() || isFlat && !want.Is('"') && isTextOf(f.Text(), want.JSON()) {
		return flaw{}
	}
	gotTime, isTime := f.Time()
	wantTime, wasTime := want.Time()
	gotNumber, err := strconv.ParseFloat(string(f.JSON()), 64)
	wantNumber, wantErr := strconv.ParseFloat(string(want.JSON()), 64)
	if isTime && wasTime && isRounding(gotTime, wantTime) || cmp.Or(err, wantErr) == nil && gotNumber == wantNumber {
		return flaw{standing: imprecise}
	}
	return contradiction(f.path)
}

// isTextOf reports whether text is some spelling of the JSON value want.
func isTextOf(text, want []byte) bool {
	a, err := new(documents.Parser).Parse(text)
	b, _ := new(documents.Parser).Parse(want)
	return err == nil && len(a.JSON()) == len(text) && a.Hash() == b.Hash()
}

// isHarmless is true of the few additions that can carry no text: an urgent copy's mark, and what stores and shippers stamp.
func (f field) isHarmless(d *documents.Document) bool {
	at, isTime := f.Time()
	switch f.path {
	case ".ahead", ".auditfwd.ahead":
		return f.IsTrue()
	case ".event.ingested":
		return isTime
	case ".@timestamp":
		return isTime && isRounding(at, d.Timestamp)
	}
	return f.path == ".@version" && string(f.Text()) == "1"
}
