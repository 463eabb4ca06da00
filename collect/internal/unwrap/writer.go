package unwrap

import (
	"bytes"
	"regexp"
	"strings"
)

// source is what the wrappings around some text say of where it came from.
type source struct {
	// writer is equal for the lines of one writer. Parts of two writers must not be joined: a secret
	// of one could end up in a harmless member of the other's event.
	writer string
	// host is the machine, if one is named. The stamps of two machines' records may be equal.
	host string
}

// within returns the source of text that has inner's wrapping inside of that of s.
func (s source) within(inner source) source {
	if inner.host == "" {
		inner.host = s.host
	}
	inner.writer = s.writer + inner.writer
	return inner
}

// writerOf returns a header without what varies from line to line. Any other number stays, as it may
// be a process's, or a part of a name or an address.
func writerOf(header []byte) string {
	var space [128]byte
	kept := space[:0]
	for at := skipSpace(header, 0); at < len(header); at = skipSpace(header, at) {
		if size := varyingAt(header, at); size > 0 {
			at += size
			continue
		}
		size := 1
		for isWordByte(header[at]) && at+size < len(header) && isWordByte(header[at+size]) {
			size++
		}
		kept, at = append(kept, header[at:at+size]...), at+size
	}
	return string(kept)
}

var (
	namedDate    = regexp.MustCompile(`^(([A-Z][a-z]{2} )?[A-Z][a-z]{2} +\d\d? |\d\d/[A-Z][a-z]{2}/\d{4}:)\d\d:`)
	counterField = regexp.MustCompile(`(?i)^(seq|seqno|seqnum|sequence|sequenceId|sysUpTime|line|offset|ts|time|timestamp)="?[\d.]+("|$|[ ,\]])`)
)

// varyingAt returns the size of the date, time, line number or sequence number at a place in a header, or 0.
func varyingAt(header []byte, at int) int {
	text, before := header[at:], bytes.TrimRight(header[:at], " ")
	digits := countDigits(text)
	after := text[digits:]
	switch {
	case hasShape(text, "0000-00-00T"), hasShape(text, "0000-00-00 00:"), hasShape(text, "0000/00/00 00:"):
		return len("2006-01-02T")
	case hasShape(text, "00:00:00"):
		return len("15:04:05") + fractionSize(text[len("15:04:05"):])
	case digits == 0 && !isLetter(text[0]):
		if text[0] == '[' {
			return len(kernelClock.Find(text))
		}
		return 0
	case len(text) > 5 && hasShape(text[1:], "0000 00:") && strings.IndexByte("IWEF", text[0]) >= 0:
		return len("I0102")
	case digits == 0 && text[0] > 'Z':
		return len(counterField.Find(text))
	case digits == 0, hasPrefix(after, "/"):
		return max(0, len(namedDate.Find(text))-len("15:"))
	case at > 0 && strings.IndexByte(" \t:,[", header[at-1]) < 0, len(after) > 0 && (isLetter(after[0]) || after[0] == '-'):
		return 0
	case digits >= 10 && digits%3 == 1, digits >= 20: // seconds since 1970 or their thousandths, or a log service's id
		return digits + fractionSize(after)
	case hasPrefix(after, ":") && (len(before) == 0 || header[at-1] == ':'), // grep's
		len(before) == 0 && (hasPrefix(after, "\t") || hasPrefix(after, " <")): // cat's, or syslog's count of bytes
		return digits
	}
	return 0
}

// hasShape reports whether text begins as shape does, in which 0 stands for any digit.
func hasShape(text []byte, shape string) bool {
	if len(text) < len(shape) {
		return false
	}
	for i := range len(shape) {
		if text[i] != shape[i] && (shape[i] != '0' || !isDigit(text[i])) {
			return false
		}
	}
	return true
}

func countDigits(text []byte) (n int) {
	for n < len(text) && isDigit(text[n]) {
		n++
	}
	return n
}

// fractionSize measures what may follow a time's seconds: their fraction, and the Z of UTC.
func fractionSize(text []byte) (n int) {
	if hasShape(text, ".0") || hasShape(text, ",0") {
		n = 1 + countDigits(text[1:])
	}
	if hasPrefix(text[n:], "Z") {
		n++
	}
	return n
}

func isWordByte(c byte) bool { return isDigit(c) || isLetter(c) }

// isHostName reports whether the word after a header's time can be a machine's name or address.
func isHostName(word []byte) bool {
	for _, c := range word {
		if !isWordByte(c) && strings.IndexByte(".-_:", c) < 0 {
			return false
		}
	}
	return countDigits(word) < len(word) && word[len(word)-1] != ':' && !isLabel(word)
}
