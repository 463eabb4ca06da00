package unwrap

import (
	"bytes"
	"regexp"
)

// This file knows the lines that have the shape of a header and an event, and only quote one: those
// of a shell's history, a list of processes, an access log, a table of requests or a YAML file.

// isStranger reports whether a word, with the text before it, is one that no logger puts in a header.
func isStranger(word, before []byte) bool {
	switch string(word) {
	case "echo", "printf", "logger", "grep", "sudo", "?":
		return true
	}
	const longestNumber = 7
	number, last := bytes.TrimLeft(before, " "), word[len(word)-1]
	digits := countDigits(number)
	inHistory := digits > 0 && digits <= longestNumber && string(number[digits:]) == "  "
	isPrompt := last == '$' || last == '#'
	isProgram := (hasPrefix(word, "./") || word[0] == '/' && bytes.Contains(word, []byte("bin/"))) && bytes.IndexByte(word, ':') < 0
	isOption := len(word) > 1 && word[0] == '-' && isLetter(last)
	isTerminal := hasShape(word, "pts/0") || hasShape(word, "tty0")
	isAccessTime := hasShape(word, "[00/") && len(word) > 7 && hasShape(word[7:], "/0000:")
	isKey := len(before) > 1 && len(number) == 0 && isLetter(word[0]) && last == ':'
	return inHistory || isPrompt || isProgram || isOption || isTerminal || isAccessTime || isKey || isMethod(word)
}

func isMethod(word []byte) bool {
	switch string(word) {
	case "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS":
		return true
	}
	return false
}

// describesAnother reports whether the fields before a quoted one tell of a request, and not of the
// event in that field. The field is then a detail of that request, such as its user agent.
func describesAnother(before, field []byte) bool {
	for column := range bytes.FieldsFuncSeq(before, func(r rune) bool { return r == ',' || r == ';' || r == '\t' || r == '"' }) {
		switch verb := string(column); verb {
		case "get", "list", "watch", "create", "update", "patch", "delete", "deletecollection":
			if !containsAny(field, `"`+verb+`"`) {
				return true
			}
		default:
			if isMethod(column) {
				return true
			}
		}
	}
	return bytes.Contains(before, []byte(" HTTP/"))
}

// Columns is what the row of names above a table said.
type Columns struct {
	Separator byte `json:"separator"`
	// Audited has a bit for each column that is named as a command line or a part of a request.
	Audited uint64 `json:"audited"`
}

var rowOfNames = regexp.MustCompile(`^[\w .@"()-]*([,;\t])[\w .@"(),;\t-]+$`)

// note takes line if it is a row of names, of which one is that of audited text.
func (c *Columns) note(line []byte) {
	if len(line) > maxHeader {
		return
	}
	row := rowOfNames.FindSubmatch(line)
	if row == nil {
		return
	}
	var audited uint64
	for i, name := range bytes.Split(line, row[1]) {
		if namesAuditedText(name) {
			audited |= 1 << i
		}
	}
	if audited != 0 {
		*c = Columns{row[1][0], audited}
	}
}

// auditedAfter reports whether such a column begins after this start of a row.
func (c *Columns) auditedAfter(start []byte) bool {
	if c.Audited == 0 || len(start) > 0 && start[len(start)-1] != c.Separator {
		return false
	}
	column, inQuotes := 0, false
	for _, b := range start {
		if inQuotes = inQuotes != (b == '"'); b == c.Separator && !inQuotes {
			column++
		}
	}
	return c.Audited>>column&1 != 0
}
