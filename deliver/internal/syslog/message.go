package syslog

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/auditfwd/auditfwd/deliver/internal/wire"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	informational = 6
	// The enterprise number is the one that RFC 5612 sets aside, as the project has none.
	structuredID = "auditfwd@32473"
	timeLayout   = "2006-01-02T15:04:05.000000Z"

	maxHostname, maxMessageID, maxParameter = 255, 32, 128
	// maxHeader is more than those and all else in a header.
	maxHeader = 1024
)

// appendHeader appends all of entry i's message that comes before the entry.
func (s *sender) appendHeader(dst []byte, b *wire.Batch, i int) []byte {
	item := &b.Items[i]
	dst = append(strconv.AppendInt(append(dst, '<'), int64(s.priority), 10), ">1 "...)
	if when := entry.ClampTime(item.Timestamp); when.Year() >= 1970 && when.Year() < 2100 {
		dst = when.AppendFormat(dst, timeLayout)
	} else {
		dst = append(dst, '-') // rsyslog would take the rest of the header for the message
	}
	dst = appendToken(append(dst, ' '), item.Hostname, maxHostname)
	dst = appendToken(append(dst, " auditfwd - "...), item.Source, maxMessageID)
	dst = appendToken(append(dst, " ["+structuredID+` id="`...), b.ID(i), maxParameter)
	if item.RunID != "" {
		dst = appendToken(append(dst, `" run_id="`...), item.RunID, maxParameter)
	}
	return append(dst, `"] `...)
}

// appendToken replaces whatever could end a field or structured data. A slash goes too, since
// receivers name files after these fields.
func appendToken(dst []byte, text string, limit int) []byte {
	if text == "" {
		return append(dst, '-')
	}
	for _, c := range []byte(text[:min(len(text), limit)]) {
		if c <= ' ' || c > '~' || c == '"' || c == '\\' || c == '[' || c == ']' || c == '/' {
			c = '_'
		}
		dst = append(dst, c)
	}
	return dst
}

// Room implements wire.Bounded.
func (s *sender) Room(b *wire.Batch, i int) int {
	var header [maxHeader]byte
	return int(s.cfg.MaxMessageBytes) - len(s.appendHeader(header[:0], b, i))
}

// Encode frames the messages, by their length as RFC 5425 does or with newlines, up to the first that is too large.
func (s *sender) Encode(b *wire.Batch) error {
	var header []byte
	b.Body = b.Body[:0]
	for i := range b.Items {
		header = s.appendHeader(header[:0], b, i)
		size := len(header) + len(b.Line(i))
		if size > int(s.cfg.MaxMessageBytes) {
			break
		}
		if !s.useNewlines {
			b.Body = append(strconv.AppendInt(b.Body, int64(size), 10), ' ')
		}
		b.Body = append(append(b.Body, header...), b.Line(i)...)
		if s.useNewlines {
			b.Body = append(b.Body, '\n')
		}
	}
	return nil
}

// split returns the frames that Encode made. Each is a line, or a length, a space and a message.
func (s *sender) split(body []byte) (frames [][]byte) {
	if s.useNewlines {
		return slices.Collect(bytes.Lines(body))
	}
	for len(body) > 0 {
		digits := bytes.IndexByte(body, ' ')
		size, _ := strconv.Atoi(string(body[:digits]))
		end := digits + 1 + size
		frames, body = append(frames, body[:end]), body[end:]
	}
	return frames
}
