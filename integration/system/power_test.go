//go:build system

package system

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
	"github.com/auditfwd/auditfwd/integration/internal/oracle"
)

// postsPerBoot keeps the numbers of posted events apart from each other's, and from the log's.
const postsPerBoot = 1_000_000

// The spool is small and the archive takes everything, so cuts fall among creating and unlinking
// segments, moving the cursor, changing the key and appending to the archive.
const powerConfig = `
[audit_fwd]
collect_interval = "1s"
report_interval = "10m"
batch_size = 50
[spool]
dir = "/mnt/spool"
max_size = "2MiB"
seal = true
checkpoint_interval = "1s"
[[source]]
type = "k8s-log"
path = "/mnt/audit.log"
[[source]]
type = "k8s-webhook"
listen = "127.0.0.1:9815"
[[destination]]
name = "archive"
type = "file"
path = "/mnt/archive"
seal = true
`

// cutPower boots and cuts the power so many times, and then returns what cannot be accounted for.
func cutPower(t *testing.T, cuts int, launcher string) error {
	spec := guest.Spec{Disk: guest.NewDisk(t, 512<<20), Files: map[string]string{"/etc/power.toml": powerConfig}}
	const mount = "mount -o commit=600 " + guest.DiskDevice + " /mnt\n"
	var acknowledged []int
	for cut := 1; cut <= cuts; cut++ {
		spec.Script = mount + fmt.Sprintf("workload produce %d &\necho starting\n%s /bin/auditfwd run --config /etc/power.toml", cut*postsPerBoot, launcher)
		g := boot(t, spec)
		if cut%4 == 2 {
			g.Expect("starting") // this cut falls in start-up and recovery
		} else {
			for range 1 + rand.N(30) {
				g.Expect("acknowledged")
			}
		}
		time.Sleep(rand.N(1500 * time.Millisecond))
		for _, line := range g.Kill() {
			var first, last int
			if _, err := fmt.Sscanf(line, "acknowledged %d %d", &first, &last); err == nil {
				for number := first; number <= last; number++ {
					acknowledged = append(acknowledged, number)
				}
			} else if strings.Contains(line, "level=ERROR") || strings.Contains(line, "script exited") {
				return fmt.Errorf("boot %d: %s", cut, line)
			}
		}
	}
	spec.Script = mount + `
auditfwd run --once --config /etc/power.toml || [ $? = 3 ]
auditfwd spool key --spool /mnt/spool >/out/key
auditfwd verify --key /mnt/spool/seal.pub /mnt/archive >/out/verify 2>&1 || :
wc -l </mnt/audit.log >/out/lines
cp /mnt/archive /out/archive || :`
	out := boot(t, spec).Wait()

	entries, err := oracle.Parse([]byte(out["archive"]))
	if err != nil {
		return err
	}
	arrived := map[int]bool{}
	logged := slices.DeleteFunc(slices.Clone(entries), func(e oracle.Entry) bool {
		arrived[e.Number()] = true
		return e.Number() >= postsPerBoot
	})
	if lost := slices.DeleteFunc(slices.Clone(acknowledged), func(number int) bool { return arrived[number] }); len(lost) > 0 {
		return fmt.Errorf("%d of %d acknowledged events are lost", len(lost), len(acknowledged))
	}
	lines, _ := strconv.Atoi(strings.TrimSpace(out["lines"]))
	for _, e := range logged {
		if e.Number() <= lines+20 { // the last cut may have taken back a write that had been read
			lines = max(lines, e.Number())
		}
	}
	verdict, err := oracle.Account{Written: lines, Received: logged}.Judge()
	losses := oracle.Losses(entries)
	t.Logf("%d cuts: %d acknowledged events; of %d lines %+v; notices %+v", cuts, len(acknowledged), lines, verdict, losses)
	// A log whose unsynced end was read and then taken back is reported, and partly read again.
	tookBack := len(losses) > 0 && !slices.ContainsFunc(losses, func(l oracle.Loss) bool { return l.Reason != "file_gone" })
	switch {
	case err != nil:
		return err
	case len(losses)+verdict.Reread > 0 && !tookBack, verdict.Delivered == 0:
		return fmt.Errorf("%+v, with the notices %+v", verdict, losses)
	case !strings.Contains(out["verify"], "OK:"):
		return fmt.Errorf("the archive does not verify:\n%s", out["verify"])
	}
	// Had a cut lost the key, earlier checkpoints would not hold under the last one.
	if p := proveOutput(t, out["key"], out["archive"]); p.Verdict != "complete" && !tookBack || p.String() != p.Verdict || p.Proved() < verdict.Delivered {
		return fmt.Errorf("reconcile says %s:\n%.4000s", p, p.Text)
	}
	return nil
}

func TestPowerCutsLoseNothing(t *testing.T) {
	t.Parallel()
	// Several disks, because a guest slows down as its log and archive grow.
	for disk := range harness.Rounds(1, 10) {
		t.Run(fmt.Sprint("disk ", disk), func(t *testing.T) {
			t.Parallel()
			harness.Must(t, cutPower(t, harness.Rounds(5, 10), ""))
		})
	}
}

func TestWithoutFsyncAPowerCutIsCaughtLosingEvents(t *testing.T) {
	t.Parallel()
	err := cutPower(t, 1, "workload without-fsync")
	if t.Log(err); err == nil || !strings.Contains(err.Error(), "acknowledged events are lost") {
		t.Error("the loss went unnoticed")
	}
}
