//go:build system

package system

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// The destination is a file in a directory that is missing until it is to be up.
const diskScript = `
mount /dev/vdb /mnt
spool=/mnt/spool
sources="type = 'k8s-log'\npath = '/audit.log'\n[[destination]]\nname = 'sink'\ntype = 'file'\npath = '/sink/entries'\nown_events = false"
configure disk "$sources\n[monitor]\nlisten = '127.0.0.1:9814'"
start() { auditfwd run --config /etc/disk.toml 2>>/out/disk.log & pid=$!; }
status() { auditfwd spool inspect --json --spool /mnt/spool | grep "$1"; }
unready() { wget -S -O- http://127.0.0.1:9814/readyz 2>&1 | grep 503; }
deliver() {
	mkdir -p /sink
	await status "\"cursor\": $1,"
	await wget -O- http://127.0.0.1:9814/readyz
	finish disk
	cp /sink/entries /out/entries
}
`

func TestADiskThatIsFullOrReadOnlyIsWaitedOutWithNoCrashAndNoSilentLoss(t *testing.T) {
	t.Parallel()
	const count = 1000
	for name, c := range map[string]struct {
		script string
		evicts bool
	}{
		"full while running, with wait": {script: `
sed -i 's/^max_size.*/&\nwhen_full = "wait"/' /etc/disk.toml
start
await grep "no space left" /out/disk.log
await unready
kill -9 $pid
wait $pid || :
: >/out/disk.log
start
await grep "no space left" /out/disk.log`},
		"full while running": {evicts: true, script: `
start
await status '"last_seq": 1000,'`},
		"full and then read-only at the start": {script: `
dd if=/dev/zero of=/mnt/ballast bs=4k 2>/dev/null || :
dd if=/dev/zero of=/mnt/ballast2 bs=1 2>/dev/null || :
mkdir /sink
start
await grep "no space left" /out/disk.log
kill -9 $pid
wait $pid || :
rm /mnt/ballast*
mount -o remount,ro /mnt
start
await grep "read-only" /out/disk.log
await unready
mount -o remount,rw /mnt`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			out := boot(t, guest.Spec{
				Disk: guest.NewDisk(t, 16<<20), Files: map[string]string{"/audit.log": string(events.Padded(20_000).Range(1, count))},
				Script: diskScript + c.script + fmt.Sprint("\ndeliver ", count),
			}).Wait()
			v, err := oracle.Account{Written: count, Received: harness.Parse(t, out["entries"])}.Judge()
			if err != nil || v.Delivered+v.Lost != count || (v.Lost > 0) != c.evicts || v.Reread > 0 {
				t.Errorf("%+v, %v\n%s", v, err, out["disk.log"])
			}
		})
	}
}

// breakSyncs has strace inject a fault into the forwarder's syncs, which needs no guest.
func breakSyncs(t *testing.T, n *harness.Node, fault string) (mend func()) {
	strace := exec.CommandContext(t.Context(), "strace", "-f", "-o", "/dev/null", "-e", "trace=fsync,fdatasync",
		"-e", "inject=fsync,fdatasync:"+fault, "-p", strconv.Itoa(n.Process().Pid))
	messages, err := strace.StderrPipe()
	harness.Must(t, err)
	harness.Must(t, strace.Start())
	_, err = messages.Read(make([]byte, 100)) // it says when it has attached
	harness.Must(t, err)
	return func() {
		harness.Must(t, strace.Process.Signal(syscall.SIGINT))
		_ = strace.Wait()
	}
}

