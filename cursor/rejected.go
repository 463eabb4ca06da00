package cursor

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/auditfwd/auditfwd/spool/boltfile"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	rejectedDir    = "rejected"
	rejectedSuffix = ".json.gz"
	// maxRejectedBytes bounds the rejected entries of all destinations together. The oldest go first.
	maxRejectedBytes = 64 << 20
)

// ErrTooLarge is returned by Reject for an entry that alone exceeds the bound on rejected entries.
var ErrTooLarge = errors.New("the entry is larger than the room for rejected entries")

// Rejected is an entry that a destination would not take.
type Rejected struct {
	Destination string    `json:"destination"`
	ID          string    `json:"id"`
	Answer      string    `json:"answer"`
	Time        time.Time `json:"time"`
	// Entry is stored under the names of its Go fields.
	Entry entry.Entry `json:"entry"`
}

// zippers are large, and a destination may refuse thousands of entries at once.
var zippers = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

func digest(text string) string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(text))) }

// Reject keeps r on disk. Keeping the same entry again replaces it.
func (s *Store) Reject(r Rejected) error { return s.rejectFile([]Rejected{r}) }

// RejectAll keeps entries of one destination, in spool order, in one file if that fits. They then
// share one page and one sync, where each would take its own.
func (s *Store) RejectAll(run []Rejected) error {
	if len(run) == 0 {
		return nil
	}
	err := s.rejectFile(run)
	if half := len(run) / 2; half > 0 && errors.Is(err, ErrTooLarge) {
		return errors.Join(s.RejectAll(run[:half]), s.RejectAll(run[half:]))
	}
	return err
}

// rejectedName is the same for the same entries, and sorts in spool order.
func rejectedName(run []Rejected) string {
	ids := make([]string, len(run))
	for i := range run {
		ids[i] = run[i].ID
	}
	return fmt.Sprintf("%s-%016d-%s%s", digest(run[0].Destination), run[0].Entry.Seq, digest(strings.Join(ids, " ")), rejectedSuffix)
}

func (s *Store) rejectFile(run []Rejected) error {
	s.rejecting.Lock()
	defer s.rejecting.Unlock()
	var packed bytes.Buffer
	zipper := zippers.Get().(*gzip.Writer)
	defer zippers.Put(zipper)
	zipper.Reset(&packed)
	for _, r := range run {
		r.Entry.Timestamp, r.Entry.ObservedAt = entry.ClampTime(r.Entry.Timestamp), entry.ClampTime(r.Entry.ObservedAt)
		if err := json.NewEncoder(zipper).Encode(r); err != nil {
			return err
		}
	}
	if err := zipper.Close(); err != nil {
		return err
	}
	size := onDisk(int64(packed.Len()))
	if size > s.rejectedLimit {
		return ErrTooLarge
	}
	if s.rejectedBytes.Load()+size > s.rejectedLimit {
		// A tenth more than is needed, so that the directory is not listed for every entry.
		s.trimRejected(min(size+s.rejectedLimit/10, s.rejectedLimit))
	}
	dir := filepath.Join(s.dir, rejectedDir)
	if err := os.Mkdir(dir, 0o700); err == nil {
		_ = boltfile.Sync(s.dir) // a failing disk shows below
	}
	path := filepath.Join(dir, rejectedName(run))
	temp := filepath.Join(dir, boltfile.TempSuffix)
	if err := errors.Join(os.WriteFile(temp, packed.Bytes(), 0o600), boltfile.Sync(temp)); err != nil {
		_ = os.Remove(temp)
		return err
	}
	s.rejectedBytes.Add(size)
	return errors.Join(os.Rename(temp, path), boltfile.Sync(dir))
}

// onDisk rounds up to whole pages, which also bounds the number of files.
func onDisk(size int64) int64 {
	return (size + boltfile.PageSize - 1) / boltfile.PageSize * boltfile.PageSize
}

// trimRejected removes the oldest rejected entries until there is room for more bytes.
func (s *Store) trimRejected(more int64) {
	paths, _ := ListRejected(s.dir, "")
	var files []fs.FileInfo
	var total int64
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			files, total = append(files, info), total+onDisk(info.Size())
		}
	}
	slices.SortStableFunc(files, func(a, b fs.FileInfo) int { return a.ModTime().Compare(b.ModTime()) })
	for _, file := range files {
		if total+more > s.rejectedLimit && os.Remove(filepath.Join(s.dir, rejectedDir, file.Name())) == nil {
			total -= onDisk(file.Size())
		}
	}
	s.rejectedBytes.Store(total)
}

// RemoveRejected removes a file that ListRejected named.
func (s *Store) RemoveRejected(path string) error {
	info, err := os.Stat(path)
	if err == nil {
		if err = os.Remove(path); err == nil {
			s.rejectedBytes.Add(-onDisk(info.Size()))
		}
	}
	return err
}

// ListRejected returns the files of a destination's rejected entries in spool order, or those of
// every destination if the name is empty.
func ListRejected(dir, destination string) (paths []string, err error) {
	files, err := os.ReadDir(filepath.Join(dir, rejectedDir))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	prefix := ""
	if destination != "" {
		prefix = digest(destination)
	}
	for _, file := range files {
		if name := file.Name(); strings.HasPrefix(name, prefix) && strings.HasSuffix(name, rejectedSuffix) {
			paths = append(paths, filepath.Join(dir, rejectedDir, name))
		}
	}
	return paths, err
}

// ReadRejected reads the first entry of a file that ListRejected named. Only RejectAll writes more.
func ReadRejected(path string) (r Rejected, err error) {
	run, err := ReadAllRejected(path)
	if err != nil {
		return r, err
	}
	return run[0], nil
}

// ReadAllRejected reads a file that ListRejected named, which holds at least one entry.
func ReadAllRejected(path string) (run []Rejected, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	unzipper, err := gzip.NewReader(bytes.NewReader(data))
	if err == nil {
		_, err = text.ReadFrom(unzipper)
	}
	for err == nil && (len(run) == 0 || text.Len() > 0) {
		var r Rejected
		line, _, _ := bytes.Cut(text.Bytes(), []byte("\n"))
		err = json.Unmarshal(text.Next(len(line)+1), &r)
		run = append(run, r)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is %w: %w", path, boltfile.ErrDamaged, err)
	}
	return run, nil
}
