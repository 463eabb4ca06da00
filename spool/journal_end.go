package spool

import (
	"bytes"
	"io"
	"slices"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

const (
	// sectorSize is the least that a disk writes whole.
	sectorSize = 512
	// maxTrailingZeros is more zeros in a row than compressed data has.
	maxTrailingZeros = 16
)

// journalEnd judges what follows a journal's last whole frame.
//
// Nothing orders a frame's sectors before the sync, so a power cut may leave any of them unwritten.
// Those are still zeros, or lie beyond the file's end. Anything else is damage.
type journalEnd struct {
	file io.ReaderAt
	size int64
	id   uint64
}

// isUnfinished reports whether what lies from at on is nothing, or a frame that was never written whole.
func (j journalEnd) isUnfinished(at int64) bool {
	nextPage := roundUp(at, boltfile.PageSize)
	if at == nextPage || !j.isBlank(at, nextPage) {
		return j.lacksASector(at)
	}
	// The next page begins a frame that had no room in this one, or continues one whose start is unwritten.
	if j.isBlank(nextPage, nextPage+sectorSize) || j.beginsFrame(nextPage) {
		return j.lacksASector(nextPage)
	}
	// A frame that straddles pages is larger than one, so it reaches at least this far.
	return j.hasOnlyWholeSectors(nextPage, at+boltfile.PageSize)
}

// lacksASector reports whether part of the frame that begins at start is unwritten.
func (j journalEnd) lacksASector(start int64) bool {
	end := start + int64(boltfile.HeaderSize)
	header, _ := j.read(start, end) // a bad sector is not blank below
	end += boltfile.PayloadSize(header)
	for at := start; at < end; at = roundUp(at+1, sectorSize) {
		if j.isBlank(at, roundUp(at+1, sectorSize)) {
			return true
		}
	}
	return end > j.size
}

// beginsFrame goes by either the magic or the tag, since the other may be damaged.
func (j journalEnd) beginsFrame(at int64) bool {
	const size = boltfile.HeaderSize + tagSize
	start, _ := j.read(at, at+int64(size))
	return len(start) == size && (boltfile.PayloadSize(start) > 0 || hasTag(start[boltfile.HeaderSize:], kindJournal, j.id))
}

// hasOnlyWholeSectors reports whether each sector of a range is either blank or full of data.
func (j journalEnd) hasOnlyWholeSectors(from, to int64) bool {
	data, readable := j.read(from, to)
	for sector := range slices.Chunk(data, sectorSize) {
		used := len(bytes.TrimRight(sector, "\x00"))
		if used > 0 && used < len(sector)-maxTrailingZeros {
			return false
		}
	}
	return readable
}

func (j journalEnd) isBlank(from, to int64) bool {
	data, readable := j.read(from, to)
	return readable && len(bytes.TrimRight(data, "\x00")) == 0
}

// read returns as much of a range as the file has.
func (j journalEnd) read(from, to int64) (data []byte, readable bool) {
	if from >= j.size {
		return nil, true
	}
	data, err := boltfile.Value{Offset: from, Size: min(to, j.size) - from}.Read(j.file, nil)
	if err != nil {
		return nil, false
	}
	return data, true
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }
