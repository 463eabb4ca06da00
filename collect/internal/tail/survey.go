package tail

import (
	"errors"
	"os"
	"slices"
)

// survey lists the log's files, finds the position among them if need be, and queues those after it.
func (t *tailer) survey() error { return t.surveyWith(t.current == nil) }

// lookAhead is a survey during a commit. It adds no entry, and leaves the current file as it is.
func (t *tailer) lookAhead() {
	if !t.dropped && (t.surveyed || !t.placed) {
		// The log's next turn meets any other fault again, and reports it.
		if errors.Is(t.surveyWith(!t.placed), errChanged) {
			t.news.announceMove()
			t.watcher.signal()
		}
	}
}

func (t *tailer) surveyWith(locate bool) error {
	born, watched := t.news.takeMoves()
	t.births += born
	t.stale, t.saved = true, nil
	found, err := t.dir.scan()
	if err != nil {
		return err
	}
	if err := t.claim(found); err != nil {
		return err
	}
	t.pos.unfold(found.backups)
	t.queue.refresh()
	if locate {
		if err := t.locate(found); err != nil {
			return err
		}
	}
	before := t.found
	t.found = found
	var fresh queue
	if t.queue, fresh, err = t.queue.merge(t.unread(found), t.isSettled); err != nil {
		t.found = before
		return err
	}
	t.stale, t.refold = false, true
	fresh = slices.DeleteFunc(fresh, t.isSettled)
	if t.surveyed {
		t.countArrivals(before, fresh)
	} else if t.watcher != nil {
		t.tally.add(0, len(fresh)+1) // their births, and the current file's, may be yet to come from a watcher that lags
	}
	// The watcher counts files that are made. It cannot count the copies of one that is truncated.
	sameLive := before.live != nil && found.live != nil && os.SameFile(before.live.info, found.live.info)
	if !t.surveyed || !watched || sameLive {
		t.findHoles(fresh)
	}
	t.recheckHoles()
	t.queue = t.queue.hold()
	t.surveyed, t.births = true, 0
	t.weighUrgency()
	return nil
}

// unread returns the files that are not done and are not the current one, oldest first. Copies of the
// current file are among them: if it is truncated, its text is in those.
func (t *tailer) unread(found listing) (unread []member) {
	for _, m := range found.all() {
		switch {
		case t.current != nil && os.SameFile(m.info, t.current.info):
		case !m.isBackup(), t.mayBeUnread(m):
			unread = append(unread, m)
		case m.head.Size == 0, t.pos.isDone(m.head), t.previous != nil && m.head == t.previous.fingerprint():
		case found.live != nil && m.head == found.live.head && !t.isCurrentText(m):
			// A copy, made before the live file is truncated.
		default:
			unread = append(unread, m)
		}
	}
	return unread
}

// mayBeUnread reports whether m is an unreadable file that is recent enough to wait for.
func (t *tailer) mayBeUnread(m member) bool {
	return m.err != nil && !m.info.ModTime().Before(t.pos.Modified)
}

func (t *tailer) isCurrentText(m member) bool {
	if t.current != nil {
		return m.head.Size > 0 && t.current.startsWith(m.head)
	}
	return t.pos.hasFile() && m.head == t.pos.Head
}

// isSettled reports whether nothing would be lost with p. A new live file is read whatever its text.
func (t *tailer) isSettled(p *pending) bool {
	switch {
	case p.gone > 0:
		return false
	case t.current != nil && os.SameFile(p.info, t.current.info) && t.isCurrentText(p.member):
		return true
	case p.listed && !p.isBackup():
		return false
	case t.pos.isDone(p.head), t.belongsToAnother(p):
		return true
	}
	// A copy that is held may be all that is left of the current file.
	return t.isCopy(p) && (p.listed || p.held == nil || t.isCurrentIntact())
}

// isCopy reports whether p is a backup with the current file's text.
func (t *tailer) isCopy(p *pending) bool { return p.isBackup() && t.isCurrentText(p.member) }

// isCurrentIntact reports whether the current file is the live one, and has not been truncated.
func (t *tailer) isCurrentIntact() bool {
	live := t.found.live
	return t.current != nil && live != nil && os.SameFile(live.info, t.current.info) && live.startsWith(t.current.fingerprint())
}

// countArrivals queues a notice for the files that came and went since the last survey.
func (t *tailer) countArrivals(before listing, fresh queue) {
	empty := map[fileID]bool{}
	for _, m := range before.all() {
		empty[idOf(m.info)] = !m.hasText()
	}
	seen := 0
	for _, p := range fresh {
		// A held inode is not reused, but a new file may have that of an empty backup.
		if !p.isBackup() || !empty[idOf(p.info)] {
			seen++
		}
	}
	for _, m := range t.found.backups {
		if !m.hasText() && !empty[idOf(m.info)] {
			seen++
		}
	}
	if unseen := t.tally.add(t.births, seen); unseen > 0 {
		at := 0
		if len(fresh) > 0 {
			at = slices.Index(t.queue, fresh[0])
		}
		t.queue = slices.Insert(t.queue, at, &pending{gone: unseen})
	}
}

// weighUrgency notes whether rotation has caught up with reading. The files that it has deleted so
// far are held open, but there is room for only so many, and they would not outlast a restart.
func (t *tailer) weighUrgency() {
	t.setUrgent(t.queue.overtaken() || t.isCurrentOvertaken())
}

func (t *tailer) isCurrentOvertaken() bool {
	r := t.current
	if r == nil || r.ended && r.stat().Size() <= r.offset {
		return false
	}
	hasCopy := slices.ContainsFunc(t.queue, func(p *pending) bool { return p.gone == 0 && t.isCopy(p) })
	if hasCopy || t.found.live == nil || t.isCurrentIntact() {
		return false
	}
	return isDeleted(r.stat()) || os.SameFile(t.found.live.info, r.info) // or truncated, with no copy kept
}
