//go:build system

package system

import (
	"strings"
	"testing"

	"github.com/auditfwd/auditfwd/integration/internal/events"
	"github.com/auditfwd/auditfwd/integration/internal/guest"
	"github.com/auditfwd/auditfwd/integration/internal/harness"
)

// proveOutput runs reconcile, on this machine, on the key and the entries that a guest left.
func proveOutput(t *testing.T, key, entries string) harness.Proofs {
	n := harness.NewNode(t, harness.K8sLog).Fast()
	n.Put(harness.KeyFile, key)
	return n.Prove(n.Put("entries", entries))
}

// The clock jumps inside epochs and between them. Then the disk fills with an epoch open, and the
// forwarder is killed and started again on it.
const sealedScript = `
sed -i 's/^max_size.*/&\nwhen_full = "wait"\nseal = true\ncheckpoint_interval = "1s"/; /^own_events/d' /etc/disk.toml
last() { auditfwd spool dump --spool /mnt/spool | tail -n 1 | grep '"event_type":"CHECKPOINT"'; }
: >/audit.log
start
await last
auditfwd spool key --spool /mnt/spool >/out/key
line=0
for year in 2099 1971 2030; do
	line=$((line + 1))
	sed -n ${line}p /events >>/audit.log
	date -s "$year-01-01 00:00:00"
	await holds disk "web-$line"
	await last
done
sed 1,3d /events >>/audit.log
await grep "no space left" /out/disk.log
kill -9 $pid
wait $pid || :
: >/out/disk.log
start
await grep "no space left" /out/disk.log
mkdir -p /sink
await grep -q "web-1000" /sink/entries
finish disk
cp /sink/entries /out/entries
`

func TestAJumpingClockAndAFullDiskRaiseNoAlarmInASealedSpool(t *testing.T) {
	t.Parallel()
	out := boot(t, guest.Spec{
		Disk: guest.NewDisk(t, 16<<20), Files: map[string]string{"/events": string(events.Padded(20_000).Range(1, 1000))},
		Script: diskScript + sealedScript,
	}).Wait()
	p := proveOutput(t, out["key"], out["entries"])
	if p.String() != "complete" || p.Proved() < 1000 || !strings.Contains(out["entries"], `"observed_at":"1971-`) {
		t.Errorf("%s\n%.4000s\n%s", p, p.Text, out["disk.log"])
	}
}
