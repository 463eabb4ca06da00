package relay

import (
	"bytes"
	"encoding/binary"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/internal/quote"
)

// The flags that begin an entry's head. Each says that something is not as the decoder would assume.
const (
	flagContext   = 1 << iota // it differs from that of the entry before
	flagSeq                   // it does not follow the one before
	flagObserved              // it differs from that of the entry before
	flagTimestamp             // it is not the one in raw, or else observed
	allFlags      = 1<<iota - 1
)

// columns is a frame before compression. Each column compresses best apart from the others.
type columns struct{ ids, numbers, heads, texts []byte }

// preceding is what an entry takes from the ones before it in its frame.
type preceding struct {
	seq      uint64
	observed time.Time
	stage    int64
	stamp    stamp
	requests []request
}

// splitter turns the records of one frame into columns.
type splitter struct {
	columns
	preceding
	// thorough spends time to find the values that a kernel event's fields repeat.
	thorough        bool
	context         []byte
	contexts, kinds table
	requestOf       map[[16]byte]int
	// size is what the entries take once they are decoded.
	size int

	values           [][]byte
	scratch, decoded []byte
}

// table numbers the values that a frame has had, from 1.
type table map[string]uint64

// appendRef appends a value's number, or 0 and the value if it is new.
func (t table) appendRef(dst, value []byte) []byte {
	if number, known := t[string(value)]; known {
		return binary.AppendUvarint(dst, number)
	}
	t[string(value)] = uint64(len(t) + 1)
	return appendField(append(dst, 0), value)
}

func (s *splitter) begin(name string, thorough bool) {
	clear(s.requestOf)
	if s.requestOf == nil {
		s.requestOf = map[[16]byte]int{}
	}
	*s = splitter{
		columns:   columns{s.ids[:0], s.numbers[:0], appendField(s.heads[:0], name), s.texts[:0]},
		preceding: preceding{observed: epoch, requests: s.requests[:0]},
		thorough:  thorough, contexts: table{}, kinds: table{}, requestOf: s.requestOf, scratch: s.scratch,
	}
}

func (s *splitter) add(r *record) {
	timestamp, isKernel := s.addRaw(r)
	isKube := r.context[0]&markDetailInRaw != 0 && len(r.raw) <= quote.MaxSize
	switch {
	case isKube:
		s.addQuoted(r.subject, opSubject, quote.Subject, r.raw)
		s.addQuoted(r.object, opObject, quote.Object, r.raw)
		s.addText(r.detail)
	case isKernel && s.thorough && len(r.raw) <= quote.MaxSize:
		s.values = appendValues(s.values[:0], r.raw)
		s.addWithValues(r.subject)
		s.addWithValues(r.object)
		s.addWithValues(r.detail)
	default:
		s.addText(r.subject)
		s.addText(r.object)
		s.addText(r.detail)
	}
	for derived := (fields{rest: r.derived}); len(derived.rest) > 0; {
		text := derived.field()
		s.addText(text)
		s.size += len(text)
	}
	s.addHead(r, timestamp)
	s.size += len(r.context) + len(r.kind) + len(r.raw) + len(r.subject) + len(r.object) + len(r.detail)
}

func (s *splitter) addHead(r *record, assumed time.Time) {
	flags := len(s.heads)
	s.heads = s.kinds.appendRef(append(s.heads, 0), r.kind)
	if !bytes.Equal(r.context, s.context) {
		s.heads[flags] |= flagContext
		s.heads, s.context = s.contexts.appendRef(s.heads, r.context), r.context
	}
	if r.seq != s.seq+1 {
		s.heads[flags] |= flagSeq
		s.numbers = binary.AppendVarint(s.numbers, int64(r.seq-s.seq))
	}
	if s.seq = r.seq; r.seq == 0 {
		s.heads = appendField(s.heads, r.ownID)
	}
	if !r.observed.Equal(s.observed) {
		s.heads[flags] |= flagObserved
		s.numbers, s.observed = appendTime(s.numbers, r.observed, s.observed), r.observed
	}
	if !r.timestamp.Equal(assumed) {
		s.heads[flags] |= flagTimestamp
		s.numbers = appendTime(s.numbers, r.timestamp, assumed)
	}
}

func (s *splitter) operator(op byte) { s.texts = append(s.texts, 0, op) }

func (s *splitter) literal(text []byte) {
	for {
		nul := bytes.IndexByte(text, 0)
		if nul < 0 {
			s.texts = append(s.texts, text...)
			return
		}
		s.texts, text = append(s.texts, text[:nul]...), text[nul+1:]
		s.operator(opNUL)
	}
}

func (s *splitter) addText(text []byte) {
	s.literal(text)
	s.operator(opEnd)
}

func (s *splitter) addQuoted(text []byte, op byte, guess func(dst, raw []byte) []byte, raw []byte) {
	if s.scratch = guess(s.scratch[:0], raw); bytes.Equal(s.scratch, text) {
		s.operator(op)
		text = nil
	}
	s.addText(text)
}

// addRaw returns the timestamp that the decoder will assume.
func (s *splitter) addRaw(r *record) (timestamp time.Time, isKernel bool) {
	if r.context[0]&markDetailInRaw != 0 {
		if s.addKubernetes(r.raw) {
			return time.UnixMicro(s.stage), false
		}
	} else if s.addKernel(r.raw) {
		return s.stamp.time(), true
	}
	return r.observed, false
}

