package collect

import (
	"github.com/auditfwd/auditfwd/collect/internal/app"
	"github.com/auditfwd/auditfwd/collect/internal/auditd"
	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/hub"
	"github.com/auditfwd/auditfwd/collect/internal/k8slog"
	"github.com/auditfwd/auditfwd/collect/internal/webhook"
	"github.com/auditfwd/auditfwd/config"
)

// kinds makes each type of [[source]], whose defaults have been applied.
var kinds = map[config.SourceType]func(config.Source) (feed.Source, error){
	config.K8sLog:        k8slog.New,
	config.K8sWebhook:    webhook.New,
	config.RelaySource:   hub.New,
	config.App:           app.New,
	config.AuditdNetlink: auditd.NewNetlink,
	config.AuditdLog:     auditd.NewLog,
	config.AuditdPlugin:  auditd.NewPlugin,
}
