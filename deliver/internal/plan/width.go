package plan

import "time"

// width decides how many batches are under way together, and how far apart they leave.
//
// A failure makes it one. Each success then adds one, unless batches have begun to wait for each other.
// More would not fill the link better, and a cut wastes all that are half sent.
type width struct {
	batches int
	// alone is how long a batch takes with the link to itself, or 0 until one has been sent so.
	alone time.Duration
	// Without spacing, batches would share the link, end together, and leave it idle for a round trip.
	spacing    time.Duration
	launchedAt time.Time
}

func (w *width) succeed(a *Attempt, took time.Duration, most int) {
	if a.beside == 0 && w.batches == 1 || took < w.alone {
		w.alone = took
	}
	if w.alone > 0 && took > w.alone*3/2 {
		w.batches = max(w.batches-1, 1)
	} else {
		w.batches = min(w.batches+1, most)
	}
	w.spacing = took / time.Duration(w.batches+1)
}
