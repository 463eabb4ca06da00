package tail

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/collect/internal/tail/find"
	"github.com/auditfwd/auditfwd/collect/internal/tail/known"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// rotations are the ways in which the nth rotation can move the live file away.
var rotations = map[string]func(r *rig, n int){
	"auditd":                func(r *rig, _ int) { r.shift(); r.rename("audit.log.1") },
	"API server":            func(r *rig, n int) { r.rename(dated(n)) },
	"API server compressed": func(r *rig, n int) { r.rename(dated(n)); r.compress(dated(n)) },
	"logrotate compress":    func(r *rig, _ int) { r.shift(); r.rename("audit.log.1"); r.compress("audit.log.1") },
	"logrotate dateext":     func(r *rig, n int) { r.rename(fmt.Sprintf("audit.log-202601%02d", n)) },
	"copytruncate":          func(r *rig, _ int) { r.copyTruncate() },
	"copytruncate compress": func(r *rig, _ int) { r.copyTruncate(); r.compress("audit.log.1") },
}

func TestRotationsWhileStoppedAreReadOldestFirst(t *testing.T) {
	for name, rotate := range rotations {
		for _, size := range []int{2, 100} { // files shorter and longer than a head
			t.Run(fmt.Sprint(name, " ", size), func(t *testing.T) {
				r := newRig(t)
				r.append(lines(1, size/2))
				r.src.StartAt = config.StartAtEnd // must not override the saved position
				r.once()
				r.append(lines(size/2+1, size))
				for n := 1; n <= 12; n++ {
					rotate(r, n)
					r.append(lines(n*size+1, (n+1)*size))
				}
				r.once()
				r.once()
				r.want(lines(size/2+1, 13*size))
			})
		}
	}
}

func TestRotationsWhileRunningLoseAndRepeatNothing(t *testing.T) {
	t.Parallel()
	for name, rotate := range rotations {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.batch = 10
			r.append(lines(1, 50))
			stop := r.start()
			r.awaitLines(50)
			for n := 1; n < 30; n++ {
				rotate(r, n)
				r.append(lines(n*50+1, n*50+5))
				time.Sleep(time.Duration(n%4) * 5 * time.Millisecond)
				r.append(lines(n*50+6, n*50+50))
			}
			r.awaitLines(1500)
			stop()
			r.once()
			r.want(lines(1, 1500))
		})
	}
}

func TestOtherTextInTheSameInodeIsReadWhole(t *testing.T) {
	r := newRig(t)
	r.append(lines(1, 100))
	r.once()
	r.must(os.WriteFile(r.path, []byte(lines(101, 250)), 0o644))
	r.once()
	r.want(lines(1, 250), entry.FileGone)
}

func TestDirectoryCopiedToNewInodesRepeatsNothing(t *testing.T) {
	r := newRig(t)
	r.appendTo(dated(1), lines(1, 50))
	r.append(lines(51, 100))
	r.src.StartAt = config.StartAtOldest
	r.once()
	dir, old := filepath.Dir(r.path), filepath.Join(t.TempDir(), "old")
	r.must(os.Rename(dir, old))
	r.must(os.CopyFS(dir, os.DirFS(old)))
	r.append(lines(101, 110))
	r.once()
	r.want(lines(1, 110))
}

func TestLiveFileReplacedByALongerCopyIsContinued(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.append(lines(1, 50))
	r.start()
	r.awaitLines(50)
	r.appendTo("copy", lines(1, 80))
	r.must(os.Rename(r.beside("copy"), r.path))
	r.want(lines(1, 80))
}

func TestNewLiveFileWithTheSameTextIsRead(t *testing.T) {
	r := newRig(t)
	r.append(lines(1, 50))
	r.once()
	r.rename("audit.log.1")
	r.append(lines(1, 50))
	r.once()
	r.want(lines(1, 50) + lines(1, 50))
}

