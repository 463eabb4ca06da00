package tail

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// standardInput is the path that stands for it.
const standardInput = "-"

// readStream reads input to its end. A stream cannot be resumed, so its position holds only what the
// parser has open, and whether a run is under way.
func (s *session) readStream(ctx context.Context, input *os.File) error {
	t := s.addLog(standardInput)
	t.restore(s.env.Position())
	if t.pos.Streaming {
		t.lose(entry.FileGone, nil, "the last run was killed after byte %d of standard input; anything that it had read after that is lost", t.pos.Offset)
	}
	t.pos, t.placed = position{Path: standardInput, Streaming: true}, true
	if s.commit() != nil {
		return nil //nolint:nilerr // It fails only at shutdown.
	}

	var text bytes.Buffer
	r := t.newReader(&file{fd: input, piped: true, stream: &text})
	r.found.path = "standard input"
	take := func(chunk []byte) {
		text.Write(chunk)
		r.head = append(r.head, chunk[:min(len(chunk), headSize-len(r.head))]...)
		_ = t.drain(context.WithoutCancel(ctx), r) // a buffer cannot fail, and abandoned tells of a commit
		t.pos.Offset = r.offset
	}
	chunks, ended := readChunks(ctx, input)
	timer := time.NewTimer(0)
	defer timer.Stop()
	var end error
	for end == nil && !s.abandoned {
		timer.Stop()
		if at := earlier(t.flush(false), s.commitBy); !at.IsZero() {
			timer.Reset(time.Until(at))
		}
		select {
		case chunk := <-chunks:
			take(chunk)
		case end = <-ended:
		case <-ctx.Done():
			end = errStopped
		case <-timer.C:
			if !s.commitBy.IsZero() && !time.Now().Before(s.commitBy) {
				_ = s.commit() // abandoned tells
			}
		}
	}
	select {
	case chunk := <-chunks:
		take(chunk)
	default:
	}
	t.takeRest(r)
	t.flush(true)
	t.pos.Offset, t.pos.Streaming = r.offset, false
	if s.commit() != nil {
		return nil //nolint:nilerr // The next run reports the loss.
	}
	return s.endStream(end)
}

func (s *session) endStream(end error) error {
	switch {
	case errors.Is(end, errStopped), errors.Is(end, io.EOF) && s.env.Once:
		return nil
	case errors.Is(end, io.EOF):
		return feed.ErrInputEnded
	}
	err := explain(&fs.PathError{Op: "read", Path: "standard input", Err: end})
	if s.env.Once {
		return err
	}
	s.env.SetProblem(err) // to run again would be to begin in the middle of a compressed stream
	return nil
}

// readChunks passes on the text of input, and then why it ended. A read cannot be interrupted, so
// its goroutine may outlast ctx until the next bytes come.
func readChunks(ctx context.Context, input io.Reader) (<-chan []byte, <-chan error) {
	chunks, ended := make(chan []byte), make(chan error, 1)
	go func() {
		text, buf := decode(input), make([]byte, chunkSize/4)
		for ctx.Err() == nil {
			n, err := text.Read(buf)
			if n > 0 {
				select {
				case chunks <- bytes.Clone(buf[:n]):
				case <-ctx.Done():
				}
			}
			if err != nil {
				ended <- err
				return
			}
		}
	}()
	return chunks, ended
}
