package tail

import (
	"fmt"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// openWriter returns a function that writes to the file, whatever becomes of its name.
func (r *rig) openWriter(name string) (write func(text string)) {
	f, err := os.OpenFile(r.beside(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	r.must(err)
	r.t.Cleanup(func() { _ = f.Close() })
	return func(text string) {
		_, err := f.WriteString(text)
		r.must(err)
	}
}

func TestAWriterIsFollowedAfterItsFileIsCopiedAndDeleted(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	write := r.openWriter("audit.log")
	write(lines(1, 30))
	stop := r.start()
	r.awaitLines(30)
	r.appendTo("audit.log.1", r.read("audit.log"))
	r.remove("audit.log")
	r.append(lines(31, 40))
	r.awaitLines(40)
	write(lines(41, 50))
	r.want(lines(1, 50))
	stop()
	r.once()
	r.want(lines(1, 50), entry.FileGone) // for what it may write from now on
}

func TestThePoolClosesAFileWithAWriterLast(t *testing.T) {
	t.Parallel()
	r := newPatternRig(t, "*.log")
	r.system.poolSize = 4
	write := r.openWriter("audit.log")
	write(lines(1, 1))
	r.start()
	for n := 2; n <= 10; n++ {
		r.awaitLines(n - 1)
		r.appendTo(fmt.Sprint(n, ".log"), lines(n, n))
	}
	r.awaitLines(10)
	r.remove("audit.log")
	write(lines(11, 11))
	r.want(lines(1, 11))
}

func TestWritesToADeletedFileThatIsNotOpenAreReportedOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	write := r.openWriter("audit.log.1")
	r.remove("audit.log.1")
	r.append(lines(1, 1))
	stop := r.start()
	r.awaitLines(1)
	for range 2 {
		write(lines(901, 901))
		r.want(lines(1, 1), entry.FileGone)
	}
	stop()
	r.want(lines(1, 1), entry.FileGone)
}

func TestAHoleThatAWriterLeavesAfterCopyTruncateRepeatsNothing(t *testing.T) {
	r := newRig(t)
	r.append(lines(1, 50))
	r.once()
	r.appendTo("audit.log.1", lines(1, 45))
	r.must(os.WriteFile(r.path, append(make([]byte, len(lines(1, 50))), lines(51, 60)...), 0o644))
	r.once()
	r.want(lines(1, 60))
}

func TestAnEarlierCopyOfARotatedFileIsNotRead(t *testing.T) {
	r := newRig(t)
	r.append(lines(1, 3))
	r.once()
	r.appendTo("audit.log.2", lines(1, 3))
	r.append(lines(4, 6))
	r.rename("audit.log.1")
	r.append(lines(7, 9))
	r.once()
	r.want(lines(1, 9))
}

func TestPositionsOutlastTheAbsenceOfTheSourcesDirectory(t *testing.T) {
	r := newRigIn(t, t.TempDir()+"/logs")
	r.mkdir("")
	r.append(lines(1, 30))
	r.once()
	r.rename("audit.log.1")
	r.append(lines(31, 40))
	r.once()
	r.move("", "../away")
	if r.follow(t.Context(), true) == nil {
		t.Error("no fault while it is absent")
	}
	r.move("../away", "")
	r.append(lines(41, 50))
	r.once()
	r.want(lines(1, 50), entry.FileGone)
}

func TestAShortLivedFileBehindANewLinkIsReported(t *testing.T) {
	t.Parallel()
	for pattern, target := range map[string]string{"links/*": "pod/0.log", "links/*/0.log": "pod"} {
		synctest.Test(t, func(t *testing.T) {
			r, files := newPatternRig(t, pattern), &simulatedFiles{t: t}
			r.system.newNotifier, r.poll = files.newNotifier, time.Hour
			r.mkdir("links")
			r.mkdir("pod")
			r.appendTo("pod/0.log", lines(1, 1))
			stop := r.start()
			synctest.Wait()
			files.symlink(r.beside(target), r.beside("links/new"))
			files.setDuringLook(func() { files.remove(r.beside("pod/0.log")) })
			files.deliver()
			time.Sleep(time.Minute)
			stop()
			r.want("", entry.FileGone)
		})
	}
}

func TestALiveFileThatWasReplacedByItsCopyIsReportedIfItThenGoes(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.src.CommitInterval = time.Millisecond
	r.append(lines(1, 30))
	stop := r.start()
	r.awaitLines(30)
	r.appendTo("copy", lines(1, 30))
	r.move("copy", "audit.log")
	stop()
	r.remove("audit.log")
	r.append(lines(41, 50))
	r.once()
	r.want(lines(1, 30)+lines(41, 50), entry.FileGone)
}

func TestALongerCopyContinuesAnotherUsersFile(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.prepare = r.dropPrivilege
	r.append(lines(1, 30))
	r.start()
	r.awaitLines(30)
	r.remove("audit.log")
	r.appendTo("audit.log.1", lines(1, 40))
	r.append(lines(41, 50))
	r.want(lines(1, 50))
}
