package spool

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

const (
	asideDir     = "damaged"
	maxAsideSize = 64 << 20
)

// setAside keeps a damaged file for a person to examine. It stays in the spool too, as a second
// link, until what is readable in it has been delivered.
func (s *Spool) setAside(name string, damage error) {
	if s.readOnly {
		return
	}
	aside := filepath.Join(s.dir, asideDir, name)
	_ = os.Mkdir(filepath.Dir(aside), 0o700)
	if err := os.Link(s.path(name), aside); errors.Is(err, fs.ErrExist) {
		return
	} else if err != nil {
		aside = "no: " + err.Error()
	}
	s.opts.Logger.Error("spool segment is damaged; what can be read is delivered, and the rest is reported as lost",
		"segment", name, "error", damage, "kept", aside)
	s.boundAside()
}

// boundAside keeps the newest damaged files that fit in a quarter of the cap.
func (s *Spool) boundAside() {
	limit, total := cmp.Or(min(s.opts.MaxSize/4, maxAsideSize), maxAsideSize), int64(0)
	files, _ := os.ReadDir(s.path(asideDir))
	for _, file := range slices.Backward(files) {
		info, err := file.Info()
		if err != nil {
			continue
		}
		if total+info.Size() <= limit || os.Remove(filepath.Join(s.dir, asideDir, file.Name())) != nil {
			total += info.Size()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.asideBytes = total
}
