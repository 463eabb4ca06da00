package spool

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/spool/boltfile"
)

// format is the version of everything in the directory. Each earlier format is a subset of it.
const format = 3

// ErrNoSpool is returned by OpenReadOnly for a directory that holds no spool.
var ErrNoSpool = errors.New("no spool is there")

// Open opens the spool in dir for writing, creating it if need be. Damage never makes it fail.
func Open(dir string, opts Options) (_ *Spool, err error) {
	s := newSpool(dir, opts)
	defer func() {
		if err != nil {
			_, _ = s.head.close(), unlock(s.lock)
			err = fmt.Errorf("spool %s: %w", dir, err)
		}
	}()
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	// A newer format is refused before anything is written, the lock included.
	if _, err := list(dir); err != nil {
		return nil, err
	}
	if s.lock, err = lockDir(dir); err != nil {
		return nil, err
	}
	found, err := list(dir)
	if err != nil {
		return nil, err
	}
	if err := s.prepare(found); err != nil {
		return nil, err
	}
	last, err := s.recover(found.segments)
	if err != nil {
		return nil, err
	}
	if s.keys, err = s.readKey(); err != nil {
		return nil, err
	}
	used := s.keys.used
	if s.opts.Used != nil {
		used = max(used, s.opts.Used(s.ID()))
	}
	if used >= s.state.Next {
		s.state.Next, s.state.TailUnknown, s.recovery.TailUnknown = used+1, true, true
	}
	if last != nil && isCopy(s.path(headName), last, s.format == 1) || last == nil && s.state.Next > 1 {
		s.beginStream()
	}
	if s.resumeKey(); s.opts.Sealing != nil {
		s.resumeEpoch()
	}
	if err := s.renewHead(s.state); err != nil && !errors.Is(err, errPositionsNotInHead) {
		return nil, err
	}
	if err := s.upgrade(found); err != nil {
		return nil, err
	}
	s.stateSize = int64(len(s.state.frame(s.id)))
	s.boundAside()
	go s.commitLoop()
	return s, nil
}

// OpenReadOnly opens the spool in dir as it is now, whether or not a process is writing it. It
// takes no lock and changes nothing. Only reading methods may be called.
func OpenReadOnly(dir string) (*Spool, error) {
	s := newSpool(dir, Options{})
	s.readOnly = true
	if err := s.Refresh(); err != nil {
		return nil, err
	}
	return s, nil
}

// Refresh brings a read-only spool up to date with its writer.
func (s *Spool) Refresh() error {
	// Files that are read while they change can look damaged, or behind the head.
	for try := 1; ; try++ {
		if err := s.refresh(); err != nil || try == 3 || s.isSettled() {
			return err
		}
	}
}

func (s *Spool) isSettled() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := len(s.segments)
	return s.journalDamage == nil && (n == 0 || s.segments[n-1].number == s.state.Segment)
}

func (s *Spool) refresh() error {
	found, err := list(s.dir)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !found.identified {
		err = ErrNoSpool
	}
	if err == nil {
		s.id, s.format = found.id, found.format
		_, err = s.recover(found.segments)
	}
	if err != nil {
		return fmt.Errorf("spool %s: %w", s.dir, err)
	}
	return nil
}

func newSpool(dir string, opts Options) *Spool {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.SegmentSize = cmp.Or(opts.SegmentSize, min(opts.MaxSize/8, maxSegmentSize), maxSegmentSize)
	s := &Spool{
		dir: dir, opts: opts,
		wake: make(chan struct{}, 1), closing: make(chan struct{}), stopped: make(chan struct{}),
		urgent: map[string]bool{}, positionSizes: map[string]int64{}, changed: make(chan struct{}),
	}
	s.faultLog.Interval, s.evictionLog.Interval = 10*time.Minute, 10*time.Minute
	return s
}

// listing is what the names in a directory say.
type listing struct {
	id         uint64
	identified bool // from the marker, or else from a frame
	format     int  // the highest that a marker names; this program's if there is none
	markers    []string
	segments   []*segment
	// leftovers hold nothing: files whose making was cut short, and journals that were folded.
	leftovers []string
}

