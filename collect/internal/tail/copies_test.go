package tail

import (
	"testing"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/tail/known"
)

func TestACopyThatMatchesIsNotReadAgain(t *testing.T) {
	t.Parallel()
	whileStoppedAndWhileRunning(t, "*", func(r *rig, read func(int)) {
		r.append(lines(1, 200))
		r.appendTo("audit.log.bak", lines(1, 150))
		read(200)
		r.appendTo("audit-copy.log", lines(1, 200))
		r.append(lines(201, 210))
		read(210)
	})
}

func TestACopyIsKnownThoughItIsMadeSlowlyAndOutlastsItsOriginal(t *testing.T) {
	t.Parallel()
	r := newPatternRig(t, "*")
	r.append(lines(1, 200))
	stop := r.start()
	r.awaitLines(200)
	r.appendTo("audit.log.bak", lines(1, 100))
	r.append(lines(201, 210))
	r.awaitLines(210)
	r.appendTo("audit.log.bak", lines(101, 200))
	stop()
	r.once()
	r.rename("audit.log.1")
	r.append(lines(211, 220))
	r.once()
	r.remove("audit.log.1")
	r.appendTo("audit.log.bak", lines(221, 230))
	r.once()
	r.wantEach(lines(1, 230))
}

func TestAFileThatOnlyBeginsAsAnotherDoesIsReadWhole(t *testing.T) {
	t.Parallel()
	r := newPatternRig(t, "*")
	r.append(lines(1, 300))
	r.appendTo("audit.log.bak", lines(1, 200)+lines(401, 410))
	r.once()
	r.want(lines(1, 300) + lines(1, 200) + lines(401, 410))
}

func TestAnEmptyFileThatIsNamedLikeACopyIsReadWhole(t *testing.T) {
	t.Parallel()
	r := newPatternRig(t, "*")
	r.append(lines(1, 10))
	r.appendTo("audit-b.log", "")
	stop := r.start()
	r.awaitLines(10)
	time.Sleep(known.Settle + 2*blindPoll)
	r.appendTo("audit-b.log", lines(11, 20))
	r.awaitLines(20)
	stop()
	r.wantEach(lines(1, 20))
}
