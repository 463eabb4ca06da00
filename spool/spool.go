package spool

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// maxSegmentSize trades the number of files against how much one eviction takes, and how much
// memory bbolt maps.
const maxSegmentSize = 4 << 20

// errClosed is returned by a commit that the spool did not make before it was closed.
var errClosed = errors.New("the spool is closed")

// Options are the settings of a spool that is written.
type Options struct {
	// MaxEntries and MaxSize are the cap; 0 is no limit. An empty spool takes one commit of any
	// size, since refusing it would stop its source for ever.
	MaxEntries uint64
	MaxSize    int64
	// Wait forbids eviction.
	Wait          bool
	KeepDelivered time.Duration
	// SegmentSize overrides the size at which a segment is finished, which follows from MaxSize.
	SegmentSize int64
	// Sealing is nil unless entries are to be chained and signed.
	Sealing *Sealing
	// OtherBytes is what others keep in the directory. It counts against MaxSize.
	OtherBytes func() int64
	// Used returns the highest sequence number that a destination is known to have seen. It is
	// called once, with the directory locked, and keeps a number from being reused after damage.
	Used func(spoolID string) uint64
	// NodeID is remembered for those who read the spool without its configuration.
	NodeID func() string
	// Gone is called if the directory is removed or replaced. Nothing can be committed from then on.
	Gone   func(error)
	Logger *slog.Logger
}

// Spool is an open spool. It is safe for concurrent use.
type Spool struct {
	dir      string
	id       uint64
	format   int
	opts     Options
	recovery Recovery
	readOnly bool
	faultLog rate.Sometimes
	codecs   codecs

	// Only the committing goroutine uses these.
	lock          *os.File
	head          *head
	stateSize     int64            // of the last commit's frame
	positionSizes map[string]int64 // by source, as far as they are known
	journal       journal
	activeInfo    os.FileInfo // of the active segment, as the last transaction left it
	lastCommit    time.Time
	keys          keyFiles
	epochEnd      time.Time // when the next checkpoint is due; zero until the run has an entry to sign
	evictionLog   rate.Sometimes
	unloggedDrop  uint64

	wake    chan struct{}
	closing chan struct{}
	stopped chan struct{}

	mu            sync.Mutex
	state         *state
	segments      []*segment
	active        *boltfile.File // the last of segments, while it is being written
	pieces        []piece        // the entries in its journal
	journalDamage error
	bytes         int64 // of segments
	committed     int64 // the bytes of this run's commits
	asideBytes    int64
	holds         []*Hold
	holding       bool            // Hold was called
	unnoted       bool            // a hold's name is in no state on disk
	urgent        map[string]bool // the sources that cannot wait
	chargedAt     time.Time       // when the holds' delays were last brought up to date
	keySaved      bool
	ending        bool // CloseEpoch was called
	queue         []*request
	full          bool
	fault         error // of the last commit
	hang          error // of the one under way
	changed       chan struct{}
}

// Recovery is what Open found.
type Recovery struct {
	// New means that the spool was created; Clean, that the last run closed it.
	New, Clean bool
	// TailUnknown means that damage may have taken entries after the last one known. It is
	// reported by every Open until a LOST_AUDIT with the reason "corrupt" is committed.
	TailUnknown bool
}

// Settings are those of the last run that collected into a spool.
type Settings struct {
	NodeID     string `json:"node_id"`
	MaxEntries uint64 `json:"max_entries,omitempty"`
	MaxSize    int64  `json:"max_size,omitempty"`
	Wait       bool   `json:"wait,omitempty"`
}

// Info is a spool's condition at one moment.
type Info struct {
	// The spool holds the entries from First up to, but not including, Next.
	First, Next uint64
	// Bytes is the size of the segments and of what was set aside.
	Bytes int64
	// Full means that a commit is waiting for room.
	Full bool
	// Fault is why the disk is taking no commits, or nil.
	Fault error
	// Changed is closed when First, Next, Full or Fault changes.
	Changed <-chan struct{}
	Settings
}

// ID returns the random id that the spool's files and cursors carry. Entries take theirs from StreamOf.
func (s *Spool) ID() string { return formatID(s.id) }

// Dir returns the spool's directory.
func (s *Spool) Dir() string { return s.dir }

// Recovery returns what Open found.
func (s *Spool) Recovery() Recovery { return s.recovery }

// Info returns the present condition.
func (s *Spool) Info() Info {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Info{
		First: s.state.First, Next: s.state.Next, Bytes: s.bytes + s.asideBytes,
		Full: s.full, Fault: cmp.Or(s.hang, s.fault), Changed: s.changed, Settings: s.state.Settings,
	}
}

// Positions returns each source's last committed position, by the source's name.
func (s *Spool) Positions() map[string]json.RawMessage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.state.Positions)
}

// Losses returns what the spooled LOST_AUDIT entries from first to last said, even if they are gone.
func (s *Spool) Losses(first, last uint64) []entry.Loss {
	s.mu.Lock()
	defer s.mu.Unlock()
	var losses []entry.Loss
	for _, l := range s.state.Losses {
		if l.Last < first || l.First > last {
			continue
		}
		if l.First < first || l.Last > last {
			l.Loss.Count = nil // a sum, of which only a part is asked for
		}
		losses = append(losses, l.Loss)
	}
	return losses
}

// Close fails the commits that are waiting, records a clean end and releases the directory.
func (s *Spool) Close() error {
	if s.readOnly {
		return nil
	}
	close(s.closing)
	<-s.stopped
	s.finishSegment()
	s.logEvictions()
	if s.checkPlace() != nil {
		return errors.Join(s.head.close(), unlock(s.lock)) // the path may be another spool's by now
	}
	st := s.snapshot()
	// A command that only mends cursors must not make a crashed run look clean.
	st.Clean = s.holding || s.recovery.Clean
	return errors.Join(s.renewHead(st), s.head.close(), unlock(s.lock))
}

func (s *Spool) snapshot() *state {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state.clone()
}

func (s *Spool) path(name string) string { return filepath.Join(s.dir, name) }

// endLocked is one past the last sequence number of segment i.
func (s *Spool) endLocked(i int) uint64 {
	if i+1 < len(s.segments) {
		return s.segments[i+1].first
	}
	return s.state.Next
}

func (s *Spool) announceLocked() {
	close(s.changed)
	s.changed = make(chan struct{})
}

// poke makes the committing goroutine look again.
func (s *Spool) poke() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}
