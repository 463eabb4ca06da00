// Package closes reports the closing of files below watched paths. The audit record of close(2) names
// no file, so the events come from fanotify, and are written as audit records of a type of their own.
package closes

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/auditfwd/auditfwd/spool/entry"
)

// Watcher is a fanotify group. The kernel queues 16,384 events for it.
type Watcher struct {
	group *os.File
	tree  tree
}

// Open begins to queue events. fanotify cannot watch a directory's whole tree, so it watches the
// filesystems that hold the paths, and those of mountPoints that are below them.
func Open(paths, mountPoints []string) (*Watcher, error) {
	const flags, fileFlags = unix.FAN_CLASS_NOTIF | unix.FAN_CLOEXEC | unix.FAN_NONBLOCK, unix.O_RDONLY | unix.O_LARGEFILE | unix.O_CLOEXEC
	fd, err := unix.FanotifyInit(flags|unix.FAN_REPORT_PIDFD, fileFlags)
	if errors.Is(err, unix.EINVAL) { // before Linux 5.15
		fd, err = unix.FanotifyInit(flags, fileFlags)
	}
	if err != nil {
		return nil, os.NewSyscallError("fanotify_init", err)
	}
	w := &Watcher{group: os.NewFile(uintptr(fd), "fanotify"), tree: newTree(paths, mountPoints)}
	for _, dir := range w.tree.directories {
		if err := unix.FanotifyMark(fd, unix.FAN_MARK_ADD|unix.FAN_MARK_FILESYSTEM, unix.FAN_CLOSE, unix.AT_FDCWD, dir.path); err != nil {
			w.Close()
			return nil, &os.PathError{Op: "fanotify_mark", Path: dir.path, Err: err}
		}
	}
	return w, nil
}

// Close ends the watch at once.
func (w *Watcher) Close() { w.group.Close() }

// Stop queues no more events, and gives Run a moment for those that wait.
func (w *Watcher) Stop() {
	w.control(func(fd int) {
		_ = unix.FanotifyMark(fd, unix.FAN_MARK_FLUSH|unix.FAN_MARK_FILESYSTEM, 0, unix.AT_FDCWD, "") // Run reports what is left
	})
	_ = w.group.SetReadDeadline(time.Now().Add(drainTime)) // it fails only after Close
}

// drainTime is how long Run goes on after Stop.
const drainTime = 250 * time.Millisecond

// event is the kernel's message: its metadata, and where it has one a pidfd.
type event struct {
	unix.FanotifyEventMetadata
	InfoHeader uint32
	PIDFD      int32
}

// Run passes on the records of each event, and each loss, until Stop.
func (w *Watcher) Run(record func(lines []byte), lose func(entry.Loss)) {
	// Each read takes one event. In a longer read, the kernel drops without a word any whose file it cannot open.
	buffer := make([]byte, binary.Size(event{}))
	var lines []byte
	self := int32(os.Getpid())
	// The kernel's own serials have 32 bits, so these cannot be joined to one of its events.
	serial := uint64(1) << 32
	for caughtUp := time.Now(); ; {
		size, err := w.group.Read(buffer)
		now := time.Now()
		loss := entry.Loss{Reason: entry.KernelOverflow, OutageStart: caughtUp, OutageEnd: now}
		var ev event
		_, _ = binary.Decode(buffer, binary.NativeEndian, &ev) // the buffer has its size
		if size < len(buffer) {
			ev.PIDFD = unix.FAN_NOPIDFD
		}
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, os.ErrClosed):
			if w.hasQueued() {
				loss.Reason, loss.Note = entry.NotRunning, "the forwarder stopped before it had read all closes from fanotify"
				lose(loss)
			}
			return
		case err != nil:
			loss.Note = fmt.Sprintf("fanotify could not say which file was closed: %v", errors.Unwrap(err))
			lose(loss)
		case ev.Mask&unix.FAN_Q_OVERFLOW != 0:
			loss.Note = "files were closed faster than they were read from fanotify; raise fs.fanotify.max_queued_events"
			lose(loss)
		default:
			if ev.Pid != self {
				if path, watched := w.tree.pathOf(int(ev.Fd)); watched {
					serial++
					lines = appendRecords(lines[:0], &ev, path, now, serial)
					record(lines)
				}
			}
			ev.release()
		}
		if !w.hasQueued() {
			caughtUp = now
		}
	}
}

// hasQueued reports whether events wait in the kernel.
func (w *Watcher) hasQueued() bool {
	var ready int
	w.control(func(fd int) { ready, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0) })
	return ready != 0
}

// control calls f with the group's descriptor, unless it is closed.
func (w *Watcher) control(f func(fd int)) {
	if group, err := w.group.SyscallConn(); err == nil {
		_ = group.Control(func(fd uintptr) { f(int(fd)) })
	}
}

func (ev *event) release() {
	unix.Close(int(ev.Fd))
	if ev.PIDFD >= 0 {
		unix.Close(int(ev.PIDFD))
	}
}
