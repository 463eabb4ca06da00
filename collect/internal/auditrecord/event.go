package auditrecord

import "time"

type identity struct {
	node string
	stamp
	// host is what a logger called the machine, if the records name no node.
	host string
}

// record locates one record in its event's text.
type record struct {
	typ        *recordType
	start, end int // of what follows the header
}

// phase is how near an event is to being handed over. Saved state holds these numbers.
type phase uint8

const (
	// gathering has shown no sign of its end.
	gathering phase = iota
	// lingering is probably whole, but takes any records that come at once.
	lingering
	// ended waits only for the lingering events ahead of it.
	ended
)

type event struct {
	identity
	text    []byte // the records, joined by newlines
	records []record
	dropped int  // bytes that did not fit
	hasCall bool // a SYSCALL record has come
	phase   phase
	number  uint64
	// deadline is zero from the arrival of a record to the next call of Expire.
	deadline time.Time
}

func (e *event) first() *recordType { return e.records[0].typ }

func (e *event) body(r record) body { return splitBody(e.text[r.start:r.end], r.typ) }

// reversed reports whether the records are last first, as ausearch prints them.
func (e *event) reversed() bool {
	return e.first().follows && !e.records[len(e.records)-1].typ.follows
}

// typ is that of the first record that can begin an event.
func (e *event) typ() *recordType {
	for _, r := range e.records {
		if !r.typ.follows {
			return r.typ
		}
	}
	return e.first()
}

// repeatedBy reports whether a record that shares the event's stamp begins another event all the
// same, as when a log holds one twice.
func (e *event) repeatedBy(typ *recordType) bool {
	return e.phase == lingering && (typ.kind == e.first().kind || typ.author == byProgram && e.first().author == byProgram)
}
