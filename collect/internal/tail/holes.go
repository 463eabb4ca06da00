package tail

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// maxBackupNumber is auditd's limit. A higher number is more likely a year, or a month.
const maxBackupNumber = 999

// hole is a sign that a file is missing between two, where nobody watched the rotation.
type hole struct {
	text string
	// A gap in the numbers also opens while they are being shifted. It counts once a survey has
	// found it after certainAt, which is then zero.
	certainAt time.Time
	after     fingerprint
}

// findHoles looks at what lies between each new file and the one before it.
func (t *tailer) findHoles(fresh queue) {
	if len(fresh) == 0 {
		return
	}
	isFresh := make(map[*pending]bool, len(fresh))
	for _, p := range fresh {
		isFresh[p] = true
	}
	var before *member
	if i := slices.IndexFunc(t.found.backups, t.isCurrentText); i >= 0 {
		before = &t.found.backups[i]
	}
	numbers := t.found.numbers()
	var strays []stray
	looked := false
	for _, p := range t.queue {
		if t.isSettled(p) || t.isCopy(p) {
			continue
		}
		if before != nil && before.isBackup() && isFresh[p] {
			if !looked {
				strays, looked = t.findStrays(before.info.ModTime()), true
			}
			p.hole = t.holeBetween(before, &p.member, numbers, strays)
		}
		if before = &p.member; !p.listed {
			before = nil
		}
	}
}

func (t *tailer) holeBetween(before, next *member, numbers map[int]bool, strays []stray) *hole {
	for _, s := range strays {
		if t.liesBetween(s, before, next) {
			return &hole{text: fmt.Sprintf("%s was written between %s and %s, and is not read, because its name is not that of a backup",
				s.path, before.path, next.path)}
		}
	}
	if number, missing := missingNumber(before, next, numbers); missing {
		h := &hole{text: fmt.Sprintf("backup number %d, between %s and %s, was deleted or moved before it could be read", number, before.path, next.path)}
		if age := time.Since(changeTime(before.info)); age.Abs() < settle {
			h.certainAt, h.after = time.Now().Add(settle-max(age, 0)), before.head
		}
		return h
	}
	// The API server makes the next file as it names the last. The name is believed if the file's own
	// time bears it out, which it does not in a copy.
	rotated := before.name.rotated
	if changeTime(before.info).Sub(rotated).Abs() >= time.Minute {
		return nil
	}
	made := birthOf(next)
	if made.IsZero() {
		made = firstEventTime(next)
	}
	if made.Sub(rotated) > settle {
		return &hole{text: fmt.Sprintf("%s was rotated away at %s, but the next file, %s, was made at %s; whatever lay between them is gone",
			before.path, rotated.Format(time.RFC3339), next.path, made.UTC().Format(time.RFC3339))}
	}
	return nil
}

// recheckHoles confirms or withdraws the gaps in the numbers that are still in doubt.
func (t *tailer) recheckHoles() {
	for _, p := range t.queue {
		if p.hole == nil || p.hole.certainAt.IsZero() {
			continue
		}
		if i := slices.IndexFunc(t.found.backups, func(m member) bool { return m.head == p.hole.after }); i >= 0 && p.listed {
			if _, missing := missingNumber(&t.found.backups[i], &p.member, t.found.numbers()); !missing {
				p.hole = nil
				continue
			}
		}
		if time.Now().After(p.hole.certainAt) {
			p.hole.certainAt = time.Time{}
		}
	}
}

func (l listing) numbers() map[int]bool {
	numbers := make(map[int]bool, len(l.backups))
	for _, b := range l.backups {
		if b.name.date == "" {
			numbers[b.name.number] = true
		}
	}
	return numbers
}

// missingNumber finds a number between those of two files that no backup has. The live file's is 0.
func missingNumber(before, next *member, numbers map[int]bool) (number int, missing bool) {
	if before.name.date != "" || next.name.date != "" || !next.isBackup() && before.name.number > maxBackupNumber {
		return 0, false
	}
	for number = before.name.number - 1; number > next.name.number; number-- {
		if !numbers[number] {
			return number, true
		}
	}
	return 0, false
}

