package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/integration/internal/events"
)

// produce writes the log /mnt/audit.log and posts to the webhook until the power is cut. Posted
// events are numbered from the given number, and each acknowledgement is printed.
func produce(first string) {
	go writeLog()
	next, err := strconv.Atoi(first)
	must(err)
	for {
		last := next + rand.N(20)
		items := bytes.ReplaceAll(bytes.TrimSpace(events.Padded(2000).Range(next, last)), []byte("\n"), []byte(","))
		body := fmt.Appendf(nil, `{"kind":"EventList","items":[%s]}`, items)
		response, err := http.Post("http://127.0.0.1:9815", "application/json", bytes.NewReader(body))
		if err != nil {
			time.Sleep(50 * time.Millisecond)
			continue
		}
		if must(response.Body.Close()); response.StatusCode == http.StatusOK {
			fmt.Println("acknowledged", next, last)
		}
		next = last + 1
	}
}

// writeLog goes on from the log's last whole line. A line is a function of its number, so one that
// a cut took back is written again the same.
func writeLog() {
	text, _ := os.ReadFile("/mnt/audit.log")
	file, err := os.OpenFile("/mnt/audit.log", os.O_WRONLY|os.O_CREATE, 0o600)
	must(err)
	dir, err := os.Open("/mnt")
	must(err)
	must(dir.Sync())
	offset, written := bytes.LastIndexByte(text, '\n')+1, bytes.Count(text, []byte("\n"))
	for range time.Tick(30 * time.Millisecond) {
		count := 1 + rand.N(20)
		n, err := file.WriteAt(events.Short.Range(written+1, written+count), int64(offset))
		must(err)
		must(file.Sync())
		offset, written = offset+n, written+count
	}
}

// withoutFsync runs a program whose every fsync and fdatasync succeeds at once, having done nothing.
func withoutFsync(args []string) {
	execFiltered(args, []unix.SockFilter{
		{Code: load}, {Code: ifEqual, K: unix.SYS_FSYNC, Jt: 2}, {Code: ifEqual, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: answer, K: unix.SECCOMP_RET_ALLOW}, {Code: answer, K: unix.SECCOMP_RET_ERRNO},
	})
}
