package monitor

import (
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// maxConnections keeps callers, who need no credentials, from using up the spool's file descriptors.
const maxConnections = 256

// limitConnections returns a server's ConnState. It makes room for a new connection by closing the
// oldest, so that those who hold theirs open cannot keep out a health check.
func limitConnections(logger *slog.Logger) func(net.Conn, http.ConnState) {
	var (
		mu       sync.Mutex
		open     []net.Conn
		crowdLog = rate.Sometimes{Interval: time.Minute}
	)
	return func(conn net.Conn, state http.ConnState) {
		mu.Lock()
		defer mu.Unlock()
		switch {
		case state == http.StateClosed:
			open = slices.DeleteFunc(open, func(c net.Conn) bool { return c == conn })
		case state != http.StateNew:
		case len(open) < maxConnections:
			open = append(open, conn)
		default:
			crowdLog.Do(func() {
				logger.Warn("too many connections to the monitor: closed the oldest", "from", open[0].RemoteAddr().String(), "limit", maxConnections)
			})
			open[0].Close()
			open = append(slices.Delete(open, 0, 1), conn)
		}
	}
}
