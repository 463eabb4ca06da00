package syslog

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/deliver/internal/meter"
)

// writeAndClose succeeds only if the peer closes its side after it has read all of ours. A peer that
// closes with bytes unread resets the connection, and one that closed before they came never
// acknowledges them.
func writeAndClose(ctx context.Context, conn net.Conn, frames []byte) error {
	defer conn.Close()
	secure, isTLS := conn.(*tls.Conn)
	plain := conn
	if isTLS {
		plain = secure.NetConn()
	}
	socket, ok := plain.(meter.Conn)
	if !ok {
		return errors.New("the connection is not TCP")
	}
	return interruptible(ctx, conn, func() error {
		if _, err := conn.Write(frames); err != nil {
			return err
		}
		if isTLS {
			if err := secure.CloseWrite(); err != nil {
				return err
			}
		}
		if err := socket.CloseWrite(); err != nil {
			return err
		}
		if err := awaitEnd(conn); err != nil {
			return err
		}
		if err := awaitEnd(socket); err != nil { // a reset may follow the end of TLS
			return err
		}
		return awaitAcknowledged(ctx, socket)
	})
}

func awaitEnd(conn net.Conn) error {
	var text [100]byte
	n, err := conn.Read(text[:])
	switch {
	case n > 0:
		return fmt.Errorf("a syslog receiver sends nothing, but this server sent %q", text[:n])
	case errors.Is(err, io.EOF):
		return nil
	}
	return err
}

// awaitAcknowledged waits until the peer's TCP has acknowledged all that was written.
func awaitAcknowledged(ctx context.Context, socket meter.Conn) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	for wait := time.Millisecond; ; wait = min(2*wait, 100*time.Millisecond) {
		var unacknowledged, failure int
		var failureErr error
		err := raw.Control(func(fd uintptr) {
			unacknowledged, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) // 0 where a sandbox does not tell
			failure, failureErr = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_ERROR)
		})
		switch err = errors.Join(err, failureErr); {
		case err != nil:
			return err
		case failure != 0:
			return fmt.Errorf("the server closed before it had read everything: %w", unix.Errno(failure))
		case unacknowledged == 0:
			return nil
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(wait):
		}
	}
}
