package spool

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// CopyFiles gives save the files of a read-only spool, which together are a whole spool even if a
// process is writing this one.
func (s *Spool) CopyFiles(save func(name string, data []byte) error) error {
	// Open files outlive their unlinking. The head is read between two listings: after the first, so
	// that its start is past any segment that was freed; before the second, so that it is not ahead.
	var files []*os.File
	defer func() {
		for _, file := range files {
			_ = file.Close()
		}
	}()
	newest := new(segment)
	openNew := func() error {
		found, err := list(s.dir)
		for _, g := range found.segments {
			if g.number <= newest.number {
				continue
			}
			newest = g
			if file, err := os.Open(s.path(g.name())); err == nil {
				files = append(files, file)
			} else if !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		return err
	}
	if err := openNew(); err != nil {
		return err
	}
	head, err := s.readHead()
	// The journal is read before the segment that it may be folded into, and after the head.
	var journal []byte
	for owner := (*segment)(nil); err == nil && owner != newest; err = errors.Join(err, openNew()) {
		owner = newest
		journal, err = s.copyJournal(owner)
	}
	if err == nil && len(journal) > 0 {
		err = save(newest.journalName(), journal)
	}
	if err = errors.Join(err, save(s.markerName(), nil)); err != nil {
		return err
	}
	if head != nil {
		if err := save(headName, head.frame(s.id)); err != nil {
			return err
		}
	}
	for i, file := range files {
		info, err := file.Stat()
		if err != nil {
			return err
		}
		data, err := readSettled(file, i == len(files)-1 && InUse(s.dir), isWhole)
		if err != nil {
			return fmt.Errorf("%s: %w", file.Name(), err)
		}
		if err := save(info.Name(), data); err != nil {
			return err
		}
	}
	return nil
}

func (s *Spool) copyJournal(g *segment) ([]byte, error) {
	file, err := os.Open(s.path(g.journalName()))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	return readSettled(file, InUse(s.dir), func(data []byte) bool {
		j, _ := parseJournal(bytes.NewReader(data), int64(len(data)), s.id) // memory can be read
		return len(j.commits) > 0 && j.damage(j.commits[0].number-1, 0) == nil
	})
}

// readSettled reads a file. One that may be changing is read until it is caught between commits.
// Damage is copied as it is, to be reported by whoever delivers the copy.
func readSettled(file *os.File, changing bool, isWhole func([]byte) bool) ([]byte, error) {
	for try := 1; ; try++ {
		data, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<62))
		if err != nil || !changing || try == 50 || isWhole(data) {
			return data, err
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func isWhole(data []byte) bool {
	values, err := boltfile.Walk(bytes.NewReader(data), int64(len(data)))
	for _, value := range values {
		if _, ok := boltfile.Payload(data[value.Offset:][:value.Size]); !ok {
			return false
		}
	}
	return err == nil
}
