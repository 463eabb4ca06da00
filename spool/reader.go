package spool

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"slices"
	"sort"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Gap is the error by which a reader says that entries are gone. Reading continues after it.
type Gap struct {
	// Reason is entry.Evicted for entries below the spool's start, and else entry.Corrupt.
	Reason      entry.Reason
	First, Last uint64
}

func (g *Gap) Error() string {
	return fmt.Sprintf("entries %d to %d are lost: %s", g.First, g.Last, g.Reason)
}

// Reader reads entries in order. It is for one goroutine, and holds no transaction between calls.
type Reader struct {
	spool       *Spool
	seq         uint64
	freed       bool // see ReadFreed
	beforeLarge func()

	// The block at hand: parser is at the record numbered at.
	block   span
	at      uint64
	records records
	format1 bool
	parser  recordParser
	// These are the reader's own memory, which the journal's records are not.
	frame    []byte
	unpacked records
	entry    entry.Entry

	file     *segmentFile
	fileOf   uint64 // the number of file's segment
	fileUpTo uint64 // that segment's end when file was opened
}

// NewReader returns a reader whose first entry is seq.
func (s *Spool) NewReader(seq uint64) *Reader {
	return &Reader{spool: s, seq: seq, beforeLarge: func() {}}
}

// BeforeLarge has wait called before the reader takes memory for a block far above the usual size,
// as that of one huge entry is. Close gives the memory back.
func (r *Reader) BeforeLarge(wait func()) { r.beforeLarge = wait }

// ReadFreed lets the reader go on below the spool's start, for as long as the files are there. So
// one that follows a running forwarder sees entries that were delivered before it looked.
func (r *Reader) ReadFreed() { r.freed = true }

// MoveTo makes seq the next entry.
func (r *Reader) MoveTo(seq uint64) { r.seq = seq }

// Position is the sequence number of the next entry.
func (r *Reader) Position() uint64 { return r.seq }

// Close releases the reader's file and memory. It may be used again afterwards.
func (r *Reader) Close() {
	r.closeFile()
	*r = Reader{spool: r.spool, seq: r.seq, freed: r.freed, beforeLarge: r.beforeLarge}
}

func (r *Reader) closeFile() {
	if r.file != nil {
		_ = r.file.Close()
		r.file = nil
	}
}

// Next returns the next entry, which is valid until the next call. The error is io.EOF at the end
// for now, or a *Gap. Any other error is not damage, and the call may be repeated.
//
// The rest of a block is served from memory, even if it is evicted meanwhile.
func (r *Reader) Next() (*entry.Entry, error) {
	if !r.block.has(r.seq) {
		if err := r.load(); err != nil {
			return nil, err
		}
	}
	if r.at > r.seq {
		r.at = r.block.first
		r.parser.start(r.records, r.format1)
	}
	for ; r.at <= r.seq; r.at++ {
		if r.parser.next(&r.entry) != nil {
			gap := &Gap{Reason: entry.Corrupt, First: r.seq, Last: r.block.end - 1}
			r.seq, r.block = r.block.end, span{}
			return nil, gap
		}
	}
	r.entry.Seq = r.seq
	r.seq++
	return &r.entry, nil
}

// load makes the block at hand the one that holds r.seq, or skips a whole run of lost entries.
func (r *Reader) load() error {
	var gap *Gap
	for {
		resume, reason, err := r.loadOrSkip()
		switch {
		case gap != nil && (err != nil || reason != gap.Reason):
			return gap
		case err != nil || reason == "":
			return err
		case gap == nil:
			gap = &Gap{Reason: reason, First: r.seq}
		}
		r.seq, gap.Last = resume, resume-1
	}
}

// place is where a sequence number lies.
type place struct {
	span             // of the segment, or of the hole before the oldest one
	segment *segment // nil in that hole
	active  *boltfile.File
	// joined means that no segment is missing between this one and the end of its span.
	joined bool
	floor  uint64
	// piece holds the number, if the journal does.
	piece piece
}

func (s *Spool) locate(seq uint64) (p place, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := sort.Search(len(s.segments), func(i int) bool { return s.segments[i].first > seq }) - 1
	p.floor, p.end = s.state.First, s.endLocked(i)
	if i >= 0 {
		p.segment, p.first = s.segments[i], s.segments[i].first
		if i+1 < len(s.segments) {
			p.joined = s.segments[i+1].number == p.segment.number+1
		} else {
			p.joined, p.active = s.state.Segment == p.segment.number && s.state.Journaled == 0, s.active
			if piece, ok := pieceAt(s.pieces, seq); ok && piece.first <= seq {
				p.piece = piece
			} else if ok {
				p.end = piece.first
			}
		}
	}
	return p, seq < s.state.Next
}

// loadOrSkip loads the block that holds r.seq. If there is none, it says why, and where to look next.
func (r *Reader) loadOrSkip() (resume uint64, reason entry.Reason, err error) {
	r.block = span{}
	if cap(r.unpacked.heads)+cap(r.unpacked.texts) > largeBlockSize {
		r.records, r.unpacked, r.frame, r.parser = records{}, records{}, nil, recordParser{}
	}
	p, ok := r.spool.locate(r.seq)
	switch {
	case !ok:
		r.closeFile() // or a freed segment's space would not come back
		return 0, "", io.EOF
	case r.seq < p.floor && !r.freed:
		r.closeFile()
		return p.floor, entry.Evicted, nil
	case r.seq < p.floor && p.segment == nil:
		return min(p.floor, p.end), entry.Evicted, nil
	case p.segment == nil:
		return p.end, entry.Corrupt, nil
	case p.piece.count > 0:
		r.closeFile()
		r.begin(span{p.piece.first, p.piece.end()}, p.piece.records, false)
		return 0, "", nil
	}
	if p.active != nil {
		// If the segment has just been finished, or is damaged, it is read as any other.
		if r.frame, err = readActive(p.active, r.seq, r.frame, largeBlockSize); errors.Is(err, errLarge) {
			r.beforeLarge() // not within the transaction, which the writer may be waiting for
			r.frame, err = readActive(p.active, r.seq, r.frame, math.MaxInt)
		}
		if err == nil && r.decode(p.end) {
			r.closeFile()
			return 0, "", nil
		}
	}
	resume, err = r.loadFromFile(p)
	if errors.Is(err, fs.ErrNotExist) {
		if resume, err = p.end, nil; r.spool.readOnly {
			err = r.spool.Refresh()
		}
		if floor := r.spool.Info().First; r.seq < floor {
			return floor, entry.Evicted, err
		}
	}
	if resume > r.seq {
		reason = entry.Corrupt
	}
	return resume, reason, err
}

// loadFromFile returns r.seq if it loaded the block, and else the next number that may be readable.
func (r *Reader) loadFromFile(p place) (resume uint64, err error) {
	if r.file == nil || r.fileOf != p.segment.number || r.fileUpTo != p.end {
		r.closeFile()
		if r.file, err = openSegment(r.spool.path(p.segment.name()), r.spool.id); err != nil {
			return 0, err
		}
		r.fileOf, r.fileUpTo = p.segment.number, p.end
	}
	for f, rescans := r.file, 0; ; {
		i := f.find(r.seq)
		switch {
		case i >= 0 && f.blocks[i].has(r.seq):
			if f.blocks[i].Size > largeBlockSize {
				r.beforeLarge()
			}
			if r.frame, err = f.blocks[i].Read(f, r.frame); err != nil && !errors.Is(err, boltfile.ErrDamaged) {
				return 0, err
			}
			if err == nil && r.decode(p.end) {
				return r.seq, nil
			}
			f.damaged(f.blocks[i].Value)
			// A block can move while another process writes the segment, so look afresh a few times.
			if f.scanned && rescans >= 3 {
				f.blocks = slices.Delete(f.blocks, i, i+1)
				continue
			}
		case f.scanned && i >= 0:
			return min(f.blocks[i].first, p.end), nil
		case f.scanned:
			return p.end, nil
		case f.damage == nil && !p.joined && r.seq >= f.state.Next:
			return p.end, nil // this segment is whole, and what follows it is missing
		case f.damage == nil:
			f.damage = fmt.Errorf("%w tree: it lacks entry %d", boltfile.ErrDamaged, r.seq)
		}
		if err := f.scan(); err != nil {
			return 0, err
		}
		rescans++
		if p.active == nil {
			r.spool.setAside(p.segment.name(), f.damage)
		}
	}
}

// decode makes r.frame the block at hand, if it is whole and holds r.seq. What it holds from end on
// was not committed.
func (r *Reader) decode(end uint64) bool {
	payload, ok := boltfile.Payload(r.frame)
	s, isBlock := blockSpan(payload, r.spool.id)
	if !ok || !isBlock || !s.has(r.seq) {
		return false
	}
	how := codec(payload[0])
	if r.spool.codecs.unpack(how, payload[blockHeaderSize:], &r.unpacked, r.beforeLarge) != nil {
		return false
	}
	if r.begin(span{s.first, min(s.end, end)}, r.unpacked, how == format1); cap(r.frame) > largeBlockSize {
		r.frame = nil
	}
	return true
}

func (r *Reader) begin(block span, held records, format1 bool) {
	r.block, r.at, r.records, r.format1 = block, block.first, held, format1
	r.parser.start(held, format1)
}
