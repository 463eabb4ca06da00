package unwrap

import (
	"bytes"
	"regexp"
	"slices"
)

const (
	maxHeader = 4096
	// maxBesideField is how much may stand before and after a quoted field that is taken for an event.
	maxBesideField = 160
	// proseWords in a row are a sentence, and no header.
	proseWords = 3
)

type cargo uint8

const (
	carriesNothing cargo = iota
	carriesJSON
	carriesRecord
	carriesQuoted
	carriesPart // of a line of a container's output
)

// header is what loggers put before a line's own text.
type header struct {
	size, words int
	carries     cargo
	// logged is set if the header is that of a program's message, as syslog's is.
	logged bool

	source
	// tags is the size of a container runtime's stream and marks, with which the header then ends.
	tags    int
	stream  string
	partial bool
}

var (
	klogHeader   = regexp.MustCompile(`^[IWEF]\d{4} [\d:.]+ +\d+ [^ \]]+:\d+\]`)
	kernelClock  = regexp.MustCompile(`^(<\d+>)?\[( *\d+\.\d+|[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d:]+)\]`)
	timedObject  = regexp.MustCompile(`^\d[\d.]*, ?\{"`) // as Fluent Bit writes a record
	syslogHeader = regexp.MustCompile(`^<\d+>\d$`)
)

// readHeader steps over words until it meets an event, or JSON that may hold one. It gives up at a
// quote, which may be the inside of an event, and at the first word of a program's message: what a
// message goes on to say is not the logger's word.
func readHeader(line []byte, format Format) (h header) {
	var (
		timed, afterTime, inMessage bool
		// strange is set by a word that no header has, and strangeHost by one that may yet prove to be a host's name.
		strange, strangeHost bool
		host                 []byte // the last word, if it may be one
		plain, untilMessage  int
	)
	for at := skipSpace(line, 0); at < min(len(line), maxHeader); at = skipSpace(line, at) {
		rest := line[at:]
		if h.carries = cargoAt(rest, format); h.carries != carriesNothing {
			if h.size = at; h.carries == carriesQuoted && at > maxBesideField || strange || strangeHost || holdsEventText(line[:at]) {
				break
			}
			return h
		}
		if stream, partial, size := criTags(rest); afterTime && size > 0 && !strange && !holdsEventText(line[:at]) {
			return header{size: at + size, carries: carriesPart, source: h.source, tags: size, stream: stream, partial: partial}
		}
		if size := loggerHeader(rest); size > 0 {
			at, h.words, h.logged, inMessage = at+size, h.words+len(bytes.Fields(rest[:size])), true, true
			continue
		}
		word := wordAt(rest, format)
		if word == nil {
			break
		}
		if host != nil && format == Kernel { // a program's name follows a host's
			h.host = string(host)
		}
		if host = nil; afterTime && isHostName(word) {
			host = word
		}
		if untilMessage == 0 && isStranger(word, line[:at]) {
			strange, strangeHost = strange || host == nil, true
		}
		at, h.words, afterTime = at+len(word), h.words+1, hasTime(word)
		if plain++; !isPlainWord(word) {
			plain = 0
		}
		switch {
		case untilMessage > 0:
			untilMessage, plain = untilMessage-1, 0
			inMessage = untilMessage == 0
		case word[0] == '<' && syslogHeader.Match(word):
			untilMessage, h.logged = 6, true // time, host, program, process, message id and data
		case afterTime || startsTime(word):
			timed, inMessage = timed || afterTime, false
		case isLabel(word):
		case inMessage || plain == proseWords || namesAudited(word):
			return header{logged: h.logged}
		case word[len(word)-1] == ':':
			inMessage, h.logged, strangeHost = true, h.logged || timed, false
		}
	}
	return header{logged: h.logged}
}

func skipSpace(line []byte, at int) int {
	for at < len(line) {
		switch {
		case line[at] == ' ', line[at] == '\t':
			at++
		case hasPrefix(line[at:], bom): // RFC 5424 begins a message with one
			at += len(bom)
		default:
			return at
		}
	}
	return at
}

func cargoAt(text []byte, format Format) cargo {
	switch {
	case startsJSON(text):
		return carriesJSON
	case startsRecord(text, format):
		return carriesRecord
	case text[0] == '"' && (hasPrefix(text[1:], `{\"`) || hasPrefix(text[1:], `{""`) || startsRecord(text[1:], format)):
		return carriesQuoted
	}
	return carriesNothing
}

// startsJSON tells an object or an array of them from a word in brackets.
func startsJSON(text []byte) bool {
	if len(text) == 0 || text[0] != '{' && text[0] != '[' {
		return false
	}
	rest := bytes.TrimLeft(text[1:], " \t\r")
	return len(rest) == 0 || rest[0] == '"' || rest[0] == '}' || rest[0] == '{' || text[0] == '[' && rest[0] == '[' ||
		text[0] == '[' && timedObject.Match(rest[:min(len(rest), 64)]) ||
		text[0] == '{' && isDigit(rest[0]) // the stump of a torn line, and the next one's time
}

