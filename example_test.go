package auditfwd_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"

	"github.com/auditfwd/auditfwd"
	"github.com/auditfwd/auditfwd/collect"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver"
)

// printer is a deliver.AuditReporter.
type printer struct{ done func() }

func (p printer) ReportAudit(_ context.Context, nodeID string, batch auditfwd.AuditBatch) error {
	for _, e := range batch {
		fmt.Println(nodeID, e.Source, e.Action, string(e.Object), e.Result)
	}
	p.done()
	return nil
}

// kernel is a collect.AuditdReader.
type kernel struct{ events []collect.AuditdEntry }

func (k *kernel) ReadEvents(context.Context) (events []collect.AuditdEntry, _ error) {
	events, k.events = k.events, nil
	return events, nil
}

// A program with a source and a reporter of its own, as plexd has.
func ExampleNewForwarder() {
	dir, err := os.MkdirTemp("", "spool")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	cfg := config.Config{Spool: config.Spool{Dir: dir, MaxSize: 1 << 30}}
	cfg.ApplyDefaults()
	cfg.BatchSize = 1
	ctx, cancel := context.WithCancel(context.Background())
	var reporter deliver.AuditReporter = printer{done: cancel}
	reader := &kernel{[]collect.AuditdEntry{{Type: "SYSCALL", Syscall: "open", Object: "/etc/shadow"}}}

	forwarder := auditfwd.NewForwarder(cfg, nil, reporter, "edge-01", "edge-01.example.com", slog.Default())
	forwarder.RegisterSource(collect.NewAuditdSource(reader, "edge-01.example.com", slog.Default()))
	fmt.Println(forwarder.Run(ctx))
	// Output:
	// edge-01 auditd open "/etc/shadow" failure
	// context canceled
}

// A built-in source, read to its end.
func ExampleForwarder_RunOnce() {
	dir, err := os.MkdirTemp("", "spool")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	cfg := config.Config{
		Spool:   config.Spool{Dir: dir},
		Sources: []config.Source{{Type: config.K8sLog, Path: "testdata/k8s/audit.log"}},
	}
	cfg.ApplyDefaults()
	forwarder := auditfwd.NewForwarder(cfg, nil, printer{done: func() {}}, "edge-01", "", nil)
	fmt.Println(forwarder.RunOnce(context.Background()), forwarder.Status().Destinations[0].Delivered)
	// Output:
	// edge-01 k8s-audit list "shop/pods" success
	// edge-01 k8s-audit create "shop/configmaps/prices" success
	// edge-01 k8s-audit get "shop/secrets/database" failure
	// edge-01 k8s-audit create "shop/pods/web-1" failure
	// edge-01 k8s-audit create "shop/pods/web-1" failure
	// edge-01 k8s-audit patch "shop/deployments/web" success
	// edge-01 k8s-audit delete "shop/pods/web-2" failure
	// edge-01 k8s-audit list "nodes" failure
	// <nil> 8
}
