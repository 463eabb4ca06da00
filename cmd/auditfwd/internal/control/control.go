// Package control lets spool commands reach a running forwarder, through a Unix socket in the
// spool's directory. Each connection carries one JSON request and one JSON answer.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/auditfwd/auditfwd"
)

const (
	socketName = "control.sock"
	timeout    = 30 * time.Second
)

// ErrNoAnswer is returned by Call when no forwarder is listening.
var ErrNoAnswer = errors.New("no forwarder is listening")

// Operation is what a request asks for.
type Operation string

// The operations.
const (
	Status         Operation = "status"
	Replay         Operation = "replay"
	ReplayRejected Operation = "replay-rejected"
	Forget         Operation = "forget"
)

// Request is one call. Every operation is answered with the status that follows it.
type Request struct {
	Operation   Operation `json:"operation"`
	Destination string    `json:"destination,omitempty"`
	FromSeq     uint64    `json:"from_seq,omitempty"`
}

type answer struct {
	Error  string          `json:"error,omitempty"`
	Status auditfwd.Status `json:"status"`
}

// Apply carries r out on a forwarder, which need not be running.
func (r Request) Apply(ctx context.Context, f *auditfwd.Forwarder) error {
	switch r.Operation {
	case Status:
		return nil
	case Replay:
		return f.Replay(ctx, r.Destination, r.FromSeq)
	case ReplayRejected:
		return f.ReplayRejected(ctx, r.Destination)
	case Forget:
		return f.Forget(r.Destination)
	}
	return fmt.Errorf("the running auditfwd does not know the operation %q; restart it", r.Operation)
}

// withSocketPath calls use with a short path to the socket: an address holds only 107 bytes, and a
// spool's path may be longer.
func withSocketPath(dir string, use func(path string) error) error {
	if path := filepath.Join(dir, socketName); len(path) < 100 && path[0] != '@' {
		return use(path)
	}
	handle, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer handle.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", handle.Fd(), socketName))
}

// Serve answers until ctx ends, and calls listening once it can. The forwarder must hold the spool
// in dir, which is what makes a socket that is already there stale.
func Serve(ctx context.Context, dir string, f *auditfwd.Forwarder, listening func()) error {
	var listener *net.UnixListener
	err := withSocketPath(dir, func(path string) (err error) {
		_ = os.Remove(path)
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"}); err != nil {
			return err
		}
		// By the time it closes, the next process may have its own socket there.
		listener.SetUnlinkOnClose(false)
		return os.Chmod(path, 0o600)
	})
	if err != nil {
		return err
	}
	listening()
	var connections sync.WaitGroup
	defer connections.Wait()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if err == nil {
			connections.Go(func() { handle(ctx, conn, f) })
		} else if ctx.Err() == nil {
			time.Sleep(100 * time.Millisecond) // such as too many open files
		}
	}
	return nil
}

func handle(ctx context.Context, conn net.Conn, f *auditfwd.Forwarder) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	var r Request
	if json.NewDecoder(conn).Decode(&r) != nil {
		return
	}
	var a answer
	if err := r.Apply(ctx, f); err != nil {
		a.Error = err.Error()
	}
	a.Status = f.Status()
	_ = json.NewEncoder(conn).Encode(a)
}

// Call sends a request to the forwarder that holds the spool in dir.
func Call(dir string, r Request) (auditfwd.Status, error) {
	var a answer
	err := withSocketPath(dir, func(path string) error {
		conn, err := net.DialTimeout("unix", path, timeout)
		if err != nil {
			return err
		}
		defer conn.Close()
		// A frozen process accepts connections too, and inspecting must not hang on it.
		wait := timeout
		if r.Operation == Status {
			wait = 5 * time.Second
		}
		if err := errors.Join(conn.SetDeadline(time.Now().Add(wait)), json.NewEncoder(conn).Encode(r)); err != nil {
			return err
		}
		return json.NewDecoder(conn).Decode(&a)
	})
	if err != nil {
		return a.Status, fmt.Errorf("%w: %w", ErrNoAnswer, err)
	}
	if a.Error != "" {
		return a.Status, errors.New(a.Error)
	}
	return a.Status, nil
}