func TestHalfWrittenGzipBesideItsOriginalChangesNothing(t *testing.T) {
	r := newRig(t)
	r.append(lines(1, 60))
	r.once()
	r.append(lines(61, 100))
	for n := 1; n <= 2; n++ {
		r.rename(dated(n))
		whole := gzipped(r.read(dated(n)))
		r.appendTo(dated(n)+".gz", whole[:len(whole)/2])
		r.append(lines(n*100+1, n*100+100))
	}
	r.once()
	r.want(lines(1, 300))

	for n := 1; n <= 2; n++ {
		r.remove(dated(n) + ".gz")
		r.compress(dated(n))
	}
	r.rename(dated(3))
	r.append(lines(301, 310))
	r.once()
	r.want(lines(1, 310))
}

func TestDamagedBackupIsReportedOnceAndPassed(t *testing.T) {
	whole := gzipped(lines(11, 20))
	for name, c := range map[string]struct{ file, saved string }{
		"no trailer": {whole[:len(whole)-4], lines(11, 20)},
		"no text":    {whole[:10] + "\xff\xff\xff\xff", ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.append(lines(1, 10))
			r.once()
			r.rename(dated(1))
			r.appendTo(dated(2)+".gz", c.file)
			r.append(lines(21, 30))
			r.once()
			r.rename(dated(3))
			r.append(lines(31, 40))
			r.once()
			r.want(lines(1, 10)+c.saved+lines(21, 40), entry.FileGone)
		})
	}
}

func TestDeletedPartlyReadFileIsReportedAndOlderBackupsAreLeft(t *testing.T) {
	r := newRig(t)
	r.appendTo(dated(1), lines(901, 950))
	r.append(lines(1, 60))
	r.once()
	r.append(lines(61, 100))
	r.remove("audit.log")
	r.appendTo(dated(3), lines(101, 200))
	r.append(lines(201, 210))
	r.once()
	r.once()
	r.want(lines(1, 60)+lines(101, 210), entry.FileGone)
	if loss := r.losses[0]; loss.Count != nil || !strings.Contains(loss.Note, r.path) || !strings.Contains(loss.Note, "byte 12000") {
		t.Errorf("the loss is %+v, want an unknown count, the path and the offset", loss)
	}
}

func TestBackupNamedByAClockThatSteppedBackIsRead(t *testing.T) {
	r := newRig(t)
	r.appendTo(dated(30), lines(901, 950))
	r.append(lines(1, 50))
	r.once()
	r.rename(dated(31))
	r.appendTo(dated(2), lines(51, 100))
	r.append(lines(101, 150))
	r.once()
	r.want(lines(1, 150))
}

func TestPollingAloneDeliversEverything(t *testing.T) {
	t.Parallel()
	for name, newNotifier := range map[string]func(func()) (find.Notifier, error){
		"cannot be made": func(func()) (find.Notifier, error) { return nil, syscall.EMFILE },
		"says nothing":   (&simulatedFiles{t: t}).newNotifier,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.system.newNotifier = newNotifier
			r.append(lines(1, 10))
			r.start()
			r.awaitLines(10)
			r.append(lines(11, 20))
			r.awaitLines(20)
			r.rename(dated(1))
			r.append(lines(21, 30))
			r.want(lines(1, 30))
		})
	}
}

func TestWatchingAloneFollowsADirectoryThatComesLateAndIsReplaced(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "kubernetes", "audit")
	r := newRigIn(t, dir)
	r.poll = time.Hour
	r.start()
	r.awaitProblem(r.path, "does not exist")
	r.must(os.MkdirAll(dir, 0o755))
	r.append(lines(1, 10))
	r.awaitLines(10)
	r.append(lines(11, 20))
	r.awaitLines(20)
	r.must(os.RemoveAll(dir))
	r.must(os.Mkdir(dir, 0o755))
	r.append(lines(21, 30))
	r.awaitLines(30)
	r.append(lines(31, 40))
	r.want(lines(1, 40))
	r.await("health", func() bool { return r.problem == nil })
}

