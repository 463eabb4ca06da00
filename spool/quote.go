package spool

import "bytes"

// A Kubernetes event's subject and object nearly always quote its raw, and storing them again would
// cost a seventh of the spool. A record leaves out either only where the function here gives the
// very same bytes. So these need not understand JSON, but they are part of the format: what they
// return must never change.

// maxQuoted is the size of a raw beside which the saving is nothing.
const maxQuoted = 64 << 10

func quoteSubject(dst, raw []byte) []byte {
	name, rest := between(raw, `"username":"`, '"')
	dst = append(append(append(dst, `{"username":"`...), name...), '"')
	if groups, _ := between(rest, `"groups":[`, ']'); len(groups) > 0 {
		dst = append(append(append(dst, `,"groups":[`...), groups...), ']')
	}
	return append(dst, '}')
}

func quoteObject(dst, raw []byte) []byte {
	ref, _ := between(raw, `Ref":{`, '}')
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
	_, text, _ = bytes.Cut(text, []byte(start))
	inside, rest, _ = bytes.Cut(text, []byte{end})
	return inside, rest
}
