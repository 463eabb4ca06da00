package tail

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
)

// digest is a short hash of some text.
type digest string

func digestOf(text []byte) digest {
	sum := sha256.Sum256(text)
	return digest(hex.EncodeToString(sum[:8]))
}

// fingerprint names a file by its head. The zero value is that of a file with no text.
type fingerprint struct {
	Size   int    `json:"size"`
	Digest digest `json:"digest"`
}

func fingerprintOf(head []byte) fingerprint {
	if len(head) == 0 {
		return fingerprint{}
	}
	return fingerprint{len(head), digestOf(head)}
}

// mark is a place that reading can resume from, with proof that the file is the same up to there.
type mark struct {
	Offset int64  `json:"offset"`
	Before digest `json:"before,omitempty"`
	// Skipping is set inside the rest of a line that was cut, or that began before start_at.
	Skipping bool `json:"skipping,omitempty"`
	unwrap.Place
}

// stamp is a version that outlasts a restart, which may number the devices anew.
type stamp struct {
	Size    int64 `json:"size"`
	Changed int64 `json:"changed,string"`
}

func stampOf(info fs.FileInfo) stamp { return stamp{info.Size(), sysStat(info).Ctim.Nano()} }

// position is what is committed with the entries.
type position struct {
	// Path is the name under which the current file was opened. It is for people.
	Path string `json:"path"`
	// Log is the live file's path, if that is another.
	Log string `json:"log,omitempty"`
	mark
	// Head is zero while there is no current file.
	Head  fingerprint `json:"head,omitzero"`
	Inode uint64      `json:"inode,omitempty"`
	// Modified is when the current file had last been written to, or when following began.
	Modified time.Time `json:"modified,omitzero"`
	// Earlier holds older marks in the current file, oldest first. A power cut can take back the end
	// of a log after it was read, since its writers do not sync it.
	Earlier []mark `json:"earlier,omitempty"`
	// Whole is set while the current file is a compressed one that has been read to its end. As long as
	// it stays the same, it need not be decompressed to find the place again.
	Whole stamp `json:"whole,omitzero"`
	// Superseded means that the log's name has passed to another log of the same pattern.
	Superseded bool `json:"superseded,omitempty"`
	// Streaming is set from the start of reading standard input until its orderly end.
	Streaming bool `json:"streaming,omitempty"`
	doneFiles
	// Scope says which backups could be seen when Done was made.
	Scope  string `json:"scope,omitempty"`
	Parser []byte `json:"parser,omitempty"`
}

func parsePosition(text []byte) (position, error) {
	var p position
	if err := json.Unmarshal(text, &p); err != nil {
		return position{}, err
	}
	negative := func(m mark) bool { return m.Offset < 0 }
	if p.Head.Size < 0 || negative(p.mark) || slices.ContainsFunc(p.Earlier, negative) {
		return position{}, errors.New("a size or offset is negative")
	}
	return p, nil
}

func (p *position) hasFile() bool { return p.Head.Size > 0 }

// advance moves to a later mark. Earlier marks are thinned to lie further apart the older they are,
// so that a few cover a file of any size.
func (p *position) advance(to mark) {
	if p.Offset > 0 && p.Offset < to.Offset {
		p.Earlier = append(p.Earlier, p.mark)
	}
	p.mark = to
	for i := len(p.Earlier) - 2; i > 0; i-- {
		if to.Offset-p.Earlier[i-1].Offset <= 4*(to.Offset-p.Earlier[i+1].Offset) {
			p.Earlier = slices.Delete(p.Earlier, i, i+1)
		}
	}
}

// leaveFile makes p a position between two files.
func (p *position) leaveFile() {
	*p = position{Path: p.Path, Modified: p.Modified, doneFiles: p.doneFiles, Scope: p.Scope, Superseded: p.Superseded}
}
