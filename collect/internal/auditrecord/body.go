package auditrecord

import "bytes"

// enrichment starts the names that auditd appends in its ENRICHED format.
const enrichment = 0x1d

// separators are enrichment as syslog daemons, pagers and shippers pass it on. They may also drop it.
var separators = []string{"\x1d", " ", "#035", `\035`, `\x1d`, `\x1D`, `\u001d`, `\u001D`, "^]", "<0x1d>", "\uFFFD"}

// firstNames are the keys with which auditd's names can begin, each before any that is its suffix.
var firstNames = []string{
	"ARCH", "SYSCALL", "SADDR", "URING_OP", "OLD-AUID", "OAUID", "SAUID", "AUID", "FSUID", "OUID", "IUID", "UID", "OGID", "GID", "ID",
}

// body is a record after its header, in the parts that have different authors.
type body struct {
	// kernel is written by the kernel, which encodes whatever a user chose.
	kernel fields
	// message is the inside of msg='…'. Its sender chose every byte.
	message fields
	// names is auditd's enrichment.
	names fields
	// cut says that the message's end is missing, and with it the result.
	cut bool
}

func splitBody(text []byte, typ *recordType) (b body) {
	const opening = " msg='"
	text = bytes.TrimRight(text, " \r")
	// Few records have a quote, and looking for one byte is the faster search.
	if bytes.IndexByte(text, '\'') >= 0 && (typ.author != byKernel || typ.meaning.loose == "") {
		if start := bytes.Index(text, []byte(opening)); start >= 0 && bytes.IndexByte(text[:start], enrichment) < 0 {
			b = splitMessage(text[start+len(opening):])
			b.kernel = text[:start]
			// If another message was appended to this one after a tear, the result at the end is the other's.
			_, appended, _ := bytes.Cut(text, []byte(" msg=audit("))
			b.cut = b.cut || bytes.Contains(appended, []byte(opening))
			return b
		}
	}
	if b.kernel, b.names = cutByte(text, enrichment); b.names == nil && mayEndWithName(text) {
		b.kernel, b.names = cutNames(text)
	}
	return b
}

// mayEndWithName spares most records that have no names the search for them.
func mayEndWithName(text []byte) bool {
	last := bytes.LastIndexByte(text, '=')
	return last > 0 && isUpper(text[last-1]) || bytes.HasSuffix(text, []byte("}"))
}

// cutNames finds the names of a kernel's record whose separator was changed. Their keys are in
// upper case, and none of the kernel's comes after them. Quoted text is not searched.
func cutNames(text []byte) (kernel, names []byte) {
	start := -1
	for rest := fields(text); len(rest) > 0; {
		from := len(text) - len(rest)
		key, v := rest.next()
		if v == nil || start >= 0 && isName(key) {
			continue
		}
		end := len(text) - len(rest)
		equals := end - len(v) - 1
		if !isName(key) {
			// The first name may be joined to this field's value.
			from, equals = equals+1+v.quotedSize(), -1
			if i := bytes.IndexByte(text[from:end], '='); i >= 0 {
				equals = from + i
			}
		}
		if start = -1; equals >= 0 {
			if name, ok := firstSuffix(text[from:equals], firstNames); ok {
				if start = equals - len(name); name == "SADDR" {
					break // Its value has fields of its own.
				}
			}
		}
	}
	if start < 0 {
		return text, nil
	}
	separator, _ := firstSuffix(text[:start], separators)
	return text[:start-len(separator)], text[start:]
}

// splitMessage takes what follows msg='. The sender may write quotes, separators and names of its
// own, but the kernel's closing quote comes after them all, and only auditd's names come after that.
func splitMessage(text []byte) body {
	if message, closed := bytes.CutSuffix(text, []byte("'")); closed {
		return body{message: message}
	}
	const mostQuotes = 8 // in the names of users
	for end, tries := len(text), 0; tries < mostQuotes; tries++ {
		if end = bytes.LastIndexByte(text[:end], '\''); end < 0 {
			break
		}
		if names, ok := onlyNames(text[end+1:]); ok {
			b := body{message: text[:end]}
			// auditd takes a separator inside the message for its own, and repeats what follows it.
			// Once separators have been changed, any name inside the message may have followed one.
			changed := text[end+1] != enrichment
			if bytes.IndexByte(b.message, enrichment) < 0 && (!changed || !bytes.Contains(b.message, []byte("ID="))) {
				b.names = names
			}
			return b
		}
	}
	return body{message: text, cut: true}
}

// onlyNames returns the names in text, if it is a separator and names.
func onlyNames(text []byte) (names fields, ok bool) {
	if names, ok = cutPrefix(text, "\x1d"); ok {
		return names, true
	}
	for _, separator := range separators {
		if names, ok = cutPrefix(text, separator); ok {
			break
		}
	}
	for rest := names; len(rest) > 0; {
		if key, _ := rest.next(); !isName(key) {
			return nil, false
		}
	}
	return names, true
}

func isUpper(c byte) bool { return c-'A' < 26 }

// isName reports whether a key is one of auditd's.
func isName(key []byte) bool {
	for _, c := range key {
		if !isUpper(c) && c != '-' && c != '_' {
			return false
		}
	}
	return len(key) > 0
}

func firstSuffix(text []byte, suffixes []string) (suffix string, found bool) {
	for _, suffix := range suffixes {
		if len(text) >= len(suffix) && string(text[len(text)-len(suffix):]) == suffix {
			return suffix, true
		}
	}
	return "", false
}
