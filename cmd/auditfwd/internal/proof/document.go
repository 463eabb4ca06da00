package proof

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// flaw is what is wrong with a document by its own evidence. The zero value is nothing.
type flaw struct {
	standing Reason
	text     string
}

func worse(a, b flaw) flaw {
	if rank(b.standing) > rank(a.standing) {
		return b
	}
	return a
}

// compare returns the worst difference of d from what its store should hold for e.
func (c *Checker) compare(e *entry.Entry, d *documents.Document) (f flaw) {
	stored := d.Stored()
	c.expected = d.AppendExpected(c.expected[:0], e)
	if bytes.Equal(c.expected, stored.JSON()) {
		return flaw{}
	}
	expected, err := c.parser.Parse(c.expected)
	if err != nil {
		return notJSON
	} else if expected.Hash() == stored.Hash() {
		return flaw{}
	}
	want, got := fields{}.with("", expected), fields{}.with("", stored)
	if d.Flat {
		maps.DeleteFunc(want, isEmpty)
		maps.DeleteFunc(got, isEmpty)
	}
	isSame := func(got, want documents.Tree) bool {
		return got.Hash() == want.Hash() || d.Flat && !want.Is('"') && documents.IsSpellingOf(got.Text(), want.JSON())
	}
	for _, path := range slices.Sorted(maps.Keys(want)) {
		switch {
		case slices.EqualFunc(got[path], want[path], isSame):
		case slices.EqualFunc(got[path], want[path], isRoundedTime):
			f = worse(f, flaw{standing: Imprecise})
		default:
			return flaw{Altered, fmt.Sprintf("the field %.64s does not agree with the rest of its entry", path)}
		}
	}
	for path, values := range got {
		if want[path] == nil && (len(values) > 1 || !isHarmless(path, values[0], d)) {
			f = worse(f, flaw{Added, fmt.Sprintf("they have the field %.64q, which the node did not send; prove a copy without it", path)})
		}
	}
	return f
}

// fields has values under the name by which a store finds them, which is the same for a nested and a dotted
// one. So a name may have several.
type fields map[string][]documents.Tree

func (all fields) with(prefix string, object documents.Tree) fields {
	for value := range object.Each {
		if path := prefix + string(value.Name()); value.Is('{') && len(value) > 1 {
			all.with(path+".", value)
		} else {
			all[path] = append(all[path], value)
			slices.SortFunc(all[path], func(a, b documents.Tree) int { return bytes.Compare(a.Name(), b.Name()) })
		}
	}
	return all
}

// isEmpty is true of a field that a flat store leaves out. An empty value beside another may be shown in its place.
func isEmpty(_ string, values []documents.Tree) bool {
	return !slices.ContainsFunc(values, func(value documents.Tree) bool {
		return !slices.Contains([]string{`""`, "null", "{}"}, string(value.JSON()))
	})
}

func isRoundedTime(got, want documents.Tree) bool {
	at, isTime := got.Time()
	exact, wasTime := want.Time()
	return isTime && wasTime && documents.IsRounding(at, exact)
}

// isHarmless is true of the few additions that can carry no text: an urgent copy's mark, and what stores and shippers stamp.
func isHarmless(path string, value documents.Tree, d *documents.Document) bool {
	at, isTime := value.Time()
	switch path {
	case "ahead", "auditfwd.ahead":
		return value.IsTrue()
	case "event.ingested":
		return isTime
	case "@timestamp":
		return isTime && documents.IsRounding(at, d.Timestamp)
	}
	return path == "@version" && string(value.Text()) == "1"
}
