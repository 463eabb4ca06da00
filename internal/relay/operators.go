package relay

import (
	"bytes"
	"encoding/hex"
	"strconv"
	"time"
)

// In the column of texts, a NUL is followed by one of these operators.
const (
	opNUL      = iota // a NUL itself
	opEnd             // ends a text
	opNewID           // a UUID, from the column of ids
	opOldID           // the UUID that came a number of new ones ago
	opTimes           // a Kubernetes event's two times
	opStamp           // a kernel event's time and serial, from two numbers
	opAgain           // that stamp again
	opSerial          // its serial
	opSubject         // quote.Subject of raw
	opObject          // quote.Object of raw
	opValue           // the value of raw whose index follows
	opHexValue        // the same, decoded
)

const (
	uuidSize   = 36
	microsSize = len("2006-01-02T15:04:05.000000Z")
	// betweenTimes is how the API server joins requestReceivedTimestamp and stageTimestamp.
	betweenTimes = `","stageTimestamp":"`
	timesSize    = 2*microsSize + len(betweenTimes)
	// maxValues bounds the values of raw that an operator can name.
	maxValues = 255
)

// request is one auditID of a frame, and when its request was received, in microseconds.
type request struct {
	id       [16]byte
	received int64
}

// stamp is what names a kernel event.
type stamp struct{ millis, serial uint64 }

func appendUUID(dst []byte, id *[16]byte) []byte {
	start := 0
	for _, end := range [...]int{4, 6, 8, 10} {
		dst = append(hex.AppendEncode(dst, id[start:end]), '-')
		start = end
	}
	return hex.AppendEncode(dst, id[start:])
}

// parseUUID reads what appendUUID writes from the start of text, and nothing else.
func parseUUID(text []byte) (id [16]byte, ok bool) {
	if len(text) < uuidSize {
		return id, false
	}
	var buffer [uuidSize]byte
	digits := buffer[:0]
	for _, part := range [...][]byte{text[:8], text[9:13], text[14:18], text[19:23], text[24:uuidSize]} {
		digits = append(digits, part...)
	}
	_, err := hex.Decode(id[:], digits)
	return id, err == nil && bytes.Equal(appendUUID(buffer[:0], &id), text[:uuidSize])
}

// clock writes and reads the API server's times. It keeps the text of the latest second, which many events share.
type clock struct {
	second int64
	text   []byte
}

func (c *clock) append(dst []byte, micros int64) []byte {
	t := time.UnixMicro(micros)
	if c.text == nil || t.Unix() != c.second {
		c.second, c.text = t.Unix(), t.UTC().AppendFormat(c.text[:0], "2006-01-02T15:04:05")
	}
	dst = append(dst, c.text...)
	point := len(dst)
	dst = strconv.AppendInt(dst, int64(1e6+t.Nanosecond()/1e3), 10)
	dst[point] = '.' // over the 1 that kept the zeros
	return append(dst, 'Z')
}

// parse reads what append writes, and nothing else. The text has microsSize bytes.
func (c *clock) parse(text []byte) (micros int64, ok bool) {
	const point = len("2006-01-02T15:04:05")
	second := c.second
	if !bytes.Equal(text[:point], c.text) {
		var t time.Time
		if t.UnmarshalText(text) != nil {
			return 0, false
		}
		second = t.Unix()
	}
	for _, digit := range text[point+1 : microsSize-1] {
		micros = micros*10 + int64(digit-'0')
	}
	micros += second * 1e6
	var buffer [2 * microsSize]byte
	return micros, bytes.Equal(c.append(buffer[:0], micros), text)
}

func (s stamp) appendTo(dst []byte) []byte {
	dst = strconv.AppendUint(dst, s.millis/1000, 10)
	point := len(dst)
	dst = strconv.AppendUint(dst, 1000+s.millis%1000, 10)
	dst[point] = '.'
	return strconv.AppendUint(append(dst, ':'), s.serial, 10)
}

func (s stamp) time() time.Time { return time.UnixMilli(int64(s.millis)).UTC() }

// parseStamp reads what appendTo writes, and nothing else.
func parseStamp(text []byte) (s stamp, ok bool) {
	number := &s.millis
	for _, c := range text {
		if c == ':' {
			number = &s.serial
		} else if c != '.' {
			*number = *number*10 + uint64(c-'0')
		}
	}
	var buffer [48]byte
	return s, bytes.Equal(s.appendTo(buffer[:0]), text)
}

// appendValues appends the first values of raw's key=value pairs. A value starts after each = that is
// not in the value before, and after a double quote there. It ends before a quote, a space or a control character.
func appendValues(values [][]byte, raw []byte) [][]byte {
	for len(values) < maxValues {
		start := bytes.IndexByte(raw, '=') + 1
		if start == 0 {
			break
		}
		if start < len(raw) && raw[start] == '"' {
			start++
		}
		end := start
		for end < len(raw) && raw[end] > ' ' && raw[end] != '"' && raw[end] != '\'' {
			end++
		}
		values, raw = append(values, raw[start:end]), raw[end:]
	}
	return values
}

// appendHexValue decodes a value, with a space for each NUL, as in a process's title.
func appendHexValue(dst, value []byte) (_ []byte, ok bool) {
	start := len(dst)
	dst, err := hex.AppendDecode(dst, value)
	for i := start; i < len(dst); i++ {
		if dst[i] == 0 {
			dst[i] = ' '
		}
	}
	return dst, err == nil
}
