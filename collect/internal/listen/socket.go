package listen

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const unixScheme = "unix:"

var errNotSocket = errors.New("the file there is not a socket")

// Sender is what the connection itself says of whoever posted.
type Sender struct {
	// Address is an IP address, or "unix".
	Address string
	// Certificate is the subject of a verified client certificate.
	Certificate string
	// Process is the kernel's word on who connected to a Unix socket, and nil over TCP.
	Process *unix.Ucred
}

func senderOf(r *http.Request) (s Sender) {
	var address net.Addr
	if conn := connOf(r); conn != nil {
		address = conn.RemoteAddr()
	}
	switch peer := address.(type) {
	case process:
		s.Address, s.Process = peer.Network(), peer.Ucred
	case *net.TCPAddr:
		s.Address = peer.IP.String()
	}
	if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		s.Certificate = r.TLS.PeerCertificates[0].Subject.String()
	}
	return s
}

// hostOf names who is behind an address, however many connections they open.
func hostOf(address net.Addr) string {
	switch peer := address.(type) {
	case process:
		return fmt.Sprint("uid=", peer.Uid)
	case *net.TCPAddr:
		return peer.IP.String()
	}
	return address.String()
}

func bind(address string, keepAlive time.Duration) (net.Listener, error) {
	path, isUnix := strings.CutPrefix(address, unixScheme)
	if !isUnix {
		return (&net.ListenConfig{KeepAlive: keepAlive}).Listen(context.Background(), "tcp", address)
	}
	abandoned, err := isAbandoned(path)
	if abandoned {
		err = os.Remove(path)
	}
	if err != nil {
		return nil, err
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return nil, err
	}
	// As with /dev/log, the directory decides who may connect, and each entry names who did.
	if err := os.Chmod(path, 0o666); err != nil {
		listener.Close()
		return nil, err
	}
	return unixListener{listener}, nil
}

// isAbandoned reports whether path is a socket that a killed process left. It fails if anything else is there.
func isAbandoned(path string) (bool, error) {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, nil
	case err != nil:
		return false, err
	case info.Mode().Type() != fs.ModeSocket:
		return false, fmt.Errorf("listen unix %s: %w", path, errNotSocket)
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
		return false, fmt.Errorf("listen unix %s: %w", path, unix.EADDRINUSE)
	}
	if errors.Is(err, unix.ECONNREFUSED) {
		return true, nil
	}
	return false, err
}

func bindRemedy(err error) string {
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return "stop what listens there, or change listen"
	case errors.Is(err, errNotSocket):
		return "move that file away, or change listen"
	case errors.Is(err, fs.ErrNotExist):
		return "create the socket's directory"
	case errors.Is(err, fs.ErrPermission), errors.Is(err, unix.EROFS):
		return "use a port above 1023, or a directory that the forwarder may write in"
	}
	return "set listen to an address of this machine, or to a socket path of at most 107 bytes"
}

// unixListener gives each connection its peer's process as its remote address, which is the one
// thing that passes through the listeners wrapped around it.
type unixListener struct{ *net.UnixListener }

type unixConn struct {
	net.Conn
	peer process
}

type process struct{ *unix.Ucred }

func (process) Network() string  { return "unix" }
func (p process) String() string { return fmt.Sprintf("uid=%d,pid=%d", p.Uid, p.Pid) }

func (c unixConn) RemoteAddr() net.Addr { return c.peer }

func (l unixListener) Accept() (net.Conn, error) {
	conn, err := l.AcceptUnix()
	if err != nil {
		return nil, err
	}
	peer, err := peerOf(conn)
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("asking the kernel who connected: %w", err)
	}
	return unixConn{conn, process{peer}}, nil
}

func peerOf(conn *net.UnixConn) (peer *unix.Ucred, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	failed := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	return peer, errors.Join(failed, err)
}
