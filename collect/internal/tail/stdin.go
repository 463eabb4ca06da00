package tail

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/tail/logfile"
	"github.com/auditfwd/auditfwd/collect/internal/unwrap"
	"github.com/auditfwd/auditfwd/config"
)

// standardInput is the path that stands for it.
const standardInput = "-"

// streamPosition cannot be resumed from. It holds what the parser has open, and whether a run is under way.
type streamPosition struct {
	Path      string `json:"path"`
	Offset    int64  `json:"offset"`
	Streaming bool   `json:"streaming,omitempty"`
	Parser    []byte `json:"parser,omitempty"`
}

// readStandardInput reads it to its end.
func readStandardInput(ctx context.Context, env *feed.Env, src config.Source, parser Parser) error {
	var last streamPosition
	_ = json.Unmarshal(env.Position(), &last) // there may be none
	var (
		text      bytes.Buffer
		r         *logfile.Reader
		b         *batch
		streaming = true
	)
	b = newBatch(env, src, func() error {
		position, _ := json.Marshal(streamPosition{standardInput, r.Mark().Offset, streaming, parser.State()}) // it has only plain fields
		return b.writer.Commit(env.Grace, position)
	})
	s := newSink(b, parser, standardInput, last.Parser)
	r, _ = logfile.NewReader(logfile.Pipe(&text), logfile.Mark{}, unwrap.New(parser.Format(), int(src.MaxEntrySize), s)) // a buffer cannot fail
	if last.Streaming {
		b.loseFile(time.Time{}, standardInput, "the last run was killed after byte %d of standard input; anything that it had read after that is lost", last.Offset)
	}
	b.commit()
	end := pump(ctx, s, func(chunk []byte) {
		text.Write(chunk)
		for text.Len() > 0 && !b.failed {
			_ = r.Fill()
			s.take(r, false)
		}
	})
	s.takeRest(r)
	s.flush(true)
	streaming = false
	if b.commit(); b.failed {
		return nil // the next run reports the loss
	}
	return endStream(env, end)
}

// pump passes the text of standard input to take, commits in between, and returns why it ended.
func pump(ctx context.Context, s *sink, take func([]byte)) (end error) {
	chunks, ended := readChunks(ctx, os.Stdin)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for end == nil && !s.batch.failed {
		timer.Stop()
		if at := earlier(s.flush(false), s.batch.commitBy); !at.IsZero() {
			timer.Reset(time.Until(at))
		}
		select {
		case chunk := <-chunks:
			take(chunk)
		case end = <-ended:
		case <-ctx.Done():
			end = errStopped
		case <-timer.C:
		}
		s.batch.commitIfDue()
	}
	select {
	case chunk := <-chunks:
		take(chunk)
	default:
	}
	return end
}

func endStream(env *feed.Env, end error) error {
	switch {
	case errors.Is(end, errStopped), errors.Is(end, io.EOF) && env.Once:
		return nil
	case errors.Is(end, io.EOF):
		return feed.ErrInputEnded
	}
	err := explain(&fs.PathError{Op: "read", Path: "standard input", Err: end})
	if env.Once {
		return err
	}
	env.SetProblem(err) // to run again would be to begin in the middle of a compressed stream
	return nil
}

// readChunks passes on the text of input, and then why it ended. A read cannot be interrupted, so
// its goroutine may outlast ctx until the next bytes come.
func readChunks(ctx context.Context, input io.Reader) (<-chan []byte, <-chan error) {
	chunks, ended := make(chan []byte), make(chan error, 1)
	go func() {
		text, buf := logfile.Decode(input), make([]byte, 64<<10)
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
