package spool

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

const (
	journalSuffix = ".journal"
	// journalHeaderSize has a block's header, the commit's number, and whether a stream begins.
	journalHeaderSize = blockHeaderSize + 8 + 1
	// journalWindow is how far back a commit finds what it repeats, such as the state.
	journalWindow = 512 << 10
	// maxJournalText bounds what a start must decompress, states included.
	maxJournalText = 8 << 20
	// journalStep is how far ahead the file is filled with zeros. A write that changes no file's size
	// is synced without a commit of the file system's own journal, which costs several pages.
	journalStep = 8 * boltfile.PageSize
)

// piece is the records of one small commit. It never changes, so readers share it.
type piece struct {
	first uint64
	records
}

func (p piece) end() uint64 { return p.first + uint64(p.count) }

// journal is the file that takes the small commits which follow a segment's last transaction. It is
// for one goroutine.
type journal struct {
	file     *os.File
	info     fs.FileInfo // as the last commit left it
	at, size int64
	// records and text are the sizes, before compression, of its records and of all that it has taken.
	records, text int

	encoder *zstd.Encoder // nil if the next commit begins a stream
	packed  bytes.Buffer
}

// add makes one commit durable. After an error it is unknown what the file holds, and nothing more
// may be added.
func (j *journal) add(path string, id, commit uint64, text []byte, p piece, step int64) (err error) {
	created := j.file == nil
	if created {
		if j.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return err
		}
	}
	frame, err := j.frame(id, commit, text, p)
	if err == nil {
		err = j.write(frame, step)
	}
	if err == nil {
		if err = unix.Fdatasync(int(j.file.Fd())); err != nil {
			err = &fs.PathError{Op: "sync", Path: path, Err: err}
		}
	}
	if err == nil && created {
		err = boltfile.Sync(filepath.Dir(path))
	}
	if err == nil {
		if j.info, err = statSame(path, j.info); err == nil && j.info.Size() != j.size {
			err = fmt.Errorf("%s %w", path, errChanged)
		}
	}
	j.records, j.text = j.records+p.size(), j.text+len(text)+p.size()
	return err
}

func (j *journal) frame(id, commit uint64, state []byte, p piece) ([]byte, error) {
	header := append(le.AppendUint64(blockHeader(kindJournal, id, span{p.first, p.end()}), commit), 0)
	if j.packed.Reset(); j.encoder == nil {
		j.encoder, header[journalHeaderSize-1] = newEncoder(journalWindow), 1
		j.encoder.Reset(&j.packed)
	}
	for _, part := range [...][]byte{state, p.heads, p.texts} {
		// Writing goes to memory, and Flush returns any error.
		_, _ = j.encoder.Write(binary.AppendUvarint(nil, uint64(len(part))))
		_, _ = j.encoder.Write(part)
	}
	err := j.encoder.Flush()
	return boltfile.Frame(header, j.packed.Bytes()), err
}

func (j *journal) write(frame []byte, step int64) error {
	const page = boltfile.PageSize
	size := int64(len(frame))
	if room := page - j.at%page; size > room && size <= page {
		j.at += room // it then costs one page, and not two
	}
	if _, err := j.file.WriteAt(frame, j.at); err != nil {
		return err
	}
	if j.at += size; j.at <= j.size {
		return nil
	}
	// A page at a time, or the kernel may make one larger page of them, for every commit to dirty.
	zeros := make([]byte, page)
	for j.size = j.at; j.size%step != 0; {
		n, err := j.file.WriteAt(zeros[j.size%page:], j.size)
		if j.size += int64(n); err != nil {
			return err
		}
	}
	return nil
}

// rest gives the encoder's memory back.
func (j *journal) rest() { j.encoder, j.packed = nil, bytes.Buffer{} }

func (j *journal) close() {
	if j.file != nil {
		_ = j.file.Close() // everything in it that counts has been synced
	}
	*j = journal{}
}

// journalStep is smaller under a small cap.
func (s *Spool) journalStep() int64 {
	return min(journalStep, (s.opts.SegmentSize/8/boltfile.PageSize+1)*boltfile.PageSize)
}

// fitsJournal reports whether a commit with these pieces, and a state of this size, may go to the journal.
// A segment begins with a transaction, so a journal that another run or a failure left is folded at once.
func (s *Spool) fitsJournal(pieces []piece, stateSize int) bool {
	size := 0
	for _, p := range pieces {
		size += p.size()
	}
	return s.active != nil && s.segments[len(s.segments)-1].size < s.opts.SegmentSize && stateSize <= journalWindow/2 &&
		s.journal.records+size <= s.blockSize(dense) && s.journal.text+size+stateSize <= maxJournalText
}

// removeJournal unlinks g's journal, which has been folded or is no longer wanted.
func (s *Spool) removeJournal(g *segment) error {
	if s.journal.close(); g.journalSize == 0 {
		return nil
	}
	if err := remove(s.path(g.journalName())); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bytes, g.size, g.journalSize = s.bytes-g.journalSize, g.size-g.journalSize, 0
	return nil
}

// pieceAt returns the piece that holds seq, else the first one after it.
func pieceAt(pieces []piece, seq uint64) (p piece, ok bool) {
	i, _ := slices.BinarySearchFunc(pieces, seq, func(p piece, seq uint64) int {
		if p.end() <= seq {
			return -1
		}
		return 1
	})
	if i == len(pieces) {
		return p, false
	}
	return pieces[i], true
}
