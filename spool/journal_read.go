package spool

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// journalFile is what could be read of a journal.
type journalFile struct {
	// commits are in order, and have gaps only after damage.
	commits []journalCommit
	// endDamaged means that the last frame is followed by one that was written whole, and is not now.
	endDamaged bool
}

type journalCommit struct {
	piece
	number uint64
	// state is nil, and the piece has only its count, if an earlier frame of the stream is missing.
	state []byte
}

// readJournal returns an empty journal if there is no file.
func readJournal(path string, id uint64) (journalFile, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return journalFile{}, nil
	} else if err != nil {
		return journalFile{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return journalFile{}, err
	}
	return parseJournal(file, info.Size(), id)
}

func parseJournal(file io.ReaderAt, size int64, id uint64) (journalFile, error) {
	var (
		j      journalFile
		end    int64
		stream []byte
		// The stream has the commits from begin on, until one is missing.
		begin, whole int
	)
	err := boltfile.Scan(file, size, func(value boltfile.Value, payload []byte) {
		s, ok := spanOf(payload, kindJournal, id)
		if !ok || len(payload) < journalHeaderSize {
			return
		}
		n, number := len(j.commits), le.Uint64(payload[blockHeaderSize:])
		if n > 0 && number <= j.commits[n-1].number {
			return // a write that went to the wrong place
		}
		begins := payload[journalHeaderSize-1] != 0
		if begins {
			decodeCommits(j.commits[begin:whole], stream)
			stream, begin = stream[:0], n
		}
		if begins || n > 0 && whole == n && number == j.commits[n-1].number+1 {
			stream, whole = append(stream, payload[journalHeaderSize:]...), n+1
		}
		j.commits = append(j.commits, journalCommit{piece: piece{s.first, records{count: int(s.end - s.first)}}, number: number})
		end = value.Offset + value.Size
	})
	decodeCommits(j.commits[begin:whole], stream)
	j.endDamaged = !journalEnd{file, size, id}.isUnfinished(end)
	return j, err
}

// decodeCommits fills in as many of the commits as the stream gives.
func decodeCommits(commits []journalCommit, stream []byte) {
	if len(commits) == 0 {
		return
	}
	decoder := newDecoder(1)
	defer decoder.Close()
	if decoder.Reset(bytes.NewReader(stream)) != nil {
		return
	}
	text := bufio.NewReader(io.LimitReader(decoder, 2*maxJournalText))
	for i := range commits {
		var parts [3][]byte
		for k := range parts {
			size, err := binary.ReadUvarint(text)
			if err != nil || size > maxJournalText {
				return
			}
			parts[k] = make([]byte, size)
			if _, err := io.ReadFull(text, parts[k]); err != nil {
				return
			}
		}
		commits[i].state, commits[i].heads, commits[i].texts = parts[0], parts[1], parts[2]
	}
}

// after returns the journal without the commits up to the given one, which a transaction has folded.
func (j journalFile) after(commit uint64) journalFile {
	j.commits = slices.DeleteFunc(j.commits, func(c journalCommit) bool { return c.number <= commit })
	return j
}

// state returns the last state that can be read, or nil.
func (j journalFile) state() *state {
	for _, c := range slices.Backward(j.commits) {
		if st := decodeState(c.state); st != nil {
			return st
		}
	}
	return nil
}

// pieces returns the entries that can be read.
func (j journalFile) pieces() (pieces []piece) {
	for _, c := range j.commits {
		if c.state != nil && c.count > 0 {
			pieces = append(pieces, c.piece)
		}
	}
	return pieces
}

// damage returns an error unless the journal has just the commits from after folded up to at least last.
func (j journalFile) damage(folded, last uint64) error {
	next := folded + 1
	for _, c := range j.commits {
		if c.number != next || c.state == nil {
			break
		}
		next++
	}
	if next <= max(last, folded+uint64(len(j.commits))) {
		return fmt.Errorf("%w journal: it lacks commit %d", boltfile.ErrDamaged, next)
	} else if j.endDamaged {
		return fmt.Errorf("%w journal: its last frame is not whole", boltfile.ErrDamaged)
	}
	return nil
}
