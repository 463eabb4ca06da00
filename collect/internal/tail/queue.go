package tail

import (
	"os"
	"slices"
	"syscall"
	"time"
)

// The files that are next in turn are held open, so that rotation cannot take them while the spool
// makes reading wait. The disk cannot free what is held, so there are bounds.
const (
	maxHeld         = 16
	maxDeletedBytes = 512 << 20
)

// pending is a file that was seen and has not been begun.
type pending struct {
	member
	// listed is false once the file has none of the log's names.
	listed bool
	// gone counts files that can no longer be read. Such an entry stands for them in their place.
	gone int
	// hole says what shows that something is missing before this file.
	hole *hole
}

func (p *pending) release() {
	if p.held != nil {
		_ = p.held.Close() // nothing was written
		p.held = nil
	}
}

// deletedSize is what holding the file keeps the disk from freeing.
func (p *pending) deletedSize() int64 {
	if p.held != nil {
		if info, err := p.held.Stat(); err == nil && isDeleted(info) {
			return info.Size()
		}
	}
	return 0
}

// queue is the files to come after the current one, oldest first. It outlasts their names: what was
// seen to have text is either read or reported.
type queue []*pending

// refresh brings the heads of the held files up to date, and lets go of those whose text was replaced.
func (q queue) refresh() {
	for _, p := range q {
		if p.held == nil {
			continue
		}
		if info, err := p.held.Stat(); err == nil && versionOf(info) == versionOf(p.info) {
			continue
		}
		f, err := p.open()
		if err != nil {
			p.release()
			continue
		}
		if p.info = f.info; len(f.head) > 0 {
			p.head = f.fingerprint()
		}
		f.close()
	}
}

// merge returns the queue of the unread files, with those of q that have lost their names in their
// old places, unless they are settled. It also returns the files that are new.
func (q queue) merge(unread []member, settled func(*pending) bool) (merged, fresh queue, err error) {
	matches, err := q.match(unread)
	if err != nil {
		return q, nil, err
	}
	// after has the nameless files that follow each listed one; nil is the front.
	after := map[*pending]queue{}
	var last *pending
	for _, p := range q {
		p.listed = false
	}
	for _, p := range matches {
		if p != nil {
			p.listed = true
		}
	}
	for _, p := range q {
		switch {
		case p.listed:
			last = p
		case p.gone == 0 && (!p.hasText() || settled(p)):
			p.release()
		default:
			after[last] = append(after[last], p)
		}
	}
	merged = after[nil]
	for i, m := range unread {
		p := matches[i]
		if p == nil {
			p = &pending{listed: true}
			fresh = append(fresh, p)
		} else if !os.SameFile(p.info, m.info) {
			p.release()
		}
		m.held = p.held
		p.member = m
		merged = append(append(merged, p), after[p]...)
	}
	return merged, fresh, nil
}

// match finds the entry, if any, that each file was before it was renamed, copied, compressed or added to.
func (q queue) match(files []member) ([]*pending, error) {
	matches := make([]*pending, len(files))
	byHead := make(map[fingerprint]queue, len(q))
	for _, p := range q {
		if p.gone == 0 && p.head.Size > 0 {
			byHead[p.head] = append(byHead[p.head], p)
		}
	}
	taken := make(map[*pending]bool, len(q))
	var unmatched []int
	for i, m := range files {
		if same := byHead[m.head]; len(same) > 0 {
			matches[i], byHead[m.head], taken[same[0]] = same[0], same[1:], true
		} else {
			unmatched = append(unmatched, i)
		}
	}
	for _, p := range q {
		if taken[p] || p.gone > 0 {
			continue
		}
		for _, i := range unmatched {
			if matches[i] != nil {
				continue
			}
			m := &files[i]
			same := (p.held != nil || p.head.Size == 0 || m.err != nil) && os.SameFile(p.info, m.info)
			if !same {
				var err error
				if same, err = m.compareHead(p.head); err != nil {
					return nil, err
				}
			}
			if same {
				matches[i] = p
				break
			}
		}
	}
	return matches, nil
}

// hold opens the first files and the live one, within the bounds, and lets go of the rest.
func (q queue) hold() queue {
	var kept queue
	held, deleted := 0, int64(0)
	for _, p := range q {
		size := p.deletedSize()
		if held == maxHeld && (p.isBackup() || !p.listed) || size > 0 && deleted > 0 && deleted+size > maxDeletedBytes {
			p.release()
		} else {
			p.tryToHold()
		}
		if p.held != nil {
			held, deleted = min(held+1, maxHeld), deleted+size
		} else if !p.listed {
			p.gone = max(p.gone, 1)
		}
		if n := len(kept); p.gone > 0 && n > 0 && kept[n-1].gone > 0 {
			kept[n-1].gone += p.gone
		} else {
			kept = append(kept, p)
		}
	}
	return kept
}

// after returns the rest of the queue once p is begun, with as many files held as before.
func (q queue) after(p *pending) queue {
	i := slices.Index(q, p)
	for _, passed := range q[:i+1] {
		passed.release()
	}
	q = q[i+1:]
	for _, p := range q[:min(len(q), maxHeld)] {
		p.tryToHold()
	}
	return q
}

// tryToHold opens the file, if its name still leads to it.
func (p *pending) tryToHold() {
	if !p.listed || p.held != nil || p.err != nil {
		return
	}
	var err error
	if p.held, err = os.OpenFile(p.path, os.O_RDONLY|syscall.O_NONBLOCK, 0); err != nil {
		return
	}
	if info, err := p.held.Stat(); err != nil || !os.SameFile(info, p.info) {
		p.release()
	}
}

// nameless returns the files that only a descriptor leads to.
func (q queue) nameless(found listing) (members []member) {
	for _, p := range q {
		if p.held != nil && !found.has(p.info) {
			members = append(members, p.member)
		}
	}
	return members
}

// overtaken reports whether rotation has deleted a file that waits.
func (q queue) overtaken() bool {
	return slices.ContainsFunc(q, func(p *pending) bool { return p.gone > 0 || !p.listed && p.deletedSize() > 0 })
}

// tally sets the live files that the watcher saw being made against the files that scans found. The
// difference came and went between two scans.
type tally struct {
	born, seen int
	changed    time.Time
}

// add returns how many more files are now known to have gone unseen. The watcher may lag behind the scan.
func (t *tally) add(born, seen int) (unseen int) {
	if born+seen > 0 {
		t.born, t.seen, t.changed = t.born+born, t.seen+seen, time.Now()
	}
	if t.seen > 0 && t.born > t.seen {
		unseen, t.born = t.born-t.seen, t.seen
	}
	return unseen
}

// rest is called while the live file is the one being read. A file that was moved away and back is
// then no birth, and one that was seen without being born must not cover for a later loss.
func (t *tally) rest() {
	if t.seen == 0 || time.Since(t.changed) > 5*settle {
		*t = tally{}
	}
}
