package syslog

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const (
	// The specification says version 1, but librelp, which is what servers run, has 0.
	offers = "relp_version=0\nrelp_software=auditfwd\ncommands=syslog"
	// maxNumber is the transaction number after which they start again at 1.
	maxNumber = 999_999_999
	maxAnswer = 128 << 10
	closeWait = time.Second
)

var (
	errNotRELP = errors.New("the response is not RELP")
	errClosed  = errors.New("the server closed the RELP session")
)

// session is one RELP connection. Its window is a whole batch, so a batch takes one round trip.
type session struct {
	conn   net.Conn
	reader *bufio.Reader
	writer *bufio.Writer
	number int // of the last command
	usedAt time.Time
}

// open starts a session, and closes conn if it cannot.
func open(ctx context.Context, conn net.Conn) (*session, error) {
	s := &session{conn: conn, reader: bufio.NewReader(conn), writer: bufio.NewWriterSize(conn, 64<<10), number: 1}
	err := interruptible(ctx, conn, func() error {
		if _, err := fmt.Fprintf(conn, "1 open %d %s\n", len(offers), offers); err != nil {
			return err
		}
		number, answer, err := s.readResponse()
		if err == nil && (number != 1 || !isOK(answer) || !offersSyslog(answer)) {
			return fmt.Errorf("the server opened no session for syslog: %s", answer)
		}
		return err
	})
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

// isOpen reports whether the server has left an idle session alone. It says nothing unless it is closing.
func (s *session) isOpen() bool {
	const justUsed, glance = 100 * time.Millisecond, time.Millisecond
	if time.Since(s.usedAt) < justUsed {
		return true
	}
	_ = s.conn.SetReadDeadline(time.Now().Add(glance))
	_, err := s.reader.Peek(1)
	return errors.Is(err, os.ErrDeadlineExceeded) && s.conn.SetReadDeadline(time.Time{}) == nil
}

func isOK(answer string) bool {
	return answer == "200" || strings.HasPrefix(answer, "200 ") || strings.HasPrefix(answer, "200\n")
}

func offersSyslog(answer string) bool {
	_, commands, _ := strings.Cut(answer, "\ncommands=")
	commands, _, _ = strings.Cut(commands, "\n")
	return slices.Contains(strings.Split(commands, ","), "syslog")
}

// after returns the transaction number that comes steps after number.
func after(number, steps int) int { return (number+steps-1)%maxNumber + 1 }

// refusal is the first message of a batch that got an answer other than 200.
type refusal struct {
	index  int
	answer string
}

// brokenOff is the end of a session that had answered 200 for the first so many messages of a batch.
type brokenOff struct {
	taken int
	error
}

// deliver sends frames and waits for the answer to each. It reads while it writes, or both sides'
// buffers could fill. After an error the session is of no use.
func (s *session) deliver(ctx context.Context, frames [][]byte) (refused *refusal, err error) {
	first := after(s.number, 1)
	s.number = after(s.number, len(frames))
	err = interruptible(ctx, s.conn, func() error {
		written := make(chan error, 1)
		go func() { written <- s.write(first, frames) }()
		if refused, err = s.readAnswers(first, len(frames)); err != nil {
			_ = s.conn.SetDeadline(time.Now())
		}
		return cmp.Or(err, <-written)
	})
	return refused, err
}

func (s *session) write(first int, frames [][]byte) error {
	var head []byte
	for i, frame := range frames {
		head = append(strconv.AppendInt(head[:0], int64(after(first, i)), 10), " syslog "...)
		_, _ = s.writer.Write(head) // Flush has the error
		_, _ = s.writer.Write(frame)
		_ = s.writer.WriteByte('\n')
	}
	return s.writer.Flush()
}

// readAnswers takes them in any order.
func (s *session) readAnswers(first, count int) (refused *refusal, err error) {
	answered := make([]bool, count)
	for range count {
		number, answer, err := s.readResponse()
		if errors.Is(err, errClosed) || errors.Is(err, syscall.ECONNRESET) {
			taken := slices.Index(answered, false)
			if refused != nil {
				taken = min(taken, refused.index)
			}
			err = &brokenOff{taken, err}
		}
		if err != nil {
			return nil, err
		}
		i := (number - first + maxNumber) % maxNumber
		if number == 0 || i >= count || answered[i] {
			return nil, fmt.Errorf("%w: it is for transaction %d, which awaits none", errNotRELP, number)
		}
		if answered[i] = true; !isOK(answer) && (refused == nil || i < refused.index) {
			refused = &refusal{i, transport.Clean(answer)}
		}
	}
	return refused, nil
}

// readResponse reads one frame, which must be a response.
func (s *session) readResponse() (number int, answer string, err error) {
	defer func() {
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			err = errClosed
		}
	}()
	number, _, err = s.readNumber()
	if err != nil {
		return 0, "", err
	}
	switch command, err := s.reader.ReadSlice(' '); {
	case errors.Is(err, bufio.ErrBufferFull):
		return 0, "", errNotRELP
	case err != nil:
		return 0, "", err
	case string(command) == "serverclose ":
		return 0, "", errClosed
	case string(command) != "rsp ":
		return 0, "", errNotRELP
	}
	size, end, err := s.readNumber()
	switch {
	case err != nil || size == 0 && end == '\n':
		return number, "", err
	case size > maxAnswer:
		return 0, "", errNotRELP
	}
	data := make([]byte, size+1)
	if _, err = io.ReadFull(s.reader, data); err == nil && data[size] != '\n' {
		err = errNotRELP
	}
	return number, string(data[:size]), err
}

// readNumber reads one to nine digits, and the space or newline that ends them.
func (s *session) readNumber() (n int, end byte, err error) {
	for digits := 0; ; digits++ {
		switch c, err := s.reader.ReadByte(); {
		case err != nil:
			return 0, 0, err
		case digits > 0 && (c == ' ' || c == '\n'):
			return n, c, nil
		case c < '0' || c > '9' || digits == 9:
			return 0, 0, errNotRELP
		default:
			n = 10*n + int(c-'0')
		}
	}
}

// close takes leave, or rsyslog would log a broken session. Every message has had its answer.
func (s *session) close() {
	defer s.conn.Close()
	_ = s.conn.SetDeadline(time.Now().Add(closeWait))
	if _, err := fmt.Fprintf(s.conn, "%d close 0\n", after(s.number, 1)); err == nil {
		_, _, _ = s.readResponse()
	}
}