func list(dir string) (listing, error) {
	var found listing
	files, err := os.ReadDir(dir)
	if err != nil {
		return found, err
	}
	var journals []*segment
	for _, file := range files {
		name := file.Name()
		stem, isJournal := strings.CutSuffix(name, journalSuffix)
		if isJournal {
			name = stem + ".seg"
		}
		if rest, ok := strings.CutPrefix(name, "format-"); ok {
			version, id, _ := strings.Cut(rest, "-")
			number, err := strconv.Atoi(version)
			if err == nil && number > format {
				return found, fmt.Errorf("it has format %d, and this auditfwd knows format %d; upgrade auditfwd, or name another directory", number, format)
			}
			if n, err := strconv.ParseUint(id, 16, 64); err == nil {
				found.id, found.identified, found.format, found.markers = n, true, max(found.format, number), append(found.markers, name)
			}
		} else if g, ok := parseSegmentName(strings.TrimSuffix(name, boltfile.TempSuffix)); ok && g.name() != name {
			found.leftovers = append(found.leftovers, name)
		} else if ok {
			info, err := file.Info()
			if errors.Is(err, fs.ErrNotExist) {
				continue // the writer has just freed it
			} else if err != nil {
				return found, err
			}
			if g.size, g.since = info.Size(), info.ModTime(); isJournal {
				journals = append(journals, g)
			} else {
				found.segments = append(found.segments, g)
			}
		}
	}
	slices.SortFunc(found.segments, func(a, b *segment) int { return cmp.Compare(a.number, b.number) })
	for _, j := range slices.Backward(journals) {
		found.addJournal(j)
	}
	if len(found.markers) == 0 {
		found.id, found.identified = salvageID(dir, found.segments)
		found.format = format
	}
	return found, nil
}

// addJournal gives a journal to the newest segment, which it stands in for if that is missing.
func (l *listing) addJournal(j *segment) {
	switch n := len(l.segments); {
	case n == 0 || j.number > l.segments[n-1].number:
		j.journalSize, l.segments = j.size, append(l.segments, j)
	case j.name() == l.segments[n-1].name() && j.size > 0:
		g := l.segments[n-1]
		if g.size, g.journalSize = g.size+j.size, j.size; j.since.After(g.since) {
			g.since = j.since
		}
	default:
		l.leftovers = append(l.leftovers, j.journalName())
	}
}

// salvageID finds the id of a spool that has lost its marker.
func salvageID(dir string, segments []*segment) (id uint64, ok bool) {
	names := []string{headName}
	for _, g := range segments {
		names = append(names, g.name(), g.journalName())
	}
	for _, name := range names {
		data, _ := os.ReadFile(filepath.Join(dir, name))
		_ = boltfile.Scan(strings.NewReader(string(data)), int64(len(data)), func(_ boltfile.Value, payload []byte) {
			if !ok && len(payload) >= tagSize {
				id, ok = le.Uint64(payload[1:]), true
			}
		})
		if ok {
			break
		}
	}
	return id, ok
}

// prepare gives the spool its id, and makes durable what a killed run may have left in the page
// cache, before any of that can be delivered.
func (s *Spool) prepare(found listing) error {
	for _, name := range found.leftovers {
		if err := os.Remove(s.path(name)); err != nil {
			return err
		}
	}
	s.id, s.format = found.id, found.format
	if !found.identified {
		s.id, s.recovery.New = randomID(), len(found.segments) == 0
	}
	if len(found.markers) == 0 {
		if err := os.WriteFile(s.path(s.markerName()), nil, 0o600); err != nil {
			return err
		}
		// The directory may be someone else's, such as a volume's root, and its parent unreadable.
		_ = os.Chmod(s.dir, 0o700)
		_ = boltfile.Sync(filepath.Dir(filepath.Clean(s.dir)))
	}
	if n := len(found.segments); n > 0 {
		for _, name := range []string{found.segments[n-1].name(), found.segments[n-1].journalName()} {
			if err := boltfile.Sync(s.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return boltfile.Sync(s.dir)
}

// upgrade renames the marker of an older format, before anything is written that only this one has.
func (s *Spool) upgrade(found listing) error {
	s.format = format
	for _, name := range found.markers {
		if name == s.markerName() {
			continue
		}
		if err := errors.Join(os.Rename(s.path(name), s.path(s.markerName())), boltfile.Sync(s.dir)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Spool) markerName() string { return fmt.Sprintf("format-%d-%s", s.format, s.ID()) }
