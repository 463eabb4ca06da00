package auditd

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/lineage"
	"github.com/auditfwd/auditfwd/config"
)

const auditdConf = "/etc/audit/auditd.conf"

// trackProcesses returns the table that enriches a source's events, or nil if they are not to be.
// local says that they come from this machine's kernel.
func trackProcesses(env *feed.Env, src config.Source, local bool) (_ *lineage.Table, stop func()) {
	if src.Enrich != nil && !*src.Enrich {
		return nil, func() {}
	}
	origin := lineage.Unproven
	if local {
		origin = lineage.Local
	}
	hostname, _ := os.Hostname() // Without it, no node= is ours.
	table := lineage.New(origin, hostname, env.Self.Hostname)
	if env.Once {
		return table, func() {}
	}
	stop, err := table.Watch()
	if err != nil {
		env.Logger.Info("cgroups are not watched, so a container's first command is named only if it is still running", "reason", err)
	}
	return table, stop
}

// isOwnLog reports whether this machine's auditd writes to path.
func isOwnLog(path, conf string) bool {
	text, _ := os.ReadFile(conf) // It is missing in a container.
	for line := range strings.Lines(string(text)) {
		if key, file, _ := strings.Cut(line, "="); strings.EqualFold(strings.TrimSpace(key), "log_file") {
			return filepath.Clean(strings.TrimSpace(file)) == path
		}
	}
	return strings.TrimPrefix(path, "/host") == defaultLogPath
}
