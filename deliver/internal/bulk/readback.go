package bulk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	// A scroll is the one way through a snapshot of an index that both servers have.
	firstSearch = `{"size":1000,"sort":["_doc"],"track_total_hits":true}`
	pageFilter  = "_scroll_id,timed_out,_shards,hits.total,hits.hits._id,hits.hits._source"
	// partBytes is how much is gathered for one take. A page may be far larger, as an entry can have megabytes.
	partBytes = 1 << 20
	// clearTimeout is short, since the server forgets a scroll by itself.
	clearTimeout = 5 * time.Second
)

// scroll is one pass through an index.
type scroll struct {
	*sender
	take wire.Take
	id   string
	// total is the number of documents, by the first page.
	total, read int64
	lines       []byte
	taken       int64 // documents before those in lines
}

// ReadBack is the wire.ReadBack of an index, an alias or a data stream.
func ReadBack(ctx context.Context, cfg config.Destination, take wire.Take, warn func(string)) error {
	s := &scroll{sender: newSender(cfg, wire.Env{Logger: slog.New(slog.DiscardHandler)}), take: take}
	defer s.Close()
	if err := s.refresh(ctx, warn); err != nil {
		return err
	}
	defer s.clear(ctx)
	for {
		before := s.read
		if err := s.next(ctx); err != nil {
			return err
		}
		switch {
		case s.read == s.total:
			return s.flush()
		case s.read == before || s.read > s.total:
			return fmt.Errorf("index %s: the search gave %d of its %d documents; try again", cfg.Index, s.read, s.total)
		}
	}
}

// refresh lets a search see all that the server has acknowledged.
func (s *scroll) refresh(ctx context.Context, warn func(string)) error {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	done, err := s.call(ctx, http.MethodPost, "", []string{s.cfg.Index, "_refresh"}, nil, http.StatusOK)
	refused, _ := errors.AsType[*refusal](err)
	switch failed := done.Get("_shards.failed"); {
	case refused != nil && refused.Status == http.StatusForbidden:
		warn("this account may not refresh the index, so what arrived within its refresh_interval may seem missing")
		return nil
	case refused != nil:
		return s.withRemedy(err, refused.Status)
	case err == nil && failed.Raw != "0":
		return fmt.Errorf("index %s: not every shard was refreshed (%s)", s.cfg.Index, shardsRemedy)
	}
	return err
}

func (s *scroll) withRemedy(err error, status int) error {
	switch {
	case status == http.StatusUnauthorized:
		return fmt.Errorf("%w (%s)", err, s.credentialsRemedy())
	case status == http.StatusForbidden:
		return fmt.Errorf("%w (use an account that may read the index)", err)
	case status == http.StatusNotFound && s.id == "":
		return fmt.Errorf("%w (check url and index: nothing was ever written there, or it was deleted)", err)
	}
	return err
}

func (s *scroll) nextRequest() (*transport.Request, error) {
	keepAlive := fmt.Sprintf("%ds", int((s.cfg.Timeout + time.Minute).Seconds()))
	if s.id != "" {
		request, err := s.request(http.MethodPost, pageFilter, "_search", "scroll")
		if err != nil {
			return nil, err
		}
		return request.WithBody("application/json", fmt.Appendf(nil, `{"scroll":%q,"scroll_id":%q}`, keepAlive, s.id)), nil
	}
	request, err := s.request(http.MethodPost, pageFilter, s.cfg.Index, "_search")
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery += "&allow_partial_search_results=false&scroll=" + keepAlive
	return request.WithBody("application/json", []byte(firstSearch)), nil
}

// next reads one page. It is never retried: the scroll has moved on, whether or not the page arrived.
func (s *scroll) next(ctx context.Context) error {
	request, err := s.nextRequest()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	return s.endpoint.Stream(ctx, request, func(answer *transport.Answer, body io.Reader) error {
		if !answer.OK() {
			return s.withRemedy(answer.Err(), answer.Status)
		}
		var takeErr error
		p, err := decodePage(body, func(source []byte) error {
			takeErr = s.add(source)
			return takeErr
		})
		first := s.id == ""
		if p.scrollID != "" {
			s.id = p.scrollID
		}
		if err == nil {
			err = p.check()
		}
		switch {
		case takeErr != nil:
			return takeErr
		case errors.Is(err, errNotAPage):
			return answer.Unrecognised(engine + " to a search")
		case err != nil:
			return fmt.Errorf("%s: after %d documents: %s", request, s.read, answer.Clean(transport.CleanError(err).Error()))
		case first:
			s.total = *p.total.Value
		}
		return nil
	})
}

func (s *scroll) add(source []byte) error {
	s.lines = wire.AppendLine(s.lines, source)
	if s.read++; len(s.lines) < partBytes {
		return nil
	}
	return s.flush()
}

func (s *scroll) flush() error {
	if s.read == s.taken {
		return nil
	}
	err := s.take(fmt.Sprintf("index %s, documents %d-%d", s.cfg.Index, s.taken+1, s.read), s.lines)
	s.lines, s.taken = s.lines[:0], s.read
	return err
}

// clear frees the server's snapshot early.
func (s *scroll) clear(ctx context.Context) {
	if s.id != "" {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), clearTimeout)
		defer cancel()
		_, _ = s.call(ctx, http.MethodDelete, "", []string{"_search", "scroll"}, fmt.Appendf(nil, `{"scroll_id":%q}`, s.id), http.StatusOK)
	}
}
