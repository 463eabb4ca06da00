package syslog

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/sendertest"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// serve returns a sender to a server that talks so on each connection, and then closes it.
func serve(t *testing.T, scheme string, talk func(net.Conn)) wire.Sender {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			talk(conn)
			conn.Close()
		}
	}()
	return sendertest.New(t, New, config.Destination{Type: config.Syslog, URL: scheme + "://" + listener.Addr().String()}, sendertest.Env(t))
}

func TestOnlyA200ForEachMessageIsASuccess(t *testing.T) {
	const opened = "1 rsp 22 200 OK\ncommands=syslog\n"
	for _, c := range []struct{ open, answers, want string }{
		{opened, "4 rsp 6 200 OK\n2 rsp 3 200\n3 rsp 6 200 OK\n", "delivered"},
		{opened, "2 rsp 6 200 OK\n3 rsp 6 500 no\n4 rsp 6 200 OK\n", "refused+1"},
		{opened, "2 rsp 0\n3 rsp 6 200 OK\n4 rsp 6 200 OK\n", "refused"},
		{opened, "2 rsp 6 200 OK\n3 rsp 6 200 OK\n", "unknown after 2"},
		{opened, "2 rsp 6 200 OK\n2 rsp 6 200 OK\n3 rsp 6 200 OK\n", "unknown"},
		{opened, "2 rsp 6 200 OK\n3 rsp 6 200 OK\n5 rsp 6 200 OK\n", "unknown"},
		{opened, "2 rsp 6 200 OK\n0 serverclose 0\n", "unknown after 1"},
		{opened, "2 rsp 6 200 OK\n4 rsp 6 200 OK\n", "unknown after 1"},
		{opened, "2 rsp 6 500 no\n3 rsp 6 200 OK\n", "unknown"},
		{opened, "3 rsp 6 200 OK\n4 rsp 6 200 OK\n", "unknown"},
		{opened, "2 rsp 999999999 200 OK\n", "unknown"},
		{"1 rsp 6 200 OK\n", "", "unavailable"},
		{"HTTP/1.1 400 Bad Request\r\n\r\n", "", "unavailable"},
	} {
		s := serve(t, "relp", func(conn net.Conn) {
			in := bufio.NewReader(conn)
			for _, reply := range []string{c.open, c.answers} {
				for range 3 { // the offers, and then the messages, are three lines
					_, _ = in.ReadString('\n')
				}
				fmt.Fprint(conn, reply)
			}
		})
		err := sendertest.Deliver(t, s, sendertest.Batch(1, 3))
		got := sendertest.Meaning(err)
		if partial, ok := errors.AsType[*wire.Partial](err); ok {
			got = fmt.Sprint("unknown after ", slices.IndexFunc(partial.Entries, func(f *wire.Failure) bool { return f != nil }))
		}
		if got != c.want {
			t.Errorf("%q, %q: %s (%v), want %s", c.open, c.answers, got, err, c.want)
		}
	}
}

func TestTransactionNumbersWrapToOne(t *testing.T) {
	client, server := net.Pipe()
	defer client.Close()
	go func() {
		for lines := bufio.NewScanner(server); lines.Scan(); {
			number, _, _ := strings.Cut(lines.Text(), " ")
			fmt.Fprintf(server, "%s rsp 6 200 OK\n", number)
		}
	}()
	s := &session{conn: client, reader: bufio.NewReader(client), writer: bufio.NewWriter(client), number: maxNumber - 1}
	if refused, err := s.deliver(t.Context(), new(sender).split([]byte("1 a1 b1 c"))); refused != nil || err != nil || s.number != 2 {
		t.Errorf("%v, %v, and the last number is %d", refused, err, s.number)
	}
}

func TestWithoutRELPOnlyACloseAfterTheWholeBatchIsASuccess(t *testing.T) {
	for name, talk := range map[string]func(net.Conn){
		"reads all":      func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) },
		"closes at once": func(net.Conn) {},
		"reads a part":   func(conn net.Conn) { _, _ = conn.Read(make([]byte, 10)) },
		"is a web server": func(conn net.Conn) {
			_, _ = io.Copy(io.Discard, conn)
			fmt.Fprint(conn, "HTTP/1.1 400 Bad Request\r\n\r\n")
		},
	} {
		s := serve(t, "tcp", talk)
		for range 20 {
			if err := sendertest.Deliver(t, s, sendertest.Batch(1, 3)); (err == nil) != (name == "reads all") {
				t.Fatalf("a server that %s: %v", name, err)
			}
		}
	}
}