// addKubernetes reports whether it found the event's times.
func (s *splitter) addKubernetes(raw []byte) (timed bool) {
	var of *request
	isOld := false
	if _, rest, found := bytes.Cut(raw[:min(len(raw), 256)], []byte(`ID":"`)); found {
		if id, ok := parseUUID(rest); ok {
			at := min(len(raw), 256) - len(rest)
			s.literal(raw[:at])
			of, isOld = s.addID(id)
			raw = raw[at+uuidSize:]
		}
	}
	// The search is for a part with a rare first letter.
	const before = len(`","stage`)
	from := max(0, len(raw)-4096)
	for {
		found := bytes.Index(raw[from:], []byte(betweenTimes[before:]))
		if found < 0 {
			s.addText(raw)
			return false
		}
		at := from + found - before - microsSize
		if from += found + 1; at >= 0 && at+timesSize <= len(raw) && s.addTimes(raw[:at], raw[at:at+timesSize], of, isOld) {
			s.addText(raw[at+timesSize:])
			return true
		}
	}
}

func (s *splitter) addID(id [16]byte) (of *request, isOld bool) {
	i, isOld := s.requestOf[id]
	if isOld {
		s.operator(opOldID)
		s.numbers = binary.AppendUvarint(s.numbers, uint64(len(s.requests)-1-i))
	} else {
		i = len(s.requests)
		s.operator(opNewID)
		s.ids = append(s.ids, id[:]...)
		s.requests, s.requestOf[id] = append(s.requests, request{id: id}), i
	}
	return &s.requests[i], isOld
}

// addTimes adds the text before the times, and the times, unless they are in another form.
func (s *splitter) addTimes(before, times []byte, of *request, isOld bool) bool {
	if !bytes.HasPrefix(times[microsSize:], []byte(betweenTimes)) {
		return false
	}
	received, firstOK := parseMicros(times[:microsSize])
	stage, secondOK := parseMicros(times[timesSize-microsSize:])
	if !firstOK || !secondOK {
		return false
	}
	s.literal(before)
	s.operator(opTimes)
	base := stage
	if isOld {
		base = of.received
	}
	s.numbers = binary.AppendVarint(binary.AppendVarint(s.numbers, stage-s.stage), base-received)
	if s.stage = stage; of != nil {
		of.received = received
	}
	return true
}

// addKernel reports whether it found a stamp.
func (s *splitter) addKernel(raw []byte) bool {
	const opening = "audit("
	_, rest, _ := bytes.Cut(raw[:min(len(raw), 512)], []byte(opening))
	text, _, _ := bytes.Cut(rest, []byte(")"))
	found, ok := parseStamp(text)
	if !ok {
		s.addText(raw)
		return false
	}
	s.numbers = binary.AppendVarint(s.numbers, int64(found.millis-s.stamp.millis))
	s.numbers = binary.AppendVarint(s.numbers, int64(found.serial-s.stamp.serial))
	s.stamp = found
	s.scratch = append(append(s.scratch[:0], '('), text...)
	for op := byte(opStamp); ; op = opAgain {
		at := bytes.Index(raw, s.scratch)
		if at < 0 {
			s.addText(raw)
			return true
		}
		s.literal(raw[:at+1])
		s.operator(op)
		raw = raw[at+len(s.scratch):]
	}
}

// addWithValues adds JSON in which numbers and strings that repeat a value of raw are operators. The
// rest is then the same for all events of one form.
func (s *splitter) addWithValues(json []byte) {
	for len(json) > 0 {
		end := 1
		switch c := json[0]; {
		case c == '"':
			end = 2 + bytes.IndexByte(json[1:], '"')
			if end == 1 || end < len(json) && json[end] == ':' {
				s.literal(json[:end])
				break
			}
			s.texts = append(s.texts, '"')
			s.addPath(json[1 : end-1])
			s.texts = append(s.texts, '"')
		case c >= '0' && c <= '9':
			for end < len(json) && json[end] >= '0' && json[end] <= '9' {
				end++
			}
			if s.scratch = strconv.AppendUint(s.scratch[:0], s.stamp.serial, 10); bytes.Equal(s.scratch, json[:end]) {
				s.operator(opSerial)
			} else if !s.addValue(json[:end]) {
				s.literal(json[:end])
			}
		default:
			s.literal(json[:end])
		}
		json = json[end:]
	}
	s.operator(opEnd)
}

// addPath adds text that may be a value, an encoded one, or a directory and a name that are.
func (s *splitter) addPath(text []byte) {
	const deepest = 16
	if s.addValue(text) {
		return
	}
	for i, value := range s.values {
		if len(value) == 2*len(text) && len(text) > 2 {
			var ok bool
			if s.decoded, ok = appendHexValue(s.decoded[:0], value); ok && bytes.Equal(s.decoded, text) {
				s.texts = append(s.texts, 0, opHexValue, byte(i))
				return
			}
		}
	}
	for name, depth := text, 0; depth < deepest; depth++ {
		var found bool
		if _, name, found = bytes.Cut(name, []byte("/")); !found {
			break
		}
		if s.indexOf(name) >= 0 {
			if dir := text[:len(text)-len(name)-1]; !s.addValue(dir) {
				s.literal(dir)
			}
			s.texts = append(s.texts, '/')
			s.addValue(name)
			return
		}
	}
	s.literal(text)
}

func (s *splitter) addValue(text []byte) bool {
	i := s.indexOf(text)
	if i >= 0 {
		s.texts = append(s.texts, 0, opValue, byte(i))
	}
	return i >= 0
}

// indexOf leaves out values of one byte, which many fields have by chance.
func (s *splitter) indexOf(text []byte) int {
	if len(text) > 1 {
		for i, value := range s.values {
			if bytes.Equal(value, text) {
				return i
			}
		}
	}
	return -1
}
