package unwrap

import (
	"bytes"
	"regexp"
)

// Columns is what the row of names above a table said.
type Columns struct {
	Separator byte `json:"separator"`
	// Audited has a bit for each column that is named as a command line or a part of a request.
	Audited uint64 `json:"audited"`
}

var rowOfNames = regexp.MustCompile(`^[\w .@"()-]*([,;\t])[\w .@"(),;\t-]+$`)

// note takes line if it is a row of names, of which one is that of audited text.
func (c *Columns) note(line []byte) {
	if len(line) > maxHeaderBytes {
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
	column, quoted := 0, false
	for _, b := range start {
		quoted = quoted != (b == '"')
		if b == c.Separator && !quoted {
			column++
		}
	}
	return c.Audited>>column&1 != 0
}
