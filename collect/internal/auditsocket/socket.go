// Package auditsocket talks to the kernel's audit subsystem over netlink, and finds out whether this
// process is in a position to.
package auditsocket

import (
	"encoding/binary"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"github.com/elastic/go-libaudit/v2"
	"golang.org/x/sys/unix"
)

// Role is what a socket is for.
type Role int

// The roles. Requests have a socket of their own, so that no reply competes with events for room.
const (
	Requests Role = iota
	MulticastEvents
	UnicastEvents
)

// Conn is an audit netlink socket.
type Conn interface {
	Send(datagram []byte) error
	// Receive returns the datagrams that are waiting, which are valid until the next call. It waits
	// for one until the deadline, unless that is zero.
	Receive(deadline time.Time) ([][]byte, error)
	// Close wakes Receive.
	Close() error
}

// Split returns a datagram's type, sequence number and payload. The header's length is ignored:
// the kernel counts the header in it for multicast, and not for unicast.
func Split(datagram []byte) (typ uint16, seq uint32, payload []byte) {
	if len(datagram) < unix.NLMSG_HDRLEN {
		return unix.NLMSG_NOOP, 0, nil
	}
	return binary.NativeEndian.Uint16(datagram[4:]), binary.NativeEndian.Uint32(datagram[8:]), datagram[unix.NLMSG_HDRLEN:]
}

// Join makes a datagram.
func Join(typ, flags uint16, seq uint32, payload []byte) []byte {
	order := binary.NativeEndian
	datagram := order.AppendUint32(nil, uint32(unix.NLMSG_HDRLEN+len(payload)))
	datagram = order.AppendUint32(order.AppendUint16(order.AppendUint16(datagram, typ), flags), seq)
	return append(order.AppendUint32(datagram, 0), payload...)
}

const (
	// BatchSize is the most datagrams that one Receive returns. Taking many in one system call is
	// also what keeps a rule on all calls from making more records than the call removed.
	BatchSize = 64
	// The kernel's longest records hold a few paths of 4 KiB in hex.
	datagramSize = 32 << 10
	// WantedBuffer is the receive buffer that rides out a pause of the reader.
	WantedBuffer = 8 << 20
)

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	header unix.Msghdr
	size   uint32
}

type socket struct {
	file      *os.File
	raw       syscall.RawConn
	headers   []mmsghdr
	senders   []unix.RawSockaddrNetlink
	buffer    []byte
	datagrams [][]byte
}

// Dial opens a socket. go-libaudit's own has no deadline, a small buffer, and cannot be woken.
func Dial(role Role) (Conn, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_AUDIT)
	if err != nil {
		return nil, fmt.Errorf("open the audit socket: %w", err)
	}
	address, batch := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}, 1
	if role == MulticastEvents {
		address.Groups = libaudit.NetlinkGroupReadLog
	}
	if role != Requests {
		batch = BatchSize
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, WantedBuffer) != nil {
			// Without CAP_NET_ADMIN the kernel grants up to net.core.rmem_max.
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, WantedBuffer)
		}
	}
	s := &socket{
		file: os.NewFile(uintptr(fd), "audit socket"), buffer: make([]byte, batch*datagramSize),
		headers: make([]mmsghdr, batch), senders: make([]unix.RawSockaddrNetlink, batch),
	}
	if err = unix.Bind(fd, address); err == nil {
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil {
		s.file.Close()
		return nil, fmt.Errorf("bind the audit socket: %w", err)
	}
	for i := range s.headers {
		s.headers[i].header = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&s.senders[i])), Namelen: unix.SizeofSockaddrNetlink,
			Iov: &unix.Iovec{Base: &s.buffer[i*datagramSize], Len: datagramSize}, Iovlen: 1,
		}
	}
	return s, nil
}

func (s *socket) Send(datagram []byte) (err error) {
	if closed := s.raw.Control(func(fd uintptr) {
		err = unix.Sendto(int(fd), datagram, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK})
	}); closed != nil {
		return closed
	}
	return err
}

func (s *socket) Receive(deadline time.Time) ([][]byte, error) {
	if err := s.file.SetReadDeadline(deadline); err != nil {
		return nil, err
	}
	var count uintptr
	var errno syscall.Errno
	if err := s.raw.Read(func(fd uintptr) bool {
		count, _, errno = unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&s.headers[0])), uintptr(len(s.headers)), 0, 0, 0)
		return errno != unix.EAGAIN
	}); err != nil {
		return nil, err
	}
	if errno != 0 {
		return nil, errno
	}
	s.datagrams = s.datagrams[:0]
	for i := range int(count) {
		// A privileged process can send to any netlink socket. Only port 0 is the kernel.
		if s.senders[i].Pid == 0 {
			s.datagrams = append(s.datagrams, s.buffer[i*datagramSize:][:s.headers[i].size])
		}
	}
	return s.datagrams, nil
}

func (s *socket) Close() error { return s.file.Close() }