func TestCopyTruncateIsNoticedThoughTheFileHasGrownPastTheOffset(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	blocked, release := r.fillSpool()
	r.append(lines(1, 50))
	r.start()
	blocked()
	r.append(lines(51, 70))
	r.copyTruncate()
	r.append(lines(71, 170))
	release()
	r.want(lines(1, 170))
}

func TestLinesReadBetweenCopyAndTruncationAreNotRepeated(t *testing.T) {
	r := newRig(t)
	r.append(lines(1, 50))
	r.appendTo("audit.log.1", lines(901, 910))
	r.once()
	r.shift()
	r.appendTo("audit.log.1", r.read("audit.log"))
	r.append(lines(51, 55))
	r.once()
	r.must(os.WriteFile(r.path, []byte(lines(56, 150)), 0o644))
	r.once()
	r.want(lines(1, 150))
}

func TestTruncationWithNoCopyIsReported(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.append(lines(1, 50))
	r.start()
	r.awaitLines(50)
	r.must(os.WriteFile(r.path, []byte(lines(51, 60)), 0o644))
	r.want(lines(1, 60), entry.FileGone)
}

func TestEndTakenBackByAPowerCutSkipsNothingAndRepeatsLittle(t *testing.T) {
	r := newRig(t)
	r.batch = 10
	r.append(lines(1, 10000))
	r.once()
	r.must(os.Truncate(r.path, int64(len(lines(1, 9900)))))
	r.append(lines(10001, 10500))
	r.once()
	repeated := len(r.lines) - 10500
	if repeated < 0 || repeated > 400 {
		t.Fatalf("%d lines were repeated after the last 100 were taken back", repeated)
	}
	r.want(lines(1, 10000)+lines(9901-repeated, 9900)+lines(10001, 10500), entry.FileGone)
	if len(r.position) > 2000 {
		t.Errorf("the position has grown to %d bytes", len(r.position))
	}
}

func TestWritesToARenamedFileAreStillRead(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.append(lines(1, 10))
	stop := r.start()
	r.awaitLines(10)
	r.rename("audit.log.1")
	r.append("")
	time.Sleep(known.Settle + blindPoll)
	r.appendTo("audit.log.1", lines(11, 12))
	r.awaitLines(12)
	stop()

	// Even once the new file has text. Waiting in the commit keeps the order of events fixed.
	r.batch = 1
	blocked, release := r.fillSpool()
	r.append(lines(13, 13))
	stop = r.start()
	blocked()
	r.appendTo("audit.log.1", lines(14, 15))
	release()
	r.want(lines(1, 15))
	stop()
	r.rename("audit.log.0")
	r.append(lines(16, 16))
	r.once()
	r.want(lines(1, 16))
}

func TestFilesDeletedWhileTheSpoolIsFullAreHeldWithinABoundAndElseReported(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.batch, r.system.poolSize = 10, 16
	blocked, release := r.fillSpool()
	r.append(lines(1, 5000))
	r.start()
	blocked()
	for n := 1; n <= 50; n++ {
		r.rename(dated(n))
		r.append(lines(n*10000+1, n*10000+10))
		r.remove(dated(n))
		time.Sleep(r.poll)
	}
	r.await("a warning", func() bool { return strings.Contains(r.log.String(), "holding deleted log files") })
	r.await("the bound", func() bool { return r.deletedFilesHeld() == r.system.poolSize })
	release()
	r.await("the live file", func() bool { return slices.Contains(r.lines, strings.TrimSpace(lines(500010, 500010))) })
	r.await("a notice", func() bool { return len(r.losses) > 0 })
	r.await("the deleted file closed", func() bool { return r.deletedFilesHeld() == 0 })
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.lines) != 5000+10*(r.system.poolSize-1)+10 || !slices.IsSorted(r.lines) || r.losses[0].Reason != entry.FileGone {
		t.Errorf("got %d lines and %v, want the held files in order and a notice of the rest", len(r.lines), r.losses)
	}
}

