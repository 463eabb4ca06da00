package auditd

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

const (
	// lastWords is how long a stopping plugin goes on reading: auditd sends its signal while
	// records are still on their way.
	lastWords = 500 * time.Millisecond
	readSize  = 64 << 10
)

// pluginSource reads standard input. A read cannot be taken back, so its reader and queue outlive
// any one Run.
type pluginSource struct {
	src     config.Source
	input   *os.File
	queue   *queue
	reading sync.Once
}

// pluginPosition holds events whose remaining records auditd will give to the next run.
type pluginPosition struct {
	Waiting []byte `json:"waiting,omitempty"`
	// Open is where the first release kept them.
	Open json.RawMessage `json:"open,omitempty"`
	// It is zero unless the input is auditd.
	netlinkPosition
}

// NewPlugin returns the auditd-plugin source.
func NewPlugin(src config.Source) (feed.Source, error) {
	return &pluginSource{src: src, input: os.Stdin, queue: newQueue(queueLimit)}, nil
}

func (s *pluginSource) Run(ctx context.Context, env *feed.Env) error {
	// auditd passes on its own SIGHUP, which would end the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	s.reading.Do(func() { go s.read() })

	live := s.fromAuditd()
	processes, stopTracking := trackProcesses(env, s.src, live)
	defer stopTracking()
	events := newAssembler(env, s.src, processes)
	var saved pluginPosition
	if position := env.Position(); position != nil {
		err := json.Unmarshal(position, &saved)
		if err := errors.Join(err, events.Restore(append(saved.Waiting, saved.Open...))); err != nil {
			env.Logger.Warn("the records that the last run left unfinished cannot be read", "error", err)
		}
	}
	p := &pump{env: env, queue: s.queue, events: events, writer: env.NewWriter(), position: func(covered time.Time) json.RawMessage {
		position := pluginPosition{Waiting: events.State()}
		if live {
			position.ListenedUntil = covered.UTC()
		}
		return marshalPosition(position)
	}}
	if now := time.Now(); live {
		defer reportUrgency(ctx, env, s.queue)()
		reportAbsence(env, p.writer, now)
		if err := p.commit(now); err != nil {
			return err
		}
	}
	stop := make(chan struct{})
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lastWords, func() { close(stop) }) })()
	s.queue.signal()
	last, err := p.run(stop)
	if err != nil {
		return err
	}
	if last.cause != nil {
		events.Flush(p.writer)
	}
	events.EndLingering(p.writer)
	if err := p.commit(time.Now()); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return nil
	default:
		return last.cause
	}
}

// fromAuditd tells auditd, which comes through a socket, from a pipe or a file.
func (s *pluginSource) fromAuditd() bool {
	info, err := s.input.Stat()
	return err == nil && info.Mode().Type() == fs.ModeSocket
}

// read queues the input's lines. auditd waits for nobody and would drop records without a word, so
// they are taken and any that do not fit are reported. A pipe or a file can wait.
func (s *pluginSource) read() {
	patient := !s.fromAuditd()
	longest := int(s.src.MaxEntrySize)
	buffer, cutting := make([]byte, 0, readSize), false
	for {
		if patient {
			s.queue.awaitRoom(keptBuffer / 2)
		}
		start := len(buffer)
		buffer = append(buffer, make([]byte, readSize)...)
		n, err := s.input.Read(buffer[start:])
		buffer = buffer[:start+n]
		if cutting {
			_, rest, found := bytes.Cut(buffer, []byte("\n"))
			buffer, cutting = append(buffer[:0], rest...), !found
		}
		if end := bytes.LastIndexByte(buffer[start:], '\n'); end >= 0 {
			lines := buffer[:start+end+1]
			s.queue.offer(lines, bytes.Count(lines, []byte("\n")))
			buffer = append(buffer[:0], buffer[len(lines):]...)
		}
		if len(buffer) > longest {
			s.queue.offer(append(buffer[:longest], '\n'), 1)
			now := time.Now()
			s.queue.lose(entry.Loss{
				Reason: entry.Truncated, Count: new(uint64(1)), OutageStart: now, OutageEnd: now,
				Note: "a line of standard input was cut at max_entry_size",
			})
			buffer, cutting = nil, true
		}
		if err != nil {
			s.queue.offer(append(buffer, '\n'), 1)
			if errors.Is(err, io.EOF) {
				s.queue.end(feed.ErrInputEnded)
			} else {
				s.queue.end(fmt.Errorf("%w: %w", feed.ErrInputEnded, err))
			}
			return
		}
	}
}

func (s *pluginSource) Check(context.Context) []config.Finding {
	return []config.Finding{{
		Check: "input", OK: true,
		Detail: "events come from standard input, so only when auditd starts auditfwd from a file in /etc/audit/plugins.d",
	}}
}
