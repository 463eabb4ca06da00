package auditd

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/elastic/go-libaudit/v2"
	"github.com/elastic/go-libaudit/v2/auparse"

	"github.com/auditfwd/auditfwd/collect/internal/auditrules"
	"github.com/auditfwd/auditfwd/collect/internal/auditsocket"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// These tests inject the faults that a real kernel will not produce on demand. The real one is in
// integration/system.

type arrival struct {
	datagrams [][]byte
	err       error
}

type fakeConn struct {
	rig      *rig
	arrivals chan arrival
	closed   chan struct{}
}

func (c *fakeConn) Send(datagram []byte) error { return c.rig.answer(c, datagram) }

func (c *fakeConn) Receive(deadline time.Time) ([][]byte, error) {
	var expired <-chan time.Time
	if !deadline.IsZero() {
		expired = time.After(time.Until(deadline))
	}
	select {
	case a := <-c.arrivals:
		return a.datagrams, a.err
	case <-expired:
		return nil, os.ErrDeadlineExceeded
	case <-c.closed:
		return nil, os.ErrClosed
	}
}

func (c *fakeConn) Close() error {
	close(c.closed)
	return nil
}

// rig is a netlink source between a fake kernel and a spool in memory.
type rig struct {
	events *fakeConn
	stop   func()

	mu      sync.Mutex
	status  libaudit.AuditStatus
	delay   time.Duration // of the next reply
	stall   time.Duration // of the next commit
	raws    []string
	losses  []entry.Loss
	problem error
	urgent  bool
}

func (r *rig) with(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

func (r *rig) answer(c *fakeConn, request []byte) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	typ, seq, payload := auditsocket.Split(request)
	replies := [][]byte{auditsocket.Join(syscall.NLMSG_ERROR, 0, seq, make([]byte, 20))}
	switch typ {
	case libaudit.AuditGet:
		status, _ := binary.Append(nil, binary.NativeEndian, r.status)
		replies = append(replies, auditsocket.Join(typ, 0, seq, status))
	case uint16(auparse.AUDIT_LIST_RULES):
		replies = append(replies, auditsocket.Join(syscall.NLMSG_DONE, 0, seq, nil))
	case libaudit.AuditSet:
		r.status.PID = binary.NativeEndian.Uint32(payload[12:])
		return syscall.ENOBUFS // it took effect, but its acknowledgement found no room
	}
	time.AfterFunc(r.delay, func() { c.arrivals <- arrival{datagrams: replies} })
	r.delay = 0
	return nil
}

type writer struct {
	*rig
	pending []entry.Entry
}

func (w *writer) Add(e *entry.Entry) {
	w.pending = append(w.pending, entry.Entry{Labels: e.Labels, Raw: slices.Clone(e.Raw)})
}

func (w *writer) Len() int   { return len(w.pending) }
func (w *writer) Full() bool { return false }

func (w *writer) Commit(context.Context, json.RawMessage) (err error) {
	var stall time.Duration
	w.with(func() { stall, w.stall = w.stall, 0 })
	time.Sleep(stall)
	w.with(func() {
		for _, e := range w.pending {
			if !e.IsLoss() {
				w.raws = append(w.raws, string(e.Raw))
				continue
			}
			w.losses = append(w.losses, entry.Loss{})
			err = json.Unmarshal(e.Raw, &w.losses[len(w.losses)-1])
		}
	})
	w.pending = nil
	return err
}

func startRig(t *testing.T, mode config.NetlinkMode) *rig {
	r := &rig{status: libaudit.AuditStatus{Enabled: 1, PID: 99}}
	newConn := func() *fakeConn { return &fakeConn{r, make(chan arrival, 64), make(chan struct{})} }
	r.events = newConn()
	source := &netlinkSource{
		src: config.Source{Enrich: new(false), Mode: mode, MaxEntrySize: 1 << 20}, rules: new(auditrules.Set), queueLimit: 1 << 20,
		inspect: func() auditsocket.Standing {
			return auditsocket.Standing{CanRead: true, CanControl: true, Buffer: auditsocket.WantedBuffer}
		},
		processName: func(int) string { return "" },
		dial: func(role auditsocket.Role) (auditsocket.Conn, error) {
			if role == auditsocket.Requests {
				return newConn(), nil
			}
			return r.events, nil
		},
	}
	env := &feed.Env{
		Self: entry.Self{PID: os.Getpid()}, Poll: 5 * time.Second, Logger: slog.New(slog.DiscardHandler), Grace: t.Context(),
		NewWriter: func() feed.Writer { return &writer{rig: r} }, Position: func() json.RawMessage { return nil },
		SetProblem: func(err error) { r.with(func() { r.problem = err }) },
		SetUrgent:  func(urgent bool) { r.with(func() { r.urgent = urgent }) },
	}
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- source.Run(ctx, env) }()
	r.stop = func() {
		cancel()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	}
	time.Sleep(time.Second)
	return r
}

