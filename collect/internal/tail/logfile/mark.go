package logfile

import (
	"crypto/sha256"
	"encoding/hex"
	"math"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
)

// historySize is how much of the text before an offset vouches for it. Kubernetes events often
// end in the same few hundred bytes.
const historySize = 1024

// Digest is a short hash of some text.
type Digest string

func digestOf(text []byte) Digest {
	sum := sha256.Sum256(text)
	return Digest(hex.EncodeToString(sum[:8]))
}

// Fingerprint names a text by its first bytes, up to HeadSize. The zero value is that of no text.
type Fingerprint struct {
	Size   int    `json:"size"`
	Digest Digest `json:"digest"`
}

func fingerprintOf(head []byte) Fingerprint {
	if len(head) == 0 {
		return Fingerprint{}
	}
	return Fingerprint{len(head), digestOf(head)}
}

// Head returns the file's fingerprint. A compressed file that yields no text is named by its own
// bytes, so that its damage can be reported once.
func (f *File) Head() Fingerprint {
	if !f.HasText() && f.damage != nil {
		raw := make([]byte, HeadSize)
		n, _ := f.fd.ReadAt(raw, 0)
		return fingerprintOf(raw[:n])
	}
	return f.prefix(len(f.head))
}

// prefix remembers its results, since a new file is compared with every known one.
func (f *File) prefix(size int) Fingerprint {
	known, ok := f.prefixes[size]
	if !ok {
		if f.prefixes == nil {
			f.prefixes = map[int]Fingerprint{}
		}
		known = fingerprintOf(f.head[:size])
		f.prefixes[size] = known
	}
	return known
}

// StartsWith reports whether the file has the fingerprint, or had it when it was shorter.
func (f *File) StartsWith(head Fingerprint) bool {
	if head.Size < len(f.head) || head.Size == 0 {
		return head == f.prefix(head.Size)
	}
	return head == f.Head()
}

// Mark is a place that reading can resume from, with proof that the text is the same up to there.
// The zero value is the start of any text.
type Mark struct {
	Offset int64  `json:"offset"`
	Before Digest `json:"before,omitempty"`
	// Skipping is set inside the rest of a line that was cut, or that began before start_at.
	Skipping bool `json:"skipping,omitempty"`
	unwrap.Place
}

// IsValid reports whether a saved mark's numbers are possible.
func (m Mark) IsValid() bool { return 0 <= m.Back && m.Back <= m.Offset }

// Relation is how a file's text compares with a Mark.
type Relation int

// The relations. With the last two, the text has the mark.
const (
	Differs Relation = iota
	Shorter
	Ends
	Continues
)

// Has reports whether the text has the mark.
func (r Relation) Has() bool { return r >= Ends }

// Compare finds out whether the text reaches m, is the same there, and goes on.
func (f *File) Compare(m Mark) (Relation, error) {
	history := int(min(m.Offset, historySize))
	buf := make([]byte, history+1)
	n, err := f.ReadAt(buf, m.Offset-int64(history))
	switch {
	case err != nil || n < history:
		return Shorter, err
	case m.Offset > 0 && digestOf(buf[:history]) != m.Before:
		return Differs, nil
	case n == history:
		return Ends, nil
	}
	return Continues, nil
}

// MarkAt returns the mark of an offset, or ErrChanged if the text does not reach it.
func (f *File) MarkAt(offset int64) (Mark, error) {
	history := make([]byte, min(offset, historySize))
	n, err := f.ReadAt(history, offset-int64(len(history)))
	if err == nil && n < len(history) {
		err = ErrChanged
	}
	return Mark{Offset: offset, Before: digestOf(history)}, err
}

// End returns the mark of the text's end. It decodes the whole of a file that is not plain.
func (f *File) End() (Mark, error) {
	if f.plain() {
		return f.MarkAt(f.Info.Size())
	}
	if _, err := f.ReadAt(nil, math.MaxInt64); err != nil {
		return Mark{}, err
	}
	return f.MarkAt(f.streamAt)
}

// LastLineEnd returns the mark after the last whole line. If the rest is longer than limit, the mark is
// at the end instead, and skips to the end of that line.
func (f *File) LastLineEnd(limit int) (Mark, error) {
	r := &Reader{File: f, lineEnd: '\n'}
	defer r.Shrink()
	lineStart := f.Lead
	if f.plain() {
		lineStart = max(lineStart, f.Info.Size()-int64(limit)-chunkSize)
	}
	if err := r.seek(lineStart); err != nil {
		return Mark{}, err
	}
	for !r.Ended && (!f.plain() || r.offset < f.Info.Size()) {
		if err := r.Fill(); err != nil {
			return Mark{}, err
		}
		for piece, size := r.Next(false); piece != nil; piece, size = r.Next(false) {
			if size < len(piece) {
				lineStart = r.offset
			}
		}
	}
	if r.offset-lineStart <= int64(limit) {
		return f.MarkAt(lineStart)
	}
	mark, err := f.MarkAt(r.offset)
	mark.Skipping = true
	return mark, err
}
