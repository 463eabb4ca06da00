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
	var newest uint64
	openNew := func() error {
		found, err := list(s.dir)
		for _, g := range found.segments {
			if g.number <= newest {
				continue
			}
			if file, err := os.Open(s.path(g.name())); err == nil {
				files, newest = append(files, file), g.number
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
	if err = errors.Join(err, openNew(), save(s.markerName(), nil)); err != nil {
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
		data, err := readSettled(file, i == len(files)-1 && InUse(s.dir))
		if err != nil {
			return fmt.Errorf("%s: %w", file.Name(), err)
		}
		if err := save(info.Name(), data); err != nil {
			return err
		}
	}
	return nil
}

// readSettled reads a segment. One that may be changing is read until it is caught between commits.
// Damage is copied as it is, to be reported by whoever delivers the copy.
func readSettled(file *os.File, changing bool) ([]byte, error) {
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