// birthTime is zero where the file system keeps none.
func birthTime(path string) time.Time {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BTIME, &stat) != nil || stat.Mask&unix.STATX_BTIME == 0 || stat.Btime.Sec == 0 {
		return time.Time{}
	}
	return time.Unix(stat.Btime.Sec, int64(stat.Btime.Nsec))
}

// birthOf is when the log's writer made the file. It is zero for one that was compressed or copied since.
func birthOf(m *member) time.Time {
	born := birthTime(m.path)
	now, err := os.Stat(m.path)
	if err != nil || !os.SameFile(now, m.info) || born.After(now.ModTime()) || uncompressedName(m.path) != m.path {
		return time.Time{}
	}
	return born
}

// firstEventTime stands in for the birth of an API server's backup, which compression has erased: the
// server rotates in order to write that event. It is zero unless the backup's own name bears it out.
func firstEventTime(m *member) time.Time {
	const maxEvent = 4 << 20
	f, err := m.open()
	if err != nil {
		return time.Time{}
	}
	defer f.close()
	var event struct{ StageTimestamp time.Time }
	text := decode(io.NewSectionReader(f.fd, 0, f.info.Size()))
	if json.NewDecoder(io.LimitReader(text, maxEvent)).Decode(&event) != nil || event.StageTimestamp.Sub(m.name.rotated) > settle {
		return time.Time{}
	}
	return event.StageTimestamp
}

// stray is a file beside the log that has none of its names.
type stray struct {
	path     string
	info     fs.FileInfo
	siblings []string
}

// findStrays returns those last written at since or later.
func (t *tailer) findStrays(since time.Time) (strays []stray) {
	dirs, base := t.dir.places()
	for _, dir := range dirs {
		names, _ := t.dir.names.of(dir) // what cannot be listed shows nothing
		for _, name := range names {
			if name == base || belongsTo(base, name) {
				continue
			}
			path := filepath.Join(dir, name)
			if t.isFollowed(path) {
				continue
			}
			if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() && info.Size() > 0 && !info.ModTime().Before(since) {
				strays = append(strays, stray{path, info, names})
			}
		}
	}
	return strays
}

// liesBetween reports whether s was the live file after before, and until next. Other logs share the
// directory, so it takes more than a time in between: the log's own name, or a whole life in that gap.
func (t *tailer) liesBetween(s stray, before, next *member) bool {
	written, ended := s.info.ModTime(), before.info.ModTime()
	if written.Before(ended) || written.After(next.info.ModTime()) {
		return false
	}
	nextBorn := birthOf(next)
	if nextBorn.Before(ended) {
		nextBorn = time.Time{} // unknown, or it is truncated in place
	} else if written.After(nextBorn) {
		return false
	}
	_, base := t.dir.places()
	name, changed := filepath.Base(s.path), changeTime(s.info)
	if !strings.HasPrefix(name, base) {
		renamed := changed.After(written) && nextBorn.Sub(changed) < settle || strings.Contains(name, stemOf(base)) && !changed.Before(nextBorn)
		if nextBorn.IsZero() || birthTime(s.path).Before(ended) || !renamed || slices.ContainsFunc(s.siblings, func(other string) bool { return belongsTo(other, name) }) {
			return false
		}
	}
	return t.isUnreadText(s.path, before, next)
}

// isUnreadText reports whether the file at path begins as the log's lines do, and is no copy of a known file.
func (t *tailer) isUnreadText(path string, before, next *member) bool {
	const opening = len("type=")
	f, err := openFile(path)
	if err != nil {
		return false
	}
	defer f.close()
	model, err := before.open()
	if err != nil {
		return false
	}
	defer model.close()
	head := f.fingerprint()
	return len(f.head) >= opening && bytes.HasPrefix(model.head, f.head[:opening]) &&
		!t.pos.isDone(head) && !model.startsWith(head) && !next.startsWith(head) &&
		!slices.ContainsFunc(t.found.all(), func(m member) bool { return m.head == head })
}
