// Package quote guesses a Kubernetes event's subject and object from its text.
//
// They nearly always quote that text, and storing them again would cost a seventh of the spool. The
// spool and the relay leave out either only where the function here gives the very same bytes. So
// these need not understand JSON, but they are part of both formats: what they return must never change.
package quote

import "bytes"

// MaxSize is the size of a text beside which the saving is nothing.
const MaxSize = 64 << 10

// Subject appends the likely subject of the event whose text is raw.
func Subject(dst, raw []byte) []byte {
	name, rest := between(raw, `"username":"`, '"')
	dst = append(append(append(dst, `{"username":"`...), name...), '"')
	if groups, _ := between(rest, `"groups":[`, ']'); len(groups) > 0 {
		dst = append(append(append(dst, `,"groups":[`...), groups...), ']')
	}
	return append(dst, '}')
}

// Object appends its likely object.
func Object(dst, raw []byte) []byte {
	_, ref, _ := bytes.Cut(raw, []byte(`Ref":{`))
	ref, _, _ = bytes.Cut(ref, []byte("}"))
	dst = append(dst, '"')
	start := len(dst)
	for _, key := range [...]string{`"namespace":"`, `"resource":"`, `"name":"`} {
		part, _ := between(ref, key, '"')
		if len(dst) > start && len(part) > 0 {
			dst = append(dst, '/')
		}
		dst = append(dst, part...)
	}
	return append(dst, '"')
}

// between returns what lies between the first start and the next end, and what follows that.
func between(text []byte, start string, end byte) (inside, rest []byte) {
	inside, rest, _ = bytes.Cut(after(text, start), []byte{end})
	return inside, rest
}

// after returns what follows the first start. It searches for the rest of start, since JSON is full of the quote that comes first.
func after(text []byte, start string) []byte {
	for from := 1; from < len(text); from++ {
		found := bytes.Index(text[from:], []byte(start[1:]))
		if found < 0 {
			break
		}
		from += found
		if text[from-1] == start[0] {
			return text[from-1+len(start):]
		}
	}
	return nil
}
