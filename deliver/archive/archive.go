// Package archive checks what a destination with seal = true has stored.
package archive

import (
	"crypto/ed25519"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/auditfwd/auditfwd/deliver/internal/seal"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Kind is what is wrong with a part of an archive.
type Kind string

// The kinds of problem.
const (
	Changed   Kind = "changed"
	Removed   Kind = "removed"
	Inserted  Kind = "inserted"
	Reordered Kind = "reordered"
	// Missing is a range of the spool that no batch accounts for.
	Missing Kind = "missing"
	// Unsealed is lines that end a file with no seal after them.
	Unsealed Kind = "unsealed"
	// BadSeal is a seal that none of the keys signed.
	BadSeal    Kind = "bad_seal"
	Unreadable Kind = "unreadable"
)

// Problem is one part of an archive that is not as it was sealed.
type Problem struct {
	Kind Kind `json:"kind"`
	// Path and the lines, which count from 1 after decompression, say where it is. For something
	// that is gone, they name the line that follows its place.
	Path      string `json:"path,omitempty"`
	FirstLine int    `json:"first_line,omitempty"`
	LastLine  int    `json:"last_line,omitempty"`
	Detail    string `json:"detail"`
}

// Stream is the batches that one spool sealed for one destination.
type Stream struct {
	NodeID      string `json:"node_id"`
	SpoolID     string `json:"spool_id"`
	Destination string `json:"destination"`
	KeyID       string `json:"key_id"`
	FirstSeq    uint64 `json:"first_seq"`
	LastSeq     uint64 `json:"last_seq"`
	// Batches and Entries count what is intact, and a batch that is there several times once.
	Batches int `json:"batches"`
	Entries int `json:"entries"`
	Resent  int `json:"resent"`
	// Losses are what the forwarder itself declared. They are no sign of tampering.
	Losses []entry.Loss `json:"losses"`
}

// Report is the result of Verify. The archive is whole and unaltered if there are no Problems.
type Report struct {
	Files    int       `json:"files"`
	Streams  []Stream  `json:"streams"`
	Problems []Problem `json:"problems"`
	// Interrupted counts writes that a crash cut short, and that were then made again in full.
	Interrupted int `json:"interrupted"`
}

// Options are the settings of Verify.
type Options struct {
	Keys []ed25519.PublicKey
	// Partial accepts an archive without its oldest batches.
	Partial bool
}

// ReadKeys reads the public keys in a PEM file such as seal.pub.
func ReadKeys(path string) ([]ed25519.PublicKey, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	keys, err := seal.ParseKeys(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return keys, nil
}

// Verify checks the named files, and all files below the named directories, gzipped or not. Their
// names and order do not matter.
func Verify(paths []string, options Options) Report {
	v := verifier{Options: options, report: Report{Streams: []Stream{}, Problems: []Problem{}}, streams: map[streamKey]*stream{}}
	seen := map[string]bool{}
	for _, root := range paths {
		if info, err := os.Stat(root); err == nil && info.IsDir() {
			root += string(filepath.Separator) // so that a link to a directory is followed
		}
		_ = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
			switch {
			case err != nil:
				v.add(Problem{Kind: Unreadable, Path: path, Detail: err.Error()})
			case !d.IsDir() && !seen[path]:
				seen[path] = true
				v.readFile(path, path == root)
			}
			return nil
		})
	}
	v.judgeEnds()
	v.judgeStreams()
	if len(v.report.Streams) == 0 && len(v.report.Problems) == 0 {
		v.add(Problem{Kind: Missing, Detail: "there is no sealed batch"})
	}
	return v.report
}

type verifier struct {
	Options
	report  Report
	streams map[streamKey]*stream
	// starts and ends hold what a rotation may have parted: an interrupted write, and its repeat.
	starts []fileStart
	ends   []fileEnd
}

func (v *verifier) add(p Problem) { v.report.Problems = append(v.report.Problems, p) }
