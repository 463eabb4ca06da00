package tail

import (
	"bytes"
	"context"
	"encoding/json"
	"time"
)

const (
	// A commit that has taken slowCommit is waiting for room in the spool. Sightings are then saved, at most
	// once in sightingPause.
	slowCommit    = 250 * time.Millisecond
	sightingPause = time.Second
)

// commit commits the batch with all positions. For as long as the spool makes it wait, it keeps up with
// rotation, and saves what it sees so that a stop or a crash meanwhile hides no loss.
func (f *follower) commit() error {
	if f.reading != nil {
		f.reading.file.Advance(f.reading.reader)
		f.reading.log.saveParser()
	}
	f.reportLosses()
	position := f.table.Position()
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = f.batch.writer.Commit(f.env.Grace, position)
	}()
	var saved json.RawMessage
	for saveAt := time.Now().Add(slowCommit); !f.wait(done, saveAt); {
		if !time.Now().Before(f.nextLook()) {
			f.look()
		}
		if !time.Now().Before(saveAt) {
			saved = f.saveSightings(saved)
			f.health.warnOfHeldFiles(f.table)
			saveAt = time.Now().Add(sightingPause)
		}
	}
	switch {
	case err != nil:
		f.table.Stop()
		f.saveSightings(saved)
	case f.sighted && saved == nil: // a commit that did not wait has made them needless
		f.sighted = f.storeSightings(json.RawMessage("[]")) != nil
	}
	return err
}

// saveSightings returns those that are now saved, given the last.
func (f *follower) saveSightings(last json.RawMessage) json.RawMessage {
	sightings := f.table.Sightings()
	if bytes.Equal(sightings, last) || f.storeSightings(sightings) != nil {
		return last
	}
	f.sighted = true
	return sightings
}

// storeSightings fails if the spool has no room even for these.
func (f *follower) storeSightings(sightings json.RawMessage) error {
	ctx, cancel := context.WithTimeout(context.Background(), slowCommit)
	defer cancel()
	return f.env.SaveSightings(ctx, sightings)
}
