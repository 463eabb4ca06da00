package tail

import (
	"slices"
	"strconv"
	"time"
)

const (
	// Up to maxListed backups are each named in the position. With more, all but the latest are
	// folded into about maxRuns runs, since every commit writes the position.
	maxListed = 128
	maxRuns   = 8
	// latestDone heads are kept though their files are gone: those may only be out of sight, as while
	// a backup is compressed under a temporary name.
	latestDone = 16
)

// doneFiles is the backups that need no reading.
type doneFiles struct {
	// Done holds heads, the latest last.
	Done []digest `json:"done,omitempty"`
	Runs []run    `json:"runs,omitempty"`

	// heads has those of Done, and those of Runs once they are unfolded.
	heads    map[digest]bool
	unfolded bool
}

// run stands for consecutive backups that are done. While all are there, the sum of their heads proves
// which they are. Once some are deleted, the rest are known by their place and their times.
type run struct {
	Last  digest    `json:"last"`
	Count int       `json:"count"`
	Sum   uint64    `json:"sum,string"`
	From  time.Time `json:"from"`
	To    time.Time `json:"to"`
}

func runOf(backups []member) run {
	r := run{Last: backups[len(backups)-1].head.Digest, Count: len(backups)}
	for i, b := range backups {
		number, _ := strconv.ParseUint(string(b.head.Digest), 16, 64) // digestOf made it
		r.Sum += number
		modified := modifiedAt(b.info).UTC()
		if i == 0 || modified.Before(r.From) {
			r.From = modified
		}
		if i == 0 || modified.After(r.To) {
			r.To = modified
		}
	}
	return r
}

func (d *doneFiles) isDone(head fingerprint) bool {
	if d.heads == nil {
		d.heads = make(map[digest]bool, len(d.Done))
		for _, head := range d.Done {
			d.heads[head] = true
		}
	}
	return d.heads[head.Digest]
}

func (d *doneFiles) markDone(head fingerprint) {
	if !d.isDone(head) && head.Size > 0 {
		d.Done, d.heads[head.Digest] = append(d.Done, head.Digest), true
	}
}

// withText leaves out the backups that have no head, and reports whether any of those was unreadable.
func withText(backups []member) (readable []member, complete bool) {
	return slices.DeleteFunc(slices.Clone(backups), func(b member) bool { return b.head.Size == 0 }),
		!slices.ContainsFunc(backups, func(b member) bool { return b.err != nil })
}

// unfold finds the backups that the saved runs stand for.
func (d *doneFiles) unfold(backups []member) {
	if d.unfolded || len(d.Runs) == 0 {
		return
	}
	backups, _ = withText(backups)
	index := func(head digest) int {
		return slices.IndexFunc(backups, func(b member) bool { return b.head.Digest == head })
	}
	take := func(members []member) {
		for _, b := range members {
			if !d.isDone(b.head) {
				d.heads[b.head.Digest] = true
			}
		}
	}
	var broken []run
	for _, r := range d.Runs {
		if end := index(r.Last) + 1; r.Count > 0 && end >= r.Count && runOf(backups[end-r.Count:end]).Sum == r.Sum {
			take(backups[end-r.Count : end])
		} else {
			broken = append(broken, r)
		}
	}
	for _, r := range broken {
		end := index(r.Last) + 1
		if end == 0 {
			end = 1 + slices.IndexFunc(backups, func(b member) bool { return d.isDone(b.head) })
		}
		rest := slices.DeleteFunc(slices.Clone(backups[:end]), func(b member) bool {
			return d.isDone(b.head) || modifiedAt(b.info).Before(r.From) || modifiedAt(b.info).After(r.To)
		})
		if len(rest) < r.Count {
			take(rest)
		}
	}
}

// fold forgets the backups that are gone, and makes runs of the older ones if there are many.
func (d *doneFiles) fold(backups []member) {
	backups, complete := withText(backups)
	if !complete {
		return
	}
	latest := d.Done[max(0, len(d.Done)-latestDone):]
	next := doneFiles{unfolded: true}
	var folded []member
	for length := len(backups) / maxRuns; len(backups) > 0; {
		n := 0
		for n < length && n < len(backups)-latestDone && d.isDone(backups[n].head) {
			n++
		}
		if length > maxListed/maxRuns && n >= latestDone {
			next.Runs, folded = append(next.Runs, runOf(backups[:n])), append(folded, backups[:n]...)
			backups = backups[n:]
			continue
		}
		if head := backups[0].head; d.isDone(head) && !slices.Contains(latest, head.Digest) {
			next.markDone(head)
		}
		backups = backups[1:]
	}
	for _, head := range latest {
		next.markDone(fingerprint{Size: headSize, Digest: head})
	}
	for _, b := range folded {
		if !next.isDone(b.head) {
			next.heads[b.head.Digest] = true
		}
	}
	*d = next
}
