// Package pluginlog sends the command's log to syslog when it runs as auditd's plugin, since auditd
// discards a plugin's standard error.
//
// log/syslog is not used, because its writes wait without limit for a logger that has hung.
package pluginlog

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"log/syslog"
	"net"
	"os"
	"strings"
	"sync"
	"time"
)

const (
	// socketVariable names another socket than defaultSocket.
	socketVariable = "AUDITFWD_SYSLOG_SOCKET"
	defaultSocket  = "/dev/log"
	// patience is how long a line waits for a syslog that is not reading.
	patience = 100 * time.Millisecond
	// longest is what every syslog daemon takes as one message.
	longest = 8000
)

// Wanted reports whether the process was started as auditd starts a plugin. It does not ask the
// configuration, whose own errors are among what must be logged.
func Wanted() bool {
	input, err := os.Stdin.Stat()
	if err != nil || input.Mode().Type() != fs.ModeSocket {
		return false
	}
	output, _ := os.Stderr.Stat()
	null, _ := os.Stat(os.DevNull)
	parent, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", os.Getppid()))
	name := strings.TrimSpace(string(parent))
	return os.SameFile(output, null) || name == "auditd" || name == "audispd"
}

// Writer makes a syslog message of each write, which must be one line. What is written to it
// directly is an error.
type Writer struct {
	fallback io.Writer

	mu   sync.Mutex
	conn net.Conn // nil until a line needs it, and after it fails
}

// New returns a Writer that gives fallback the lines that syslog does not take.
func New(fallback io.Writer) *Writer { return &Writer{fallback: fallback} }

func (w *Writer) Write(line []byte) (int, error) { return w.write(syslog.LOG_ERR, line) }

func (w *Writer) write(severity syslog.Priority, line []byte) (int, error) {
	text := bytes.TrimSuffix(bytes.TrimPrefix(line, []byte("auditfwd: ")), []byte("\n"))
	message := fmt.Appendf(nil, "<%d>%s auditfwd[%d]: %s\n",
		syslog.LOG_DAEMON|severity, time.Now().Format(time.Stamp), os.Getpid(), text[:min(len(text), longest)])
	w.mu.Lock()
	defer w.mu.Unlock()
	// A syslog that has restarted shows only as a failed write.
	if w.conn != nil && w.sendLocked(message) || w.dialLocked() && w.sendLocked(message) {
		return len(line), nil
	}
	return w.fallback.Write(line)
}

func (w *Writer) dialLocked() bool {
	for _, network := range []string{"unixgram", "unix"} {
		if conn, err := net.DialTimeout(network, cmp.Or(os.Getenv(socketVariable), defaultSocket), patience); err == nil {
			w.conn = conn
			return true
		}
	}
	return false
}

func (w *Writer) sendLocked(message []byte) bool {
	err := w.conn.SetWriteDeadline(time.Now().Add(patience))
	if err == nil {
		_, err = w.conn.Write(message)
	}
	if err != nil {
		w.conn.Close()
		w.conn = nil
	}
	return err == nil
}

// severities are those of slog's four levels, in rising order.
var severities = [...]syslog.Priority{syslog.LOG_DEBUG, syslog.LOG_INFO, syslog.LOG_WARNING, syslog.LOG_ERR}

// Handler returns a handler that logs in the given format, with each record's own severity.
func (w *Writer) Handler(format func(io.Writer) slog.Handler) slog.Handler {
	var h handler
	for i, severity := range severities {
		h[i] = format(severityWriter{w, severity})
	}
	return h
}

type severityWriter struct {
	to       *Writer
	severity syslog.Priority
}

func (w severityWriter) Write(line []byte) (int, error) { return w.to.write(w.severity, line) }

// handler has a handler for each of the severities.
type handler [len(severities)]slog.Handler

func (h handler) of(level slog.Level) slog.Handler {
	const step = slog.LevelInfo - slog.LevelDebug
	return h[(min(max(level, slog.LevelDebug), slog.LevelError)-slog.LevelDebug)/step]
}

func (h handler) Enabled(ctx context.Context, level slog.Level) bool {
	return h.of(level).Enabled(ctx, level)
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	return h.of(record.Level).Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for i := range h {
		h[i] = h[i].WithAttrs(attrs)
	}
	return h
}

func (h handler) WithGroup(name string) slog.Handler {
	for i := range h {
		h[i] = h[i].WithGroup(name)
	}
	return h
}
