package relay

import (
	"bytes"
	"slices"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/internal/field"
	"github.com/auditfwd/auditfwd/internal/quote"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// joiner turns the columns of one frame into entries.
type joiner struct {
	ids, numbers, heads field.Reader
	// texts is the group at hand.
	texts  *field.Reader
	groups []*field.Reader
	preceding
	context  *shared[entry.Entry]
	contexts []*shared[entry.Entry]
	kinds    []*shared[entry.Labels]
	// out has the entries' texts. room is how much more they, and what they share, may take.
	out  []byte
	room int

	// These are of the entry at hand.
	raw     []byte
	values  [][]byte
	request int // its index plus 1, or 0
	isOld   bool
	inRaw   time.Time // the time that raw has, if hasTime
	hasTime bool
	// quotes counts the operators that read all of raw, which a hostile frame could repeat.
	quotes int
}

// shared is a value of a table, and its size there.
type shared[T any] struct {
	value T
	size  int
}

// readRef reads what table.appendRef wrote. It returns nil for anything else.
func readRef[T any](f *field.Reader, known *[]*shared[T], parse func([]byte) (T, bool)) *shared[T] {
	number := f.Uvarint()
	if number == 0 {
		text := f.Bytes()
		value, ok := parse(text)
		if !ok {
			return nil
		}
		*known = append(*known, &shared[T]{value, len(text)})
		number = uint64(len(*known))
	}
	if number > uint64(len(*known)) {
		return nil
	}
	return (*known)[number-1]
}

// finished reports whether the entries have taken all of each column.
func (j *joiner) finished() bool {
	hasRest := func(group *field.Reader) bool { return !group.Finished() }
	return j.ids.Finished() && j.numbers.Finished() && j.heads.Finished() && !slices.ContainsFunc(j.groups, hasRest)
}

func (j *joiner) next(e *entry.Entry) error {
	flags := j.heads.Uvarint()
	kind := readRef(&j.heads, &j.kinds, parseKind)
	if flags&flagContext != 0 {
		j.context = readRef(&j.heads, &j.contexts, parseContext)
	}
	if flags > allFlags || kind == nil || j.context == nil || flags&flagGroup != 0 && !j.enterGroup() {
		return corrupt("an entry's head is unknown")
	}
	*e = j.context.value
	labels := kind.value
	labels.Source, labels.Hostname = e.Source, e.Hostname
	e.Labels = labels
	j.room -= j.context.size + kind.size

	j.raw, j.values = nil, j.values[:0]
	j.request, j.quotes = 0, 0
	j.isOld, j.hasTime = false, false
	e.Raw = j.text()
	j.raw = e.Raw
	e.Subject = j.text()
	e.Object = j.text()
	e.Detail = j.text()
	if e.Derived != nil {
		e.Derived = &entry.Derived{Detail: j.text(), ECS: j.text(), OTLP: j.text()}
	}

	if flags&flagSeq != 0 {
		j.seq += uint64(j.numbers.Varint())
	} else {
		j.seq++
	}
	if e.Origin.Seq = j.seq; j.seq == 0 {
		e.Origin.OwnID = j.heads.Text()
	}
	if flags&flagObserved != 0 {
		j.observed = readTime(&j.numbers, j.observed)
	}
	e.ObservedAt, e.Timestamp = j.observed, j.observed
	if j.hasTime {
		e.Timestamp = j.inRaw
	}
	if flags&flagTimestamp != 0 {
		e.Timestamp = readTime(&j.numbers, e.Timestamp)
	}
	if j.room < 0 {
		return corrupt("a frame expands beyond the size that it states")
	}
	if j.ids.Bad || j.numbers.Bad || j.heads.Bad || j.texts.Bad {
		return corrupt("an entry is incomplete")
	}
	return nil
}

// text expands the next text. It stops early if that is bad, or has no room.
func (j *joiner) text() []byte {
	start := len(j.out)
	for !j.texts.Bad && len(j.out)-start <= j.room {
		rest := j.texts.Rest
		nul := bytes.IndexByte(rest, 0)
		if nul < 0 || nul+1 == len(rest) {
			j.texts.Bad = true
			break
		}
		j.out, j.texts.Rest = append(j.out, rest[:nul]...), rest[nul+2:]
		if rest[nul+1] == opEnd {
			break
		}
		if !j.expand(rest[nul+1]) {
			j.texts.Bad = true
		}
	}
	j.room -= len(j.out) - start
	return j.out[start:len(j.out):len(j.out)]
}

// expand appends what an operator stands for, and reports whether it is valid.
func (j *joiner) expand(op byte) bool {
	switch op {
	case opNUL:
		j.out = append(j.out, 0)
	case opNewID, opOldID:
		return j.expandID(op == opOldID)
	case opTimes:
		j.expandTimes()
	case opStamp:
		j.stamp.millis += uint64(j.numbers.Varint())
		j.stamp.serial += uint64(j.numbers.Varint())
		j.inRaw, j.hasTime = j.stamp.time(), true
		j.out = j.stamp.appendTo(j.out)
	case opAgain:
		j.out = j.stamp.appendTo(j.out)
	case opSerial:
		j.out = strconv.AppendUint(j.out, j.stamp.serial, 10)
	case opSubject, opObject:
		if j.quotes++; op == opSubject {
			j.out = quote.Subject(j.out, j.raw)
		} else {
			j.out = quote.Object(j.out, j.raw)
		}
		return j.quotes <= 2
	case opValue, opHexValue:
		return j.expandValue(op == opHexValue)
	default:
		return false
	}
	return true
}

func (j *joiner) expandID(isOld bool) bool {
	if j.request != 0 {
		return false // an entry has one at most
	}
	var back uint64
	if isOld {
		back = j.numbers.Uvarint()
	} else if id := j.ids.Take(16); id != nil {
		j.requests = append(j.requests, request{id: [16]byte(id)})
	}
	if back >= uint64(len(j.requests)) {
		return false
	}
	j.request, j.isOld = len(j.requests)-int(back), isOld
	j.out = appendUUID(j.out, &j.requests[j.request-1].id)
	return true
}

func (j *joiner) expandTimes() {
	j.stage += j.numbers.Varint()
	base := j.stage
	if j.isOld {
		base = j.requests[j.request-1].received
	}
	received := base - j.numbers.Varint()
	if j.request != 0 {
		j.requests[j.request-1].received = received
	}
	j.inRaw, j.hasTime = time.UnixMicro(j.stage).UTC(), true
	j.out = j.clock.append(j.out, received)
	j.out = append(j.out, betweenTimes...)
	j.out = j.clock.append(j.out, j.stage)
}

func (j *joiner) expandValue(isHex bool) (ok bool) {
	if len(j.values) == 0 {
		j.values = appendValues(j.values, j.raw)
	}
	index := j.texts.Take(1)
	if index == nil || int(index[0]) >= len(j.values) {
		return false
	}
	if isHex {
		j.out, ok = appendHexValue(j.out, j.values[index[0]])
		return ok
	}
	j.out = append(j.out, j.values[index[0]]...)
	return true
}
