package auditrecord

import "bytes"

// maxSeconds keeps a stamp within the years that an entry can hold.
const maxSeconds = 253402300799

// stamp is what the records of one event share, with their node.
type stamp struct {
	millis int64
	serial uint64
}

// header is the start of a record: [node=NODE ]type=TYPE msg=audit(SECONDS.MILLIS:SERIAL):
type header struct {
	node, typ []byte
	stamp     stamp
	size      int
}

// parseHeader reads by position alone, so nothing later in the line can change its result.
func parseHeader(line []byte) (h header, ok bool) {
	rest := line
	if after, found := cutPrefix(rest, "node="); found {
		h.node, rest = cutByte(after, ' ')
	}
	if rest, ok = cutPrefix(rest, "type="); !ok {
		return h, false
	}
	h.typ, rest = cutByte(rest, ' ')
	if rest, ok = cutPrefix(rest, "msg=audit("); !ok || len(h.typ) == 0 {
		return h, false
	}
	seconds, rest, okSeconds := cutNumber(rest, '.')
	millis, rest, okMillis := cutNumber(rest, ':')
	serial, rest, okSerial := cutNumber(rest, ')')
	if !okSeconds || !okMillis || !okSerial || seconds > maxSeconds || millis > 999 {
		return h, false
	}
	rest, _ = cutPrefix(rest, ":") // Old versions of auditd leave it out of DAEMON_CONFIG.
	h.stamp = stamp{millis: int64(seconds*1000 + millis), serial: serial}
	h.size = len(line) - len(rest)
	return h, true
}

// value is the text after a field's equals sign, with any quotes. It is nil if the field is absent.
type value []byte

// fields is text of the form key=value key="value", among which there may be bare words.
type fields []byte

// next returns the next field. A bare word is a key with a nil value.
func (f *fields) next() (key []byte, v value) {
	text := *f
	start := 0
	for start < len(text) && text[start] == ' ' {
		start++
	}
	end := start
	for end < len(text) && text[end] != '=' && text[end] != ' ' {
		end++
	}
	key = text[start:end]
	if end == len(text) || text[end] == ' ' {
		*f = text[end:]
		return key, nil
	}
	text = text[end+1:]
	end = 0
	if len(text) > 0 && text[0] == '"' {
		// A backslash escapes nothing: text with a quote in it is written in hex.
		end = bytes.IndexByte(text[1:], '"') + 1
	}
	for end < len(text) && text[end] != ' ' {
		end++
	}
	*f = text[end:]
	return key, value(text[:end])
}

// words takes the bare words that come before the next field.
func (f *fields) words() []byte {
	start := *f
	for rest := *f; len(rest) > 0; *f = rest {
		if _, v := rest.next(); v != nil {
			break
		}
	}
	return bytes.Trim(start[:len(start)-len(*f)], " :")
}

func (v value) quoted() bool { return len(v) > 0 && v[0] == '"' }

// quotedSize is the length of the value's quoted start, or 0.
func (v value) quotedSize() int {
	if !v.quoted() {
		return 0
	}
	return bytes.IndexByte(v[1:], '"') + 2
}

// known reports whether the field says anything.
func (v value) known() bool {
	switch string(v) {
	case "", "?", "(null)", "(none)", "?,":
		return false
	}
	return true
}

// plain returns a value that is never written in hex, without quotes.
func (v value) plain() []byte {
	v, _ = cutPrefix(v, `"`)
	if len(v) > 0 && v[len(v)-1] == '"' {
		return v[:len(v)-1]
	}
	return v
}

// appendText appends a value that is either quoted or in hex. One that is neither is kept as it is.
func (v value) appendText(dst []byte) []byte {
	text := v.plain()
	if v.quoted() || len(text)%2 != 0 {
		return append(dst, text...)
	}
	start := len(dst)
	for i := 0; i < len(text); i += 2 {
		high, low := upperHex[text[i]], upperHex[text[i+1]]
		if high|low > 15 {
			return append(dst[:start], text...)
		}
		dst = append(dst, high<<4|low)
	}
	return dst
}

var upperHex = func() (digits [256]byte) {
	for i := range digits {
		digits[i] = byte(bytes.IndexByte([]byte("0123456789ABCDEF"), byte(i)))
	}
	return digits
}()

// number reads an unsigned number in a base up to 16.
func (v value) number(base uint64) (n uint64, ok bool) {
	const longest = 20 // digits of a 64-bit decimal
	if len(v) == 0 || len(v) > longest {
		return 0, false
	}
	for _, c := range v {
		if c >= 'a' {
			c -= 'a' - 'A'
		}
		digit := uint64(upperHex[c])
		if digit >= base || n>>59 != 0 && n > (1<<64-1-digit)/base {
			return 0, false
		}
		n = n*base + digit
	}
	return n, true
}

// id reads a user, group, process or session number. It is -1 if unknown or unset.
func (v value) id() int64 {
	const unset = 1<<32 - 1
	if n, ok := v.number(10); ok && n < unset {
		return int64(n)
	}
	return -1
}

// setOnce keeps the first of several fields with one key, and reports whether that equals this one.
func (v *value) setOnce(to value) bool {
	if *v == nil {
		*v = to
		return true
	}
	return bytes.Equal(*v, to)
}

func replaceByte(text []byte, from, to byte) {
	for i, c := range text {
		if c == from {
			text[i] = to
		}
	}
}

func cutPrefix(text []byte, prefix string) (rest []byte, found bool) {
	if len(text) >= len(prefix) && string(text[:len(prefix)]) == prefix {
		return text[len(prefix):], true
	}
	return text, false
}

func cutByte(text []byte, separator byte) (before, after []byte) {
	if i := bytes.IndexByte(text, separator); i >= 0 {
		return text[:i], text[i+1:]
	}
	return text, nil
}

// cutNumber reads a decimal number and the byte that must end it.
func cutNumber(text []byte, end byte) (n uint64, rest []byte, ok bool) {
	const longest = 18 // cannot overflow
	i := 0
	for ; i < len(text) && i < longest && text[i]-'0' <= 9; i++ {
		n = n*10 + uint64(text[i]-'0')
	}
	if i == 0 || i == len(text) || text[i] != end {
		return 0, nil, false
	}
	return n, text[i+1:], true
}
