package relay

import (
	"bytes"
	"encoding/binary"
	"strconv"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

func (b *Builder) operator(op byte) { b.texts = append(b.texts, 0, op) }

func (b *Builder) literal(text []byte) {
	for {
		nul := bytes.IndexByte(text, 0)
		if nul < 0 {
			b.texts = append(b.texts, text...)
			return
		}
		b.texts, text = append(b.texts, text[:nul]...), text[nul+1:]
		b.operator(opNUL)
	}
}

func (b *Builder) addText(text []byte) {
	b.literal(text)
	b.operator(opEnd)
}

func (b *Builder) addQuoted(text []byte, op byte, guess func(dst, raw []byte) []byte, raw []byte) {
	if b.scratch = guess(b.scratch[:0], raw); bytes.Equal(b.scratch, text) {
		b.operator(op)
		text = nil
	}
	b.addText(text)
}

// addRaw returns the timestamp that the decoder will assume.
func (b *Builder) addRaw(e *entry.Entry) (timestamp time.Time, isKernel bool) {
	if e.DetailInRaw {
		if b.addKubernetes(e.Raw) {
			return time.UnixMicro(b.stage), false
		}
	} else if b.addKernel(e.Raw) {
		return b.stamp.time(), true
	}
	return e.ObservedAt, false
}

// addKubernetes reports whether it found the event's times.
func (b *Builder) addKubernetes(raw []byte) (timed bool) {
	var of *request
	isOld := false
	if _, rest, found := bytes.Cut(raw[:min(len(raw), 256)], []byte(`ID":"`)); found {
		if id, ok := parseUUID(rest); ok {
			at := min(len(raw), 256) - len(rest)
			b.literal(raw[:at])
			of, isOld = b.addID(id)
			raw = raw[at+uuidSize:]
		}
	}
	// The search is for a part with a rare first letter.
	const before = len(`","stage`)
	from := max(0, len(raw)-4096)
	for {
		found := bytes.Index(raw[from:], []byte(betweenTimes[before:]))
		if found < 0 {
			b.addText(raw)
			return false
		}
		at := from + found - before - microsSize
		if from += found + 1; at >= 0 && at+timesSize <= len(raw) && b.addTimes(raw[:at], raw[at:at+timesSize], of, isOld) {
			b.addText(raw[at+timesSize:])
			return true
		}
	}
}

func (b *Builder) addID(id [16]byte) (of *request, isOld bool) {
	i, isOld := b.requestOf[id]
	if isOld {
		b.operator(opOldID)
		b.numbers = binary.AppendUvarint(b.numbers, uint64(len(b.requests)-1-i))
	} else {
		i = len(b.requests)
		b.operator(opNewID)
		b.ids = append(b.ids, id[:]...)
		b.requests, b.requestOf[id] = append(b.requests, request{id: id}), i
	}
	return &b.requests[i], isOld
}

// addTimes adds the text before the times, and the times, unless they are in another form.
func (b *Builder) addTimes(before, times []byte, of *request, isOld bool) bool {
	if !bytes.HasPrefix(times[microsSize:], []byte(betweenTimes)) {
		return false
	}
	received, firstOK := b.clock.parse(times[:microsSize])
	stage, secondOK := b.clock.parse(times[timesSize-microsSize:])
	if !firstOK || !secondOK {
		return false
	}
	b.literal(before)
	b.operator(opTimes)
	base := stage
	if isOld {
		base = of.received
	}
	b.numbers = binary.AppendVarint(binary.AppendVarint(b.numbers, stage-b.stage), base-received)
	if b.stage = stage; of != nil {
		of.received = received
	}
	return true
}

// addKernel reports whether it found a stamp.
func (b *Builder) addKernel(raw []byte) bool {
	const opening = "audit("
	_, rest, _ := bytes.Cut(raw[:min(len(raw), 512)], []byte(opening))
	text, _, _ := bytes.Cut(rest, []byte(")"))
	found, ok := parseStamp(text)
	if !ok {
		b.addText(raw)
		return false
	}
	b.numbers = binary.AppendVarint(b.numbers, int64(found.millis-b.stamp.millis))
	b.numbers = binary.AppendVarint(b.numbers, int64(found.serial-b.stamp.serial))
	b.stamp = found
	b.scratch = append(append(b.scratch[:0], '('), text...)
	for op := byte(opStamp); ; op = opAgain {
		at := bytes.Index(raw, b.scratch)
		if at < 0 {
			b.addText(raw)
			return true
		}
		b.literal(raw[:at+1])
		b.operator(op)
		raw = raw[at+len(b.scratch):]
	}
}

// addWithValues adds JSON in which numbers and strings that repeat a value of raw are operators. The
// rest is then the same for all events of one form.
func (b *Builder) addWithValues(json []byte) {
	for len(json) > 0 {
		end := 1
		switch c := json[0]; {
		case c == '"':
			end = 2 + bytes.IndexByte(json[1:], '"')
			if end == 1 || end < len(json) && json[end] == ':' {
				b.literal(json[:end])
				break
			}
			b.texts = append(b.texts, '"')
			b.addPath(json[1 : end-1])
			b.texts = append(b.texts, '"')
		case c >= '0' && c <= '9':
			for end < len(json) && json[end] >= '0' && json[end] <= '9' {
				end++
			}
			if b.scratch = strconv.AppendUint(b.scratch[:0], b.stamp.serial, 10); bytes.Equal(b.scratch, json[:end]) {
				b.operator(opSerial)
			} else if !b.addValue(json[:end]) {
				b.literal(json[:end])
			}
		default:
			b.literal(json[:end])
		}
		json = json[end:]
	}
	b.operator(opEnd)
}

// addPath adds text that may be a value, an encoded one, or a directory and a name that are.
func (b *Builder) addPath(text []byte) {
	const deepest = 16
	if b.addValue(text) {
		return
	}
	for i, value := range b.values {
		if len(value) == 2*len(text) && len(text) > 2 {
			var ok bool
			if b.decoded, ok = appendHexValue(b.decoded[:0], value); ok && bytes.Equal(b.decoded, text) {
				b.texts = append(b.texts, 0, opHexValue, byte(i))
				return
			}
		}
	}
	for name, depth := text, 0; depth < deepest; depth++ {
		var found bool
		if _, name, found = bytes.Cut(name, []byte("/")); !found {
			break
		}
		if b.indexOf(name) >= 0 {
			if dir := text[:len(text)-len(name)-1]; !b.addValue(dir) {
				b.literal(dir)
			}
			b.texts = append(b.texts, '/')
			b.addValue(name)
			return
		}
	}
	b.literal(text)
}

func (b *Builder) addValue(text []byte) bool {
	i := b.indexOf(text)
	if i >= 0 {
		b.texts = append(b.texts, 0, opValue, byte(i))
	}
	return i >= 0
}

// indexOf leaves out values of one byte, which many fields have by chance.
func (b *Builder) indexOf(text []byte) int {
	if len(text) > 1 {
		for i, value := range b.values {
			if bytes.Equal(value, text) {
				return i
			}
		}
	}
	return -1
}
