package auditrecord

import (
	"bytes"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// arguments joins the EXECVE records of one event. They hold argc=N, then each argument either as
// aI=VALUE, or as aI_len=N followed by aI[0]=PIECE aI[1]=PIECE across any number of records.
type arguments struct {
	text []byte // the arguments, end to end
	ends []int
	// count is argc; size is the aI_len of the last argument, or 0.
	count, size uint64
	pieces      uint64
	// blanks counts the arguments that were left out and taken as empty.
	blanks  int
	damaged bool
}

// mostBlanks bounds the memory that an absurd index can claim.
const mostBlanks = 1 << 16

func (a *arguments) reset() { *a = arguments{text: a.text[:0], ends: a.ends[:0]} }

func (a *arguments) read(text fields) {
	for first := true; len(text) > 0; first = false {
		key, v := text.next()
		if string(key) == "argc" {
			a.count, _ = v.number(10)
			continue
		}
		key, isArgument := cutPrefix(key, "a")
		key, isSize := bytes.CutSuffix(key, []byte("_len"))
		key, piece := cutByte(key, '[')
		index, ok := value(key).number(10)
		if !ok || !isArgument {
			continue
		}
		if index+1 != uint64(len(a.ends)) || piece == nil {
			if !a.begin(index, first) {
				continue
			}
		}
		if isSize {
			a.size, _ = v.number(10)
			continue
		}
		if piece != nil {
			n, _, _ := cutNumber(piece, ']')
			a.damaged = a.damaged || n != a.pieces
			a.pieces++
		}
		a.text = v.appendText(a.text)
		a.ends[index] = len(a.text)
	}
}

// begin starts the argument with the given index. Old kernels leave empty arguments out, but a
// gap between two records may also be a lost record.
func (a *arguments) begin(index uint64, startsRecord bool) bool {
	next := uint64(len(a.ends))
	if index < next || index-next > uint64(mostBlanks-a.blanks) {
		a.damaged = true
		return false
	}
	a.damaged = a.damaged || a.lastIsShort() || startsRecord && index > next
	a.blanks += int(index - next)
	for range index - next + 1 {
		a.ends = append(a.ends, len(a.text))
	}
	a.size, a.pieces = 0, 0
	return true
}

// lastIsShort compares the last argument with its stated size, which may count hex digits.
func (a *arguments) lastIsShort() bool {
	if a.size == 0 {
		return false
	}
	have := uint64(len(a.text))
	if n := len(a.ends); n > 1 {
		have -= uint64(a.ends[n-2])
	}
	return have != a.size && 2*have != a.size
}

func (a *arguments) incomplete() bool {
	return a.damaged || a.lastIsShort() || a.count != uint64(len(a.ends))
}

// Strings returns a copy of the arguments.
func (a *arguments) Strings() []string {
	all, start := make([]string, len(a.ends)), 0
	for i, end := range a.ends {
		all[i] = string(a.text[start:end])
		start = end
	}
	return all
}

func (a *arguments) appendJSON(dst []byte) []byte {
	dst = append(dst, '[')
	start := 0
	for i, end := range a.ends {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst, _ = entry.AppendBytes(dst, a.text[start:end])
		start = end
	}
	return append(dst, ']')
}
