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
	waited := false
	for saveAt := time.Now().Add(slowCommit); !f.wait(done, saveAt); {
		if !time.Now().Before(f.nextLook()) {
			f.look()
		}
		if !time.Now().Before(saveAt) {
			waited = true
			f.table.UpdateWritten()
			f.announced = true // the next look queues what this one found
			f.saveSightings(f.table.Sightings())
			f.health.warnOfHeldFiles(f.table)
			saveAt = time.Now().Add(sightingPause)
		}
	}
	switch {
	case err != nil:
		f.table.Stop()
		f.saveSightings(f.table.Sightings())
	case !waited && f.sightings != nil: // this commit has made them needless
		f.saveSightings(json.RawMessage("[]"))
	}
	return err
}

// saveSightings does nothing if they are saved already, or if the spool has no room even for them.
func (f *follower) saveSightings(sightings json.RawMessage) {
	ctx, cancel := context.WithTimeout(context.Background(), slowCommit)
	defer cancel()
	if !bytes.Equal(sightings, f.sightings) && f.env.SaveSightings(ctx, sightings) == nil {
		f.sightings = sightings
	}
}
