package proof

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/documents"
	"github.com/auditfwd/auditfwd/spool/entry"
)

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
	want, got := fields{}.with("", expected, d.Flat), fields{}.with("", stored, d.Flat)
	for _, path := range slices.Sorted(maps.Keys(want)) {
		if !slices.EqualFunc(got[path], want[path], isSame) {
			f = worse(f, difference(path, got[path], want[path]))
		}
	}
	for path, values := range got {
		if want[path] == nil && (len(values) > 1 || !isHarmless(path, values[0], d)) {
			f = worse(f, flaw{added, fmt.Sprintf("they have the field %.64q, which the node did not send; prove a copy without it", path)})
		}
	}
	return f
}

// fields has values under the name by which a store finds them, which is the same for a nested and a dotted
// one. So a name may have several. A flat store has no empty values, and none but strings.
type fields map[string][]field

type field struct {
	documents.Tree
	isFlat bool
}

func (all fields) with(prefix string, object documents.Tree, isFlat bool) fields {
	for value := range object.Each {
		switch path := prefix + string(value.Name()); {
		case value.Is('{') && len(value) > 1:
			all.with(path+".", value, isFlat)
		case !isFlat || !slices.Contains([]string{`""`, "null", "{}"}, string(value.JSON())):
			all[path] = append(all[path], field{value, isFlat})
			slices.SortFunc(all[path], func(a, b field) int { return bytes.Compare(a.Name(), b.Name()) })
		}
	}
	return all
}

func isSame(got, want field) bool {
	return got.Hash() == want.Hash() || got.isFlat && !want.Is('"') && documents.IsSpellingOf(got.Text(), want.JSON())
}

func difference(path string, got, want []field) flaw {
	isRounded := slices.EqualFunc(got, want, func(got, want field) bool {
		at, isTime := got.Time()
		exact, wasTime := want.Time()
		return isTime && wasTime && documents.IsRounding(at, exact)
	})
	if isRounded {
		return flaw{standing: imprecise}
	}
	return flaw{altered, fmt.Sprintf("the field %.64s does not agree with the rest of its entry", path)}
}

// isHarmless is true of the few additions that can carry no text: an urgent copy's mark, and what stores and shippers stamp.
func isHarmless(path string, value field, d *documents.Document) bool {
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