func login(serial int) []byte {
	return auditsocket.Join(uint16(auparse.AUDIT_USER_LOGIN), 0, 0, fmt.Appendf(nil, "audit(1.000:%d): pid=1 msg='res=success'", serial))
}

func (r *rig) emit(datagrams ...[]byte) { r.events.arrivals <- arrival{datagrams: datagrams} }

func TestBothFramingsOfARecordGiveItsWholeText(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t, config.Multicast)
		unicast := login(1)
		binary.NativeEndian.PutUint32(unicast, uint32(len(unicast)-syscall.NLMSG_HDRLEN))
		r.emit(login(1), unicast)
		r.stop()
		if want := "type=USER_LOGIN msg=audit(1.000:1): pid=1 msg='res=success'"; !slices.Equal(r.raws, []string{want, want}) {
			t.Errorf("got %q", r.raws)
		}
	})
}

func TestCongestionStopsNeitherReadingNorPollingNorShutdown(t *testing.T) {
	// An overrun loses multicast records. For unicast the kernel tries again.
	for mode, want := range map[config.NetlinkMode]int{config.Multicast: 2, config.Unicast: 1} {
		synctest.Test(t, func(t *testing.T) {
			r := startRig(t, mode)
			r.emit(login(1))
			r.events.arrivals <- arrival{err: syscall.ENOBUFS}
			r.emit(login(2))
			r.with(func() { r.delay = 3 * time.Second })
			time.Sleep(7 * time.Second)
			r.with(func() {
				if r.status.Lost = 12; r.problem == nil || !strings.Contains(r.problem.Error(), "did not answer") {
					t.Errorf("with a late reply, the problem is %v", r.problem)
				}
			})
			time.Sleep(5 * time.Second)
			r.with(func() { r.delay = time.Minute })
			before := time.Now()
			r.stop()
			if time.Since(before) > tidyTimeout || r.problem != nil || len(r.raws) != 2 || len(r.losses) != want || *r.losses[want-1].Count != 12 {
				t.Errorf("%s: stopped after %s with %v, %d events and the losses %+v", mode, time.Since(before), r.problem, len(r.raws), r.losses)
			}
			time.Sleep(time.Minute)
		})
	}
}

func TestAStalledSpoolNeverStallsTheReaderAndWhatDidNotFitIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t, config.Multicast)
		r.with(func() { r.stall = 30 * time.Second })
		const total, atOnce = 600_000, 50 // 20,000 a second
		batch, before := slices.Repeat([][]byte{login(1)}, atOnce), time.Now()
		for range total / atOnce {
			r.emit(batch...)
			time.Sleep(30 * time.Second / (total / atOnce))
		}
		took := time.Since(before)
		r.stop()
		if kept := len(r.raws); took != 30*time.Second || kept*len(r.raws[0]) > 1<<20 || len(r.losses) != 1 || kept+int(*r.losses[0].Count) != total {
			t.Errorf("after %s, %d were kept, with the losses %+v", took, kept, r.losses)
		}
	})
}

func TestTheSourceIsUrgentLongBeforeItsQueueDropsAndWhenStopping(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t, config.Multicast)
		wantUrgent := func(when string, want bool) {
			time.Sleep(time.Second)
			r.with(func() {
				if r.urgent != want || len(r.losses) > 0 {
					t.Errorf("%s: urgent is %t, with the losses %+v", when, r.urgent, r.losses)
				}
			})
		}
		r.with(func() { r.stall = 10 * time.Second })
		r.emit(login(1), login(2))
		wantUrgent("with the queue nearly empty", false)
		r.emit(slices.Repeat([][]byte{login(1)}, 6000)...)
		wantUrgent("with a third of it full", true)
		time.Sleep(10 * time.Second)
		wantUrgent("once the spool has taken all", false)
		r.stop()
		wantUrgent("for the last commit", true)
	})
}