// criTags reads the stream and the tags that follow the time in a container runtime's log.
func criTags(text []byte) (stream string, partial bool, size int) {
	for _, stream := range [...]string{"stdout", "stderr"} {
		if hasPrefix(text, stream) && hasPrefix(text[len(stream):], " ") {
			tags, _, _ := bytes.Cut(text[len(stream)+1:], []byte(" "))
			if first, _, _ := bytes.Cut(tags, []byte(":")); string(first) == "P" || string(first) == "F" {
				return stream, first[0] == 'P', min(len(text), len(stream)+len(tags)+2)
			}
		}
	}
	return "", false, 0
}

// loggerHeader returns the size of the header of klog or of the kernel's log, which a message follows.
func loggerHeader(text []byte) int {
	text = text[:min(len(text), 256)]
	switch {
	case text[0] == '[' || text[0] == '<':
		return len(kernelClock.Find(text))
	case len(text) > 5 && isLetter(text[0]) && isDigit(text[1]) && text[5] == ' ':
		return len(klogHeader.Find(text))
	}
	return 0
}

// wordAt returns text up to a space or to a cargo, with brackets and quoted values whole. It returns
// nil for what no header has.
func wordAt(text []byte, format Format) []byte {
	const escape = 0x1b // colours have a bracket that is never closed
	depth, previous := 0, byte(',')
	for i := 0; i < min(len(text), maxHeader); i++ {
		c := text[i]
		switch {
		case depth == 0 && (c == ' ' || c == '\t'):
			return text[:i]
		case depth == 0 && i > 0 && (c == '{' || !isLetter(previous)) && cargoAt(text[i:], format) != carriesNothing:
			return text[:i]
		case c == '"':
			end := closingQuote(text[i:])
			if i += end; end < 0 || depth == 0 && previous != '=' && previous != ',' || hasPrefix(text[i+1:], ":") {
				return nil
			}
		case c == '\'', c == '}' && depth == 0:
			return nil
		case c == '{', c == '[' && previous != escape:
			depth++
		case c == '}', c == ']':
			depth = max(0, depth-1)
		}
		previous = c
	}
	return text[:min(len(text), maxHeader)]
}

// hasTime looks for hours, minutes and seconds.
func hasTime(word []byte) bool {
	for i := 2; i+5 < len(word); i++ {
		if word[i] == ':' && word[i+3] == ':' && isDigit(word[i-1]) && isDigit(word[i+1]) && isDigit(word[i+2]) && isDigit(word[i+4]) {
			return true
		}
	}
	return false
}

// startsTime knows the dates that stand before a time.
func startsTime(word []byte) bool {
	word = word[bytes.IndexByte(word, '>')+1:] // syslog's priority
	return len(word) == len("2006-01-02") && isDigit(word[0]) && (word[4] == '-' || word[4] == '/') ||
		slices.Contains([]string{"Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"}, string(word))
}

// isLabel knows the words with which a message may begin, and still be nothing but an event.
func isLabel(word []byte) bool {
	if word[0] == '[' && word[len(word)-1] == ']' {
		return true
	}
	switch string(bytes.TrimRight(word, ":")) {
	case "-", "|", "@cee", "audit", "AUDIT", "DEBUG", "INFO", "NOTICE", "WARN", "WARNING":
		return true
	}
	return false
}

func isPlainWord(word []byte) bool {
	return !slices.ContainsFunc(word, func(c byte) bool { return c < 'a' || c > 'z' })
}

// namesAudited reports whether word is a field that whoever is audited fills, and what follows may be in it.
func namesAudited(word []byte) bool {
	name, _, isField := bytes.Cut(word, []byte("="))
	isArgument := len(name) > 1 && name[0] == 'a' && isDigit(name[1])
	return isField && (isArgument || namesAuditedText(name))
}

// skipLike returns what follows the header of line, if that is like h in its words, its size and its writer.
func (h *header) skipLike(line []byte) (rest []byte, ok bool) {
	const play = 16 // a time may lose its zeros, and a number gain a digit
	rest = line
	for range h.words {
		rest = rest[skipSpace(rest, 0):]
		end := bytes.IndexAny(rest, " \t")
		if end < 0 {
			end = len(rest)
		}
		rest = rest[end:]
	}
	skipped := line[:len(line)-len(rest)]
	return rest, len(skipped) <= h.size+play && !holdsEventText(skipped) && (h.words == 0 || writerOf(skipped) == h.writer)
}

// holdsEventText reports whether what would be a header is more likely a part of an event.
func holdsEventText(text []byte) bool {
	return containsAny(text, `":`, "auditID", "audit(", "AUDIT: id=")
}
