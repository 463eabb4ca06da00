//go:build system

package system

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/integration/internal/guest"
)

const closeScript = `
mount -t ext4 ` + guest.DiskDevice + ` /mnt
mkdir -p /mnt/watched/below /mnt/watched-not /alias
mount -t tmpfs none /mnt/watched/below
mount --bind /mnt/watched /alias
echo 64 >/proc/sys/fs/fanotify/max_queued_events
listen close "[[source.watch]]\npath = '/mnt/watched'\ncategories = ['close']"
auditfwd doctor /etc/close.toml >/out/doctor || :
chmod 644 /etc/close.toml
su ana -c 'auditfwd doctor /etc/close.toml' >/out/doctor-as-ana || :

# This shell outlives its closes.
echo $$ >/out/shell
: >/mnt/watched-not/file
mkdir /mnt/watched/new
: >"/mnt/watched/new/two words"
: >/mnt/watched/below/file
: >/alias/through-alias
await holds close through-alias
: </mnt/watched/below/file
exec 3>/mnt/watched/deleted
rm /mnt/watched/deleted
exec 3>&-
await holds close /mnt/watched/deleted
umount /mnt/watched/below

kill -STOP $pid
touch /mnt/watched/by-the-gone
for n in $(seq 100); do : >/mnt/watched/flood-$n; done
kill -CONT $pid
await holds close max_queued_events
: >/mnt/watched/last
finish close
`

// One boot serves both, since a boot takes longer than either.
func TestClosesAndTheExampleRulesOnARealKernel(t *testing.T) {
	t.Parallel()
	out := boot(t, guest.Spec{
		Auditd: true, Debian: tagPrograms, Disk: guest.NewDisk(t, 32<<20), Script: closeScript + tagsScript,
	}).Wait()
	t.Run("closes", func(t *testing.T) { wantCloses(t, out) })
	t.Run("example rules", func(t *testing.T) { wantKernelTags(t, out) })
}

func wantCloses(t *testing.T, out map[string]string) {
	var got []string
	flood, losses := 0, 0
	for line := range strings.Lines(out["close"]) {
		e := gjson.Parse(line)
		switch object := e.Get("object").Str; {
		case e.Get("event_type").Str == "LOST_AUDIT":
			losses++
			wantText(t, e.Get("raw").Str, `"reason":"kernel_overflow","count":null`)
		case e.Get("category").Str != "close":
		case strings.Contains(object, "flood"):
			flood++
		default:
			isShell := e.Get("subject.pid").Raw == strings.TrimSpace(out["shell"])
			got = append(got, fmt.Sprint(object, " ", isShell, " ", e.Get("[operation,action,outcome,detail.fields.access,subject.uid,detail.comm]").Raw))
		}
	}
	const written = ` true ["CLOSE","close","success","write",0,"sh"]`
	want := []string{
		"/mnt/watched/new/two words" + written, "/mnt/watched/below/file" + written, "/mnt/watched/through-alias" + written,
		`/mnt/watched/below/file true ["CLOSE","close","success","read",0,"sh"]`, "/mnt/watched/deleted" + written,
		`/mnt/watched/by-the-gone false ["CLOSE","close","success","write",-1]`, "/mnt/watched/last" + written,
	}
	if !slices.Equal(got, want) || losses != 1 || flood == 0 || flood == 100 {
		t.Errorf("got %d losses, %d closes of the flood, and\n%s\nwant\n%s", losses, flood, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	wantText(t, out["doctor"], "fanotify watches their filesystems")
	wantText(t, out["doctor-as-ana"], "fanotify needs CAP_SYS_ADMIN")
}
