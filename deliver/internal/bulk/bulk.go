// Package bulk delivers to Elasticsearch and OpenSearch, through the _bulk API that they share.
//
// An operator's template, legacy or not, takes precedence over the forwarder's. An installed template that
// would outrank it gives way within a minute of delivering: it gets the pattern auditfwd-unused-INDEX and keeps
// its contents, and it returns if the operator's is deleted. It stays above the server's built-in templates,
// and a data stream's stays above templates for plain indices. If the operator changes its priority or
// patterns, the forwarder leaves those alone and only warns.
//
// Check writes a trial document that the index must refuse. It cannot try an index that does not exist yet. A
// pipeline that reroutes the trial may create an empty index, and an index whose mapping is disabled keeps it.
//
// The default batches and the template fit Elasticsearch's limits on requests, fields and memory. Reading back
// takes about 4 MiB at a time, and is slow where inline scripts are disabled.
package bulk

import (
	"context"
	"encoding/base64"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/pack"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

// engine names the server in errors.
const engine = "Elasticsearch or OpenSearch"

// templateMemory is how long the template is taken to be there. The cluster may be replaced at any
// time, and the first write to a new one fixes the index's mappings.
const templateMemory = time.Minute

type sender struct {
	cfg      config.Destination
	endpoint *transport.Endpoint
	apiKey   transport.Secret
	packer   pack.Packer

	logger *slog.Logger

	installing     sync.Mutex
	upgradeRefused bool   // guarded by installing
	cautioned      string // what was last logged, guarded by installing
	// templateSeen is nil after a failure.
	templateSeen atomic.Pointer[time.Time]
}

// New returns the sender for a destination of type elasticsearch or opensearch.
func New(cfg config.Destination, env wire.Env) (wire.Sender, error) {
	return newSender(cfg, env), nil
}

func newSender(cfg config.Destination, env wire.Env) *sender {
	return &sender{cfg: cfg, logger: env.Logger, endpoint: transport.NewEndpoint(cfg, env), apiKey: transport.SecretFile("api_key_file", cfg.APIKeyFile)}
}

func (s *sender) Schema() config.Schema { return s.cfg.Schema }

// Encode asks for each entry to be created under an _id of its own, so that a repeat is refused.
func (s *sender) Encode(b *wire.Batch) error {
	return s.packer.Pack(b, s.cfg.Compression, func(w io.Writer) {
		var action []byte
		start := 0
		for i, item := range b.Items {
			action = append(appendID(append(action[:0], `{"create":{"_id":"`...), b, i), "\"}}\n"...)
			_, _ = w.Write(action)
			_, _ = w.Write(b.Lines[start:item.End])
			start = item.End
		}
	})
}

// appendID appends the _id of entry i. The run is part of it, because a node that was rolled back to
// a snapshot gives old ids to new events.
func appendID(dst []byte, b *wire.Batch, i int) []byte {
	item := &b.Items[i]
	if item.OwnID != "" || item.Origin.IsRelayed() {
		dst = append(dst, b.ID(i)...)
	} else {
		dst = strconv.AppendUint(append(append(dst, b.SpoolID...), ':'), item.Seq, 10)
	}
	if item.RunID != "" {
		dst = append(append(dst, ':'), item.RunID...)
	}
	return dst
}

// request returns a request for a path below the configured URL. The filter, if any, is what the
// server is to keep of its answer.
func (s *sender) request(method, filter string, path ...string) (*transport.Request, error) {
	r, err := s.endpoint.Request(method)
	if err != nil {
		return nil, err
	}
	key, err := s.apiKey()
	if err != nil {
		return nil, transport.Unavailable(err)
	}
	if strings.Contains(key, ":") { // "id:key", as Beats take it
		key = base64.StdEncoding.EncodeToString([]byte(key))
	}
	if key != "" {
		r.AuthScheme, r.Token = "ApiKey", key
	}
	query := r.URL.Query()
	if path[len(path)-1] != "_bulk" {
		query = url.Values{} // the server refuses a parameter, such as pipeline, that an API does not have
	}
	if filter != "" {
		query.Set("filter_path", filter)
	}
	r.URL.RawQuery = query.Encode()
	return r.Join(path...), nil
}

func (s *sender) Send(ctx context.Context, b *wire.Batch) error {
	if err := s.keepTemplate(ctx); err != nil {
		return transport.Unavailable(err)
	}
	err := s.send(ctx, b, false)
	if err != nil {
		s.templateSeen.Store(nil)
	}
	return err
}

// keepTemplate holds back every batch until the template is known to be there.
func (s *sender) keepTemplate(ctx context.Context) error {
	s.installing.Lock()
	defer s.installing.Unlock()
	if seen := s.templateSeen.Load(); !*s.cfg.ManageTemplate || seen != nil && time.Since(*seen) < templateMemory {
		return nil
	}
	err := s.install(ctx)
	if err == nil {
		s.templateSeen.Store(new(time.Now()))
	}
	return err
}

// send with requireAlias keeps the server from creating an index.
func (s *sender) send(ctx context.Context, b *wire.Batch, requireAlias bool) error {
	request, err := s.request(http.MethodPost, itemFilter, s.cfg.Index, "_bulk")
	if err != nil {
		return err
	}
	if requireAlias {
		request.URL.RawQuery += "&require_alias=true"
	}
	// Each item may have an error, whose reason and cause may quote a value of any length.
	request.MaxAnswer = int64(1<<20 + len(b.Items)<<11 + 2*b.Items[len(b.Items)-1].End)
	answer, err := s.endpoint.Do(ctx, request.WithBatch("application/x-ndjson", b))
	if err != nil {
		return err
	}
	if !answer.OK() {
		return answer.Err()
	}
	return judge(request, answer, b)
}

func (s *sender) Close() error { return s.endpoint.Close() }
