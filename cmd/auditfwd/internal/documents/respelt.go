package documents

import (
	"bytes"
	"encoding/json"
	"math"
	"regexp"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// mayBeRespelt finds a time or a long number.
var mayBeRespelt = regexp.MustCompile(`\dT\d|\d{10}|\d[eE]`)

// spellings are an entry's subject, object and detail.
type spellings struct {
	subject, object, detail []byte
	// isRounded means that the store's document has less precise values than these.
	isRounded bool
}

// IsRounded reports whether a store has rounded a number or a time that an application gave.
func (d *Document) IsRounded() bool { return d.asSent().isRounded }

// asSent returns the members of a document in the full schema. An application's times and numbers are signed
// as they were spelt, and raw still has that spelling, so it is put back wherever a store has changed it.
func (d *Document) asSent() *spellings {
	if d.sent.subject != nil {
		return &d.sent
	}
	s := &d.sent
	s.subject, s.object, s.detail = d.own.subject.JSON(), d.own.object.JSON(), d.own.detail.JSON()
	isApplications := !d.IsOwn() && string(d.Source) != entry.SourceK8s && string(d.Source) != entry.SourceAuditd
	if d.ECS || !isApplications || d.own.sealed == nil || !slices.ContainsFunc([][]byte{s.subject, s.object, s.detail}, mayBeRespelt.Match) {
		return s
	}
	// This reads raw as the source did, which matters where names are repeated.
	var sent struct{ Subject, Object, Detail json.RawMessage }
	if json.Unmarshal(d.Raw(), &sent) == nil {
		subject := decode(sent.Subject)
		if name, isName := subject.(string); isName {
			subject = map[string]any{"username": name}
		}
		s.restore(&s.subject, subject)
		s.restore(&s.object, decode(sent.Object))
		s.restore(&s.detail, map[string]any{"context": decode(sent.Detail)})
	}
	return s
}

// decode returns nil for what is not JSON.
func decode(text []byte) (value any) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&value)
	return value
}

func (s *spellings) restore(text *[]byte, sent any) {
	if got := decode(*text); got != nil {
		*text, _ = json.Marshal(s.restored(got, sent)) // it was JSON
	}
}

// restored returns got, with each value that a store may have made from sent's in that place replaced by it.
func (s *spellings) restored(got, sent any) any {
	switch got := got.(type) {
	case map[string]any:
		members, _ := sent.(map[string]any)
		for name, value := range got {
			got[name] = s.restored(value, members[name])
		}
	case []any:
		elements, _ := sent.([]any)
		for i := range min(len(got), len(elements)) {
			got[i] = s.restored(got[i], elements[i])
		}
	case string:
		text, _ := sent.(string)
		at, isTime := parseTime([]byte(got))
		if exact, wasTime := parseTime([]byte(text)); isTime && wasTime && IsRounding(at, exact) {
			s.isRounded = s.isRounded || !at.Equal(exact)
			return sent
		}
	case json.Number:
		exact, _ := sent.(json.Number)
		a, _ := got.Float64()
		b, err := exact.Float64()
		// A small whole number may be a uid that the source put in the place of the sender's.
		if isLong := math.Abs(a) >= MaxSeq || a != math.Trunc(a); err == nil && a == b && isLong {
			s.isRounded = s.isRounded || !IsSpellingOf([]byte(got), []byte(exact))
			return sent
		}
	}
	return got
}

// IsRounding reports whether got is want, to the precision of some store.
func IsRounding(got, want time.Time) bool {
	return slices.ContainsFunc([]time.Duration{0, time.Microsecond, time.Millisecond, time.Second}, func(unit time.Duration) bool {
		return got.Equal(want.Truncate(unit)) || got.Equal(want.Round(unit))
	})
}

// IsSpellingOf reports whether text is some spelling of the JSON value want.
func IsSpellingOf(text, want []byte) bool {
	a, err := new(Parser).Parse(text)
	b, _ := new(Parser).Parse(want)
	return err == nil && len(a.JSON()) == len(text) && a.Hash() == b.Hash()
}
