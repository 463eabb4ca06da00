package archive

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// run is the lines since the last seal.
type run struct {
	path   string
	first  int // line number
	hashes []seal.Hash
	losses []lossAt
	// events has one for each line of a pipe, which cannot be read again should they be needed.
	events []event
}

type lossAt struct {
	index int
	loss  entry.Loss
}

// problem returns a Problem about so many lines, from the one at index.
func (r *run) problem(kind Kind, index, count int, detail string) Problem {
	return Problem{Kind: kind, Path: r.path, FirstLine: r.first + index, LastLine: r.first + index + count - 1, Detail: detail}
}

// fileStart is a file that begins with an intact batch.
type fileStart struct {
	path      string
	firstLine seal.Hash
	entries   int
}

// fileEnd is what follows a file's last seal.
type fileEnd struct {
	run
	// tornSize is the length of the last line if that has no newline, else 0.
	tornSize int64
}

// readFile opens something other than a regular file only if it was named: a pipe would block.
func (v *verifier) readFile(path string, named bool) {
	info, err := os.Stat(path)
	isPipe := err == nil && !info.Mode().IsRegular()
	if isPipe && !named {
		v.add(Problem{Kind: Unreadable, Path: path, Detail: "not a regular file"})
		return
	}
	v.report.Files++
	reader, err := openLines(path)
	if err != nil {
		v.add(Problem{Kind: Unreadable, Path: path, Detail: err.Error()})
		return
	}
	defer reader.Close()
	reader.keepsText = isPipe
	end := fileEnd{run: run{path: path, first: 1}}
	for number := 1; ; number++ {
		l, err := reader.next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			v.add(Problem{Kind: Unreadable, Path: path, FirstLine: end.first, LastLine: number, Detail: err.Error()})
			return
		}
		if l.ownType == entry.TypeSeal && (!l.torn || json.Valid(l.text)) {
			v.judgeBatch(&end.run, l.text)
			end.run = run{path: path, first: number + 1, hashes: end.hashes[:0]}
			continue
		}
		if loss, ok := parseLoss(l); ok {
			end.losses = append(end.losses, lossAt{len(end.hashes), loss})
		}
		if isPipe {
			end.events = append(end.events, eventOf(l))
		}
		if end.hashes = append(end.hashes, l.hash); l.torn {
			end.tornSize = l.size
		}
	}
	if len(end.hashes) > 0 {
		v.ends = append(v.ends, end)
	}
}

func parseLoss(l line) (loss entry.Loss, ok bool) {
	var outer struct {
		Raw string `json:"raw"`
	}
	ok = l.ownType == entry.TypeLost && json.Unmarshal(l.text, &outer) == nil && json.Unmarshal([]byte(outer.Raw), &loss) == nil
	return loss, ok
}

func (v *verifier) judgeBatch(r *run, sealLine []byte) {
	s, err := seal.Open(sealLine, v.keys)
	if err != nil {
		v.add(r.problem(BadSeal, 0, len(r.hashes)+1, err.Error()))
		return
	}
	stream := v.streamOf(&s)
	place := span{s.First, s.Last, s.Tag != "", r.path, r.first, r.first + len(r.hashes)}
	stream.spans = append(stream.spans, place)
	extra := len(r.hashes) - s.Entries
	if extra < 0 || seal.Digest(r.hashes[extra:]) != s.Digest {
		v.report.Problems = append(v.report.Problems, locate(r, &s)...)
		return
	}
	switch {
	case extra == 0 && r.first == 1:
		v.starts = append(v.starts, fileStart{r.path, r.hashes[0], s.Entries})
	case extra == 0:
	case areFalseStarts(r.hashes[:extra], r.hashes[extra:]):
		v.report.Interrupted++
	default:
		v.add(r.problem(Inserted, 0, extra, "no seal covers this"))
	}
	if stream.count(&s) {
		place.firstLine += extra
		stream.intact = append(stream.intact, &batch{span: place, digest: s.Digest, events: r.events[min(extra, len(r.events)):]})
		for _, l := range r.losses {
			if l.index >= extra {
				stream.Losses = append(stream.Losses, l.loss)
			}
		}
	}
}

// areFalseStarts reports whether lines are nothing but beginnings of the batch.
func areFalseStarts(lines, batch []seal.Hash) bool {
	next := 0
	for _, hash := range lines {
		if next == len(batch) || hash != batch[next] {
			next = 0
		}
		if hash != batch[next] {
			return false
		}
		next++
	}
	return true
}

func (v *verifier) judgeEnds() {
	for _, end := range v.ends {
		if slices.ContainsFunc(v.starts, end.isRepeatedBy) {
			v.report.Interrupted++
			continue
		}
		v.add(end.problem(Unsealed, 0, len(end.hashes), fmt.Sprintf(
			"no seal follows %s: added, cut short, or still being written", english.Plural(len(end.hashes), "line", "lines"))))
	}
}

// isRepeatedBy reports whether the batch that starts a file begins with the very bytes of e.
func (e *fileEnd) isRepeatedBy(start fileStart) bool {
	whole := e.hashes
	if e.tornSize > 0 {
		whole = whole[:len(whole)-1]
	}
	if len(whole) > start.entries || len(whole) > 0 && whole[0] != start.firstLine {
		return false
	}
	// A pipe cannot be read a second time.
	if info, err := os.Stat(start.path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	reader, err := openLines(start.path)
	if err != nil {
		return false
	}
	defer reader.Close()
	for _, hash := range whole {
		if l, err := reader.next(); err != nil || l.hash != hash {
			return false
		}
	}
	if e.tornSize == 0 {
		return true
	}
	hash := sha256.New()
	_, err = io.CopyN(hash, reader, e.tornSize)
	return err == nil && seal.Hash(hash.Sum(nil)) == e.hashes[len(whole)]
}
