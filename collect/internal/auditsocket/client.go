package auditsocket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/elastic/go-libaudit/v2"
)

// replyTimeout bounds the wait for each reply to a request.
const replyTimeout = 2 * time.Second

// NewClient returns go-libaudit's client on a socket of ours. It is for one goroutine.
func NewClient(conn Conn) *libaudit.AuditClient {
	return &libaudit.AuditClient{Netlink: &exchange{conn: conn}}
}

// Request sends a request for which the client has no method, and waits until it is acknowledged.
func Request(client *libaudit.AuditClient, typ uint16, payload []byte) error {
	header := syscall.NlMsghdr{Type: typ, Flags: syscall.NLM_F_REQUEST | syscall.NLM_F_ACK}
	if _, err := client.Netlink.Send(syscall.NetlinkMessage{Header: header, Data: payload}); err != nil {
		return err
	}
	_, err := client.Netlink.Receive(false, func([]byte) ([]syscall.NetlinkMessage, error) { return nil, nil })
	return err
}

// exchange gives the client what it assumes and the kernel does not promise: only replies to the
// latest request, with the acknowledgement first. It also reports a refusal, which the client
// overlooks when it deletes a rule.
type exchange struct {
	conn    Conn
	seq     uint32
	acked   bool
	replies [][]byte
}

func (e *exchange) Send(message syscall.NetlinkMessage) (uint32, error) {
	e.seq++
	e.acked, e.replies = false, nil
	return e.seq, e.conn.Send(Join(message.Header.Type, message.Header.Flags, e.seq, message.Data))
}

func (e *exchange) SendNoWait(message syscall.NetlinkMessage) (uint32, error) { return e.Send(message) }

func (e *exchange) Receive(_ bool, parse libaudit.NetlinkParser) ([]syscall.NetlinkMessage, error) {
	for deadline := time.Now().Add(replyTimeout); !e.acked || len(e.replies) == 0; {
		datagrams, err := e.conn.Receive(deadline)
		if err != nil && !Transient(err) {
			return nil, fmt.Errorf("the kernel did not answer: %w", err)
		}
		for _, datagram := range datagrams {
			switch typ, seq, payload := Split(datagram); {
			case seq != e.seq:
			case typ != syscall.NLMSG_ERROR:
				e.replies = append(e.replies, slices.Clone(datagram))
			case len(payload) >= 4 && int32(binary.NativeEndian.Uint32(payload)) > 0:
				// A request that resets a counter is acknowledged with its old value.
				clear(payload[:4])
				fallthrough
			default:
				if err := libaudit.ParseNetlinkError(payload); err != nil {
					return nil, err
				}
				e.acked, e.replies = true, slices.Insert(e.replies, 0, slices.Clone(datagram))
			}
		}
	}
	reply := e.replies[0]
	e.replies = e.replies[1:]
	return parse(reply)
}

func (e *exchange) Close() error { return e.conn.Close() }

// Transient reports whether a socket that returned err can simply be read again.
func Transient(err error) bool {
	return errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.EINTR)
}