func (r *rig) deletedFilesHeld() (n int) {
	links, _ := filepath.Glob("/proc/self/fd/*")
	for _, link := range links {
		if target, _ := os.Readlink(link); strings.HasPrefix(target, filepath.Dir(r.path)) && strings.HasSuffix(target, " (deleted)") {
			n++
		}
	}
	return n
}

// dropPrivilege makes file modes and the rules for leases apply to the calling goroutine, whose thread ends with it.
func (r *rig) dropPrivilege() {
	if os.Geteuid() != 0 {
		return
	}
	dir := filepath.Dir(r.path)
	runtime.LockOSThread()
	var none [2]unix.CapUserData
	err := errors.Join(os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(dir, 0o755), unix.Setfsuid(65534),
		unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))
	if err != nil {
		r.t.Error(err)
	}
}

func TestUnreadableFileIsAProblemUntilItsModeIsFixed(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"audit.log", dated(2)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.prepare = r.dropPrivilege
			r.appendTo(dated(0), lines(901, 910)) // old and unreadable: in nobody's way
			r.must(os.Chmod(r.beside(dated(0)), 0))
			r.must(os.Chtimes(r.beside(dated(0)), time.Time{}, time.Now().Add(-time.Hour)))
			r.append(lines(1, 10))
			r.start()
			r.awaitLines(10)

			r.appendTo("next", lines(11, 20))
			r.must(os.Chmod(r.beside("next"), 0o200))
			r.rename(dated(1))
			r.must(os.Rename(r.beside("next"), r.beside(name)))
			r.awaitProblem(r.beside(name), "mode 0200", "CAP_DAC_READ_SEARCH")
			r.append(lines(21, 30))
			if name != "audit.log" {
				r.awaitLines(20) // an unreadable rotated file holds up no other
			}
			r.must(os.Chmod(r.beside(name), 0o644))
			r.wantEach(lines(1, 30))
			r.await("health", func() bool { return r.problem == nil })
		})
	}
}

func TestDeletedLiveFileIsReadThroughItsDescriptorWithAWarning(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	f, err := os.Create(r.path)
	r.must(err)
	defer f.Close()
	text := lines(1, 30)
	write := func(part string) {
		_, err := f.WriteString(part)
		r.must(err)
	}
	write(text[:2000])
	r.start()
	r.awaitLines(10)
	r.remove("audit.log")
	write(text[2000:4100])
	r.awaitProblem(r.path, "was deleted")
	write(text[4100:])
	r.want(text)
	r.append(lines(31, 40))
	r.want(lines(1, 40))
	r.await("health", func() bool { return r.problem == nil })
}

func TestBackupsAreFoundBesideTheTargetOfALink(t *testing.T) {
	r := newRig(t)
	r.src.Path = filepath.Join(t.TempDir(), "current")
	r.must(os.Symlink(r.path, r.src.Path))
	r.append(lines(1, 10))
	r.once()
	r.append(lines(11, 20))
	r.rename(dated(1))
	r.once()
	r.append(lines(21, 30))
	r.once()
	r.want(lines(1, 30))
}

// Only a file's owner can ask the kernel whether it has a writer.
func TestALateWriterOfAnotherUsersFileLosesNothingToCompression(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"audit.log", "*.log"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newPatternRig(t, name)
			r.prepare = r.dropPrivilege
			r.append(lines(1, 30))
			writer, err := os.OpenFile(r.path, os.O_WRONLY|os.O_APPEND, 0)
			r.must(err)
			defer writer.Close()
			r.start()
			r.awaitLines(30)
			r.rename("audit.log.1")
			r.append(lines(31, 40))
			r.awaitLines(40)
			r.compress("audit.log.1")
			r.append(lines(41, 50))
			r.awaitLines(50)
			_, err = writer.WriteString(lines(51, 60))
			r.must(err)
			r.want(lines(1, 60))
		})
	}
}
