package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/receiver"
	"github.com/auditfwd/auditfwd/cmd/auditfwd/internal/term"
)

func newReceiveCommand() *cobra.Command {
	var address, certFile, keyFile string
	cmd := &cobra.Command{
		Use:   "receive",
		Short: "Print the entries that are sent here, for trying things",
		Long: `Receive takes POSTs on any path, as a JSON array or JSON lines, plain or with
gzip or zstd, and prints each entry as one line of JSON on standard output.

It checks no credentials and stores nothing: use it to try a configuration, not
to keep an audit trail.`,
		Example: `  # In one terminal
  auditfwd receive --listen 127.0.0.1:8080 | jq -c '{action, object, result}'

  # In another
  auditfwd run --once --k8s-log audit.log --spool ./spool --to http://127.0.0.1:8080`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			listener, scheme, err := listenForEntries(address, certFile, keyFile)
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			fmt.Fprintf(cmd.ErrOrStderr(), "listening on %s://%s\n", scheme, listener.Addr())
			return receive(ctx, listener, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringVar(&address, "listen", "127.0.0.1:8080", "`host:port` to listen on; port 0 picks a free one")
	cmd.Flags().StringVar(&certFile, "cert-file", "", "serve HTTPS with the PEM certificate in this `file`")
	cmd.Flags().StringVar(&keyFile, "key-file", "", "the `file` with the certificate's PEM key")
	return cmd
}

func listenForEntries(address, certFile, keyFile string) (listener net.Listener, scheme string, err error) {
	if (certFile == "") != (keyFile == "") {
		return nil, "", usageErrorf("--cert-file and --key-file go together")
	}
	var certificate tls.Certificate
	if certFile != "" {
		if certificate, err = tls.LoadX509KeyPair(certFile, keyFile); err != nil {
			return nil, "", usageErrorf("--cert-file and --key-file: %w", err)
		}
	}
	listener, err = net.Listen("tcp", address)
	var malformed *net.AddrError
	switch {
	case errors.As(err, &malformed):
		return nil, "", usageErrorf("--listen %q: %s; write it like 127.0.0.1:8080", address, malformed.Err)
	case err != nil:
		return nil, "", fmt.Errorf("%w; choose another address with --listen", err)
	case certFile != "":
		return tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{certificate}}), "https", nil
	}
	return listener, "http", nil
}

// receive serves until ctx ends or the entries can no longer be printed.
func receive(ctx context.Context, listener net.Listener, stdout, stderr io.Writer) error {
	failed := make(chan error, 1)
	fail := func(err error) {
		select {
		case failed <- err:
		default:
		}
	}
	logger := log.New(term.LineWriter{W: stderr}, "", 0)
	server := &http.Server{Handler: receiver.New(stdout, logger, fail), ErrorLog: logger, ReadHeaderTimeout: 10 * time.Second}
	go func() { fail(server.Serve(listener)) }()

	var err error
	select {
	case <-ctx.Done():
	case err = <-failed:
	}
	// A batch that was printed should get its answer, or the sender will repeat it.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		return errors.Join(err, server.Close())
	}
	return err
}
