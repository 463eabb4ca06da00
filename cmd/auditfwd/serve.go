package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/control"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/memory"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/monitor"
	"github.com/auditfwd/auditfwd/config"
)

// readyAnyway is when systemd is told that start-up is over, though the spool's disk is still
// being waited for. Else it would kill and restart the process, to no purpose.
const readyAnyway = 5 * time.Second

// serve calls run, which is one of the forwarder's methods, as a process: with signals, systemd,
// the control socket and the monitor.
func serve(ctx context.Context, forwarder *auditfwd.Forwarder, run func(context.Context) error, cfg *config.Config, logger *slog.Logger) error {
	runCtx, shutDown := context.WithCancel(ctx)
	defer shutDown()
	// The process's own services last until the forwarder has stopped.
	servicesCtx, stopServices := context.WithCancel(ctx)
	var services sync.WaitGroup
	defer services.Wait()
	defer stopServices()

	// The configuration is never reloaded, and auditd sends SIGHUP to its plugins. A closed standard
	// output is an error of that one destination.
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT)
	services.Go(func() {
		for _, act := range []func(){shutDown, forwarder.Abort} {
			select {
			case <-servicesCtx.Done():
				return
			case received := <-signals:
				logger.Info("stopping", "signal", received.String())
				_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)
				act()
			}
		}
	})
	services.Go(func() { memory.Tend(servicesCtx) })
	listening := make(chan struct{})
	services.Go(func() {
		select {
		case <-servicesCtx.Done():
		case <-forwarder.Ready():
			if err := control.Serve(servicesCtx, cfg.Spool.Dir, forwarder, func() { close(listening) }); err != nil {
				logger.Warn("spool commands cannot reach this process", "error", err)
			}
		}
	})
	services.Go(func() { notifySystemd(servicesCtx, forwarder, listening) })
	if cfg.Monitor.Listen != "" && cfg.Enabled {
		services.Go(func() { monitor.Serve(servicesCtx, cfg.Monitor.Listen, forwarder.Status, version, logger) })
	}
	return run(runCtx)
}

func notifySystemd(ctx context.Context, forwarder *auditfwd.Forwarder, listening <-chan struct{}) {
	select {
	case <-ctx.Done():
		return
	case <-listening:
	case <-time.After(readyAnyway):
	}
	_, _ = daemon.SdNotify(false, daemon.SdNotifyReady)
	limit, _ := daemon.SdWatchdogEnabled(false)
	for limit > 0 {
		// Status takes the locks of the spool and the cursors, so a deadlock starves the watchdog.
		forwarder.Status()
		_, _ = daemon.SdNotify(false, daemon.SdNotifyWatchdog)
		select {
		case <-ctx.Done():
			return
		case <-time.After(limit / 3):
		}
	}
}
