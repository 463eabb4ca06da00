// Package archive checks what a destination with seal = true has stored.
package archive

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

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
	// Missing is a range of the spool that no batch accounts for, or a key that sealed none.
	Missing Kind = "missing"
	// Unsealed is lines that end a file with no seal after them.
	Unsealed Kind = "unsealed"
	// BadSeal is a seal that none of the keys signed.
	BadSeal    Kind = "bad_seal"
	Unreadable Kind = "unreadable"
	// Conflict is two sealed batches that have different events at one place of a spool.
	Conflict Kind = "conflict"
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

// Stream is the batches that one key sealed for one destination, under one spool id.
type Stream struct {
	NodeID      string `json:"node_id"`
	SpoolID     string `json:"spool_id"`
	Destination string `json:"destination"`
	KeyID       string `json:"key_id"`
	// CopiedFrom is set if the spool is a copy, which took its id in place of this one.
	CopiedFrom string `json:"copied_from,omitempty"`
	FirstSeq   uint64 `json:"first_seq"`
	LastSeq    uint64 `json:"last_seq"`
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
	// Keys must each have sealed some of the archive.
	Keys []ed25519.PublicKey
	// KeySets are further keys, with those of one node together. With Partial, one key of a set is enough.
	KeySets [][]ed25519.PublicKey
	// Partial accepts an archive without its oldest batches.
	Partial bool
	// LastSeqs are how far the batches must reach, by spool id. The empty id stands for every spool
	// that no copy took over from.
	LastSeqs map[string]uint64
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
	// A PEM decoder passes over what is damaged, and that key would then not be missed.
	if marked := max(bytes.Count(text, []byte("--BEGIN")), bytes.Count(text, []byte("--END"))); marked > len(keys) {
		return nil, fmt.Errorf("%s: only %d of its %d keys can be read", path, len(keys), marked)
	}
	return keys, nil
}

// Verify checks the named files, and all files below the named directories, compressed or not. Their
// names and order do not matter.
func Verify(paths []string, options Options) Report {
	v := verifier{Options: options, report: Report{Streams: []Stream{}, Problems: []Problem{}}, streams: map[streamKey]*stream{}}
	v.keys = slices.Concat(options.Keys, slices.Concat(options.KeySets...))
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
	v.judgeHistories()
	if len(v.report.Streams) > 0 {
		v.judgeKeys()
	} else if len(v.report.Problems) == 0 {
		v.add(Problem{Kind: Missing, Detail: "there is no sealed batch"})
	}
	return v.report
}

type verifier struct {
	Options
	keys    []ed25519.PublicKey
	report  Report
	streams map[streamKey]*stream
	// starts and ends hold what a rotation may have parted: an interrupted write, and its repeat.
	starts []fileStart
	ends   []fileEnd
}

func (v *verifier) add(p Problem) { v.report.Problems = append(v.report.Problems, p) }

// judgeKeys finds the keys whose batches are all gone.
func (v *verifier) judgeKeys() {
	settled := map[string]bool{} // by key id
	for _, st := range v.report.Streams {
		settled[st.KeyID] = true
	}
	for _, set := range v.KeySets {
		if v.Partial && slices.ContainsFunc(set, func(key ed25519.PublicKey) bool { return settled[seal.KeyID(key)] }) {
			for _, key := range set {
				settled[seal.KeyID(key)] = true
			}
		}
	}
	for _, key := range v.keys {
		if id := seal.KeyID(key); !settled[id] {
			settled[id] = true
			v.add(Problem{Kind: Missing, Detail: "no batch is sealed with the key " + id + ": its batches are gone, or it is not this archive's"})
		}
	}
}
