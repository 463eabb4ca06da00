package auditd

import (
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/auditfwd/auditfwd/collect/internal/auditrules"
	"github.com/auditfwd/auditfwd/collect/internal/closes"
	"github.com/auditfwd/auditfwd/config"
)

// openCloses begins the watches of the close category. It returns no watcher if there are none, or
// if a finding says why not.
func (s *netlinkSource) openCloses() (*closes.Watcher, []config.Finding) {
	const check = "close watches"
	var paths []string
	for _, watch := range s.src.Watches {
		if slices.Contains(watch.Categories, "close") {
			paths = append(paths, watch.Path)
		}
	}
	if paths == nil {
		return nil, nil
	}
	watcher, err := closes.Open(paths, auditrules.MountPoints())
	switch {
	case errors.Is(err, syscall.EPERM):
		return nil, []config.Finding{fault(check, "closes are not recorded, since fanotify needs CAP_SYS_ADMIN: "+err.Error(),
			"grant it, and allow the calls fanotify_init, fanotify_mark and open_by_handle_at (see docs/kernel.md), or remove the category")}
	case err != nil:
		return nil, []config.Finding{fault(check, "closes are not recorded: "+err.Error(),
			"use Linux 4.20 or later with CONFIG_FANOTIFY, and a local filesystem")}
	}
	return watcher, []config.Finding{passed(check, "fanotify watches their filesystems")}
}

func (s *netlinkSource) checkCloses() []config.Finding {
	watcher, findings := s.openCloses()
	if watcher != nil {
		watcher.Close()
	}
	return findings
}

// watchCloses adds closes to the queue until stop.
func (s *netlinkSource) watchCloses(q *queue) (stop func(), findings []config.Finding) {
	watcher, findings := s.openCloses()
	if watcher == nil {
		return func() {}, findings
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer watcher.Close()
		watcher.Run(func(lines []byte) { q.offer(lines, 1) }, q.lose)
	}()
	return func() {
		watcher.Stop()
		select {
		case <-done:
		case <-time.After(time.Second): // A read can hang on a network filesystem.
		}
	}, findings
}