func TestADiskThatHangsIsReportedAndWaitedOut(t *testing.T) {
	t.Parallel()
	r := harness.NewReceiver(t, nil)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"))
	// The first batch is answered during the hang, so that saving its cursor hangs too.
	posted, notePost := context.WithCancel(t.Context())
	answered, answer := context.WithCancel(t.Context())
	r.Decide(func(*harness.Post) int {
		notePost()
		<-answered.Done()
		return http.StatusOK
	})
	n.Write(100)
	n.Start()
	<-posted.Done()
	mend := breakSyncs(t, n, "delay_enter=600s")
	answer()
	n.Write(100)
	n.AwaitLog("the disk has not answered")
	if fault := n.Status().Fault; !strings.Contains(fault, "has not answered") {
		t.Errorf("status gives the fault %q", fault)
	}
	if delivered := len(r.Entries()); delivered > 100 {
		t.Errorf("%d entries were delivered, and only 100 synced", delivered)
	}
	mend()
	n.AwaitCursor("siem")
	harness.Await(t, "the fault go", func() bool { return n.Status().Fault == "" })
	n.WantOnce(r.Entries())
}

func TestAFailingFsyncAcknowledgesNothingAndIsRecoveredFrom(t *testing.T) {
	t.Parallel()
	r, address := harness.NewReceiver(t, nil), harness.FreeAddress(t)
	n := harness.NewNode(t, harness.Quick, harness.Roomy, harness.K8sLog, r.Destination("siem"), fmt.Sprintf("[[source]]\ntype = 'app'\nlisten = %q", address))
	post := func() int {
		response, err := http.Post("http://"+address, "application/json", strings.NewReader(`{"action":"posted"}`))
		harness.Must(t, err)
		defer response.Body.Close()
		return response.StatusCode
	}
	n.Write(100)
	n.Start().AwaitCursor("siem")
	// The second of a commit's two syncs fails when the first has put its pages on the disk.
	for _, calls := range []string{"1+", "2+2"} {
		before := n.Written
		mend := breakSyncs(t, n, "error=EIO:when="+calls)
		n.Write(100)
		if calls == "1+" {
			harness.Await(t, "the fault in status", func() bool { return strings.Contains(n.Status().Fault, "input/output error") })
			if status := post(); status != http.StatusServiceUnavailable || len(r.Entries()) != before {
				t.Errorf("with nothing synced, a post got %d and %d entries were delivered", status, len(r.Entries())-before)
			}
		} else {
			harness.Await(t, "a fault or a commit", func() bool { s := n.Status(); return s.Fault != "" || int(s.LastSeq) > before })
		}
		mend()
		n.AwaitCursor("siem")
	}
	n.Kill()
	n.Write(100)
	n.Once(0)
	n.WantAll(r.Entries())
}

func TestASpoolOfFormat1IsUpgradedWholeOnAFullDisk(t *testing.T) {
	t.Parallel()
	files, fixture := map[string]string{}, os.DirFS("../../testdata/format-1")
	harness.Must(t, fs.WalkDir(fixture, ".", func(path string, file fs.DirEntry, err error) error {
		if err != nil || file.IsDir() {
			return err
		}
		text, err := fs.ReadFile(fixture, path)
		files["/old/"+path] = string(text)
		return err
	}))
	out := boot(t, guest.Spec{Disk: guest.NewDisk(t, 16<<20), Files: files, Script: `
mount /dev/vdb /mnt
cp -r /old /mnt
cd /mnt/old
sed -i 's/^max_size.*/&\nwhen_full = "wait"/' auditfwd.toml
dd if=/dev/zero of=/mnt/ballast bs=4k 2>/dev/null || :
dd if=/dev/zero of=/mnt/ballast2 bs=1 2>/dev/null || :
auditfwd run --config auditfwd.toml 2>/out/log & pid=$!
await grep "no space left" /out/log
kill -9 $pid
wait $pid || :
rm /mnt/ballast*
auditfwd run --once --config auditfwd.toml 2>>/out/log || [ $? = 3 ]
ls spool/format-3-*
auditfwd spool verify --spool spool
auditfwd spool dump --spool spool --pending-for siem >/out/pending
`}).Wait()
	was := files["/old/pending.jsonl"]
	harness.Must(t, oracle.ValuesKept([]byte(was), []byte(out["pending"])))
	if added := strings.Count(out["pending"], "\n") - strings.Count(was, "\n"); added != 2 {
		t.Errorf("%d entries were added, where START and STOP should be\n%s", added, out["log"])
	}
}
