package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// stores drains a backlog to each type of log store.
func stores() {
	l := newKubernetesLoad(events.Kubernetes, *count/5)
	defer os.Remove(l.path)
	filled := newNode()
	defer filled.remove()
	fill(filled, l, "4GiB")
	check(os.RemoveAll(filled.path("spool/control.sock"))) // a socket cannot be copied
	for _, store := range []struct {
		name  string
		serve func(*counter) (keys string, stop func())
	}{
		{"opensearch", (*counter).serveBulk}, {"otlp", (*counter).serveOTLP},
		{"syslog, RELP", (*counter).serveRELP}, {"syslog, TCP", (*counter).serveTCP},
	} {
		for _, delay := range []time.Duration{0, 100 * time.Millisecond} {
			repeat(min(*runs, 3), func() sample {
				c, n := &counter{delay: delay}, newNode()
				keys, stop := store.serve(c)
				defer stop()
				check(os.CopyFS(n.path("spool"), os.DirFS(filled.path("spool"))))
				check(os.Chmod(n.path("spool"), 0o700))
				n.forward("4GiB", impatient, l.source(), "[[destination]]\nname = 'store'\nown_events = false", keys)
				defer n.remove()
				await(store.name+"'s events", func() bool { return c.events.Load() >= int64(l.events) })
				s := n.stop(l.events, *c.last.Load())
				if got := c.events.Load(); got != int64(l.events) {
					log.Panicf("%d events arrived, of %d", got, l.events)
				}
				return s
			})[0].print(fmt.Sprint(store.name, ", ", delay))
		}
	}
}

// counter is a store that only counts. Its counting is done within the delay of an answer.
type counter struct {
	delay  time.Duration
	events atomic.Int64
	last   atomic.Pointer[time.Time]
}

// answer waits out the delay for events that arrived at the given time, and counts them.
func (c *counter) answer(count int, arrived time.Time) {
	time.Sleep(time.Until(arrived.Add(c.delay)))
	c.last.Store(new(time.Now()))
	c.events.Add(int64(count))
}

// serveHTTP counts a marker that each event has once.
func (c *counter) serveHTTP(marker string, reply func(w io.Writer, count int)) *httptest.Server {
	var text bytes.Buffer // one request is in flight at a time
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, arrived := must(io.ReadAll(r.Body)), time.Now()
		text.Reset()
		must(text.ReadFrom(must(gzip.NewReader(bytes.NewReader(body)))))
		count := bytes.Count(text.Bytes(), []byte(marker))
		c.answer(count, arrived)
		reply(w, count)
	}))
}

func (c *counter) serveBulk() (keys string, stop func()) {
	server := c.serveHTTP(`{"create":`, func(w io.Writer, count int) {
		fmt.Fprintf(w, `{"errors":false,"items":[%s]}`, strings.Repeat(`,{"create":{"status":201}}`, count)[1:])
	})
	return fmt.Sprintf("type = 'opensearch'\nurl = %q\nmanage_template = false", server.URL), server.Close
}

func (c *counter) serveOTLP() (keys string, stop func()) {
	server := c.serveHTTP("log.record.uid", func(io.Writer, int) {})
	return fmt.Sprintf("type = 'otlp'\nurl = %q", server.URL), server.Close
}

func serveSyslog(scheme string, talk func(in *bufio.Reader, out io.Writer)) (keys string, stop func()) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() {
		in := bufio.NewReaderSize(nil, 256<<10)
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			in.Reset(conn)
			talk(in, conn)
			conn.Close()
		}
	}()
	return fmt.Sprintf("type = 'syslog'\nurl = '%s://%s'", scheme, listener.Addr()), func() { listener.Close() }
}

// skipCounted passes a length, a space and so many bytes.
func skipCounted(in *bufio.Reader) bool {
	digits, err := in.ReadSlice(' ')
	if err == nil {
		_, err = in.Discard(must(strconv.Atoi(string(digits[:len(digits)-1]))))
	}
	return err == nil
}

func (c *counter) serveTCP() (keys string, stop func()) {
	return serveSyslog("tcp", func(in *bufio.Reader, _ io.Writer) {
		count := 0
		for skipCounted(in) {
			count++
		}
		c.answer(count, time.Now())
	})
}

// serveRELP goes on reading while answers are on their way, as a distant server does.
func (c *counter) serveRELP() (keys string, stop func()) {
	return serveSyslog("relp", func(in *bufio.Reader, out io.Writer) {
		type frame struct {
			number, command string
			arrived         time.Time
		}
		frames := make(chan frame, 10_000)
		go func() {
			defer close(frames)
			for {
				number, _ := in.ReadString(' ')
				command, _ := in.ReadString(' ')
				if command == "close " || !skipCounted(in) {
					return
				}
				_, _ = in.Discard(1)
				frames <- frame{number, command, time.Now()}
			}
		}()
		answers := bufio.NewWriter(out)
		for f := range frames {
			if f.command == "open " {
				c.answer(0, f.arrived)
				_, _ = answers.WriteString(f.number + "rsp 22 200 OK\ncommands=syslog\n")
			} else {
				c.answer(1, f.arrived)
				_, _ = answers.WriteString(f.number + "rsp 6 200 OK\n")
			}
			if len(frames) == 0 {
				_ = answers.Flush()
			}
		}
	})
}
