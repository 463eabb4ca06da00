package auditd

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/elastic/go-libaudit/v2/auparse"

	"github.com/auditfwd/auditfwd/collect/internal/auditsocket"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// echoPause slows the reader while it reads only of its own reading.
const echoPause = 10 * time.Millisecond

// reader empties the socket into the queue, and waits for nothing else.
type reader struct {
	conn    auditsocket.Conn
	pump    *pump
	unicast bool
	names   map[uint16]string

	received, overruns atomic.Uint64
	closed             atomic.Bool
}

// close ends the reader, and with it the queue.
func (r *reader) close() {
	if !r.closed.Swap(true) {
		r.conn.Close()
	}
}

func (r *reader) run() {
	var lines []byte
	var overrun *entry.Loss
	for heard := time.Now(); ; {
		var deadline time.Time
		if overrun != nil {
			deadline = time.Now().Add(settle)
		}
		datagrams, err := r.conn.Receive(deadline)
		now, count := time.Now(), 0
		lines = lines[:0]
		for _, datagram := range datagrams {
			if typ, _, payload := auditsocket.Split(datagram); isRecord(typ) {
				lines = r.appendLine(lines, typ, payload)
				count++
			}
		}
		if count > 0 {
			r.received.Add(uint64(count))
			r.pump.queue.offer(lines, count)
		}
		// After an overrun the kernel drops everything until the socket has been emptied.
		if overrun != nil && (len(datagrams) < auditsocket.BatchSize || now.Sub(overrun.OutageEnd) > time.Second) {
			overrun.OutageEnd = now
			r.pump.queue.lose(*overrun)
			overrun = nil
		}
		switch {
		case errors.Is(err, syscall.ENOBUFS) && !r.unicast: // For unicast the kernel tries again.
			r.overruns.Add(1)
			overrun = &entry.Loss{
				Reason: entry.KernelOverflow, OutageStart: heard, OutageEnd: now,
				Note: "the audit socket's buffer overflowed; raise net.core.rmem_max, or read auditd's log",
			}
		case err == nil, auditsocket.Transient(err), errors.Is(err, os.ErrDeadlineExceeded):
		case r.closed.Load():
			r.pump.queue.end(nil)
			return
		default:
			r.pump.queue.end(fmt.Errorf("read the audit socket: %w", err))
			return
		}
		heard = now
		if len(datagrams) < auditsocket.BatchSize && r.pump.onlyEcho.Swap(false) {
			time.Sleep(echoPause)
		}
	}
}

// isRecord leaves out replies, and the probe by which the kernel learns whether its daemon lives.
func isRecord(typ uint16) bool {
	t := auparse.AuditMessageType(typ)
	return t == auparse.AUDIT_USER || t == auparse.AUDIT_LOGIN || t >= auparse.AUDIT_USER_AUTH && t != auparse.AUDIT_REPLACE
}

// appendLine writes a record as auditd would, which includes turning newlines into spaces: one in
// a user's message would otherwise start a record of that user's making.
func (r *reader) appendLine(lines []byte, typ uint16, payload []byte) []byte {
	name, known := r.names[typ]
	if !known {
		name = "type=" + auparse.AuditMessageType(typ).String() + " msg="
		r.names[typ] = name
	}
	start := len(lines)
	lines = append(append(lines, name...), bytes.TrimRight(payload, "\x00\n")...)
	for rest := lines[start:]; ; {
		i := bytes.IndexByte(rest, '\n')
		if i < 0 {
			return append(lines, '\n')
		}
		rest[i], rest = ' ', rest[i:]
	}
}
