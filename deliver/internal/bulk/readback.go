package bulk

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	// A scroll is the one way through a snapshot of an index that both servers have. They build a page
	// in memory, and limit only its count. So the scroll lists the documents' sizes, in characters, and
	// the documents are fetched by id.
	listSearch = `{"size":2000,"sort":["_doc"],"track_total_hits":true,"_source":false,` +
		`"script_fields":{"size":{"script":"params._source.toString().length()"}}}`
	fetchSearch = `{"size":%d,"track_total_hits":true,"query":{"bool":{"filter":[{"term":{"_index":%s}},{"ids":{"values":%s}}]}}}`
	fetchSize   = 4 << 20
	// smallSearch is for a server that runs no scripts.
	smallSearch = `{"size":10,"sort":["_doc"],"track_total_hits":true}`
	pageFilter  = "_scroll_id,timed_out,_shards,hits.total,hits.hits._index,hits.hits._id,hits.hits._source,hits.hits.fields"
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
	listed      []listedDocument
}

// listedDocument is one that has yet to be fetched.
type listedDocument struct {
	index, id string
	size      int
}

// ReadBack is the wire.ReadBack of an index, an alias or a data stream.
func ReadBack(ctx context.Context, cfg config.Destination, take wire.Take, warn func(string)) error {
	s := &scroll{sender: newSender(cfg, wire.Env{Logger: slog.New(slog.DiscardHandler)}), take: take}
	defer s.Close()
	if err := s.refresh(ctx, warn); err != nil {
		return err
	}
	defer s.clear(ctx)
	err := s.begin(ctx, listSearch)
	if refusedWith(err, http.StatusBadRequest) {
		if err = s.begin(ctx, smallSearch); err == nil {
			warn("the server did not run the script that measures documents, so they are read ten at a time, which is slow")
		}
	}
	for before := int64(0); err == nil; err = s.next(ctx) {
		if err := s.fetchListed(ctx); err != nil {
			return err
		}
		switch {
		case s.read == s.total:
			return s.flush()
		case s.read == before || s.read > s.total:
			return fmt.Errorf("index %s: the search gave %d of its %d documents; try again", cfg.Index, s.read, s.total)
		}
		before = s.read
	}
	return err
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

// begin reads the first page of the scroll.
func (s *scroll) begin(ctx context.Context, search string) error {
	request, err := s.searchRequest([]byte(search))
	if err != nil {
		return err
	}
	request.URL.RawQuery += "&scroll=" + s.keepAlive()
	p, err := s.readPage(ctx, request, s.addOrList)
	if err != nil {
		return err
	}
	if s.id == "" {
		return fmt.Errorf("%s: the server opened no scroll", request)
	}
	s.total = *p.total.Value
	return nil
}

// next reads a further page. It is never retried: the scroll has moved on, whether or not the page arrived.
func (s *scroll) next(ctx context.Context) error {
	request, err := s.request(http.MethodPost, pageFilter, "_search", "scroll")
	if err != nil {
		return err
	}
	request.WithBody("application/json", fmt.Appendf(nil, `{"scroll":%q,"scroll_id":%q}`, s.keepAlive(), s.id))
	_, err = s.readPage(ctx, request, s.addOrList)
	return err
}

// keepAlive has to last while a page's documents are fetched, which takes long on a slow link.
func (s *scroll) keepAlive() string {
	return fmt.Sprintf("%ds", int((s.cfg.Timeout + time.Hour).Seconds()))
}

func (s *scroll) searchRequest(search []byte) (*transport.Request, error) {
	request, err := s.request(http.MethodPost, pageFilter, s.cfg.Index, "_search")
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery += "&allow_partial_search_results=false"
	return request.WithBody("application/json", search), nil
}

// fetchListed reads the documents that a page has listed, at most fetchSize of them at a time, or one alone.
func (s *scroll) fetchListed(ctx context.Context) error {
	slices.SortStableFunc(s.listed, func(a, b listedDocument) int { return strings.Compare(a.index, b.index) })
	for rest := s.listed; len(rest) > 0; {
		var ids []string
		size := 0
		for _, d := range rest {
			size += d.size
			if len(ids) > 0 && (size > fetchSize || d.index != rest[0].index) {
				break
			}
			ids = append(ids, d.id)
		}
		if err := s.fetch(ctx, rest[0].index, ids); err != nil {
			return err
		}
		rest = rest[len(ids):]
	}
	s.listed = s.listed[:0]
	return nil
}

// fetch searches through the configured name, since the account may have no rights to the indices behind it.
func (s *scroll) fetch(ctx context.Context, index string, ids []string) error {
	indexText, _ := json.Marshal(index) // text cannot fail
	idsText, _ := json.Marshal(ids)
	request, err := s.searchRequest(fmt.Appendf(nil, fetchSearch, len(ids), indexText, idsText))
	if err != nil {
		return err
	}
	before := s.read
	p, err := s.readPage(ctx, request, s.add)
	if want := int64(len(ids)); err == nil && (*p.total.Value != want || s.read-before != want) {
		return fmt.Errorf("index %s: %d listed ids now name %d documents; if it is being changed, try again", s.cfg.Index, want, *p.total.Value)
	}
	return err
}

// readPage makes a search, and gives each hit to found.
func (s *scroll) readPage(ctx context.Context, request *transport.Request, found func(hit) error) (p page, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	err = s.endpoint.Stream(ctx, request, func(answer *transport.Answer, body io.Reader) error {
		if !answer.OK() {
			return &refusal{answer, s.withRemedy(answer.Err(), answer.Status)}
		}
		var foundErr, err error
		p, err = decodePage(body, func(h hit) error {
			foundErr = found(h)
			return foundErr
		})
		s.id = cmp.Or(p.scrollID, s.id)
		if err == nil {
			err = p.check()
		}
		switch {
		case foundErr != nil:
			return foundErr
		case errors.Is(err, errNotAPage):
			return answer.Unrecognised(engine + " to a search")
		case err != nil:
			return fmt.Errorf("%s: after %d documents: %s", request, s.read, answer.Clean(transport.CleanError(err).Error()))
		}
		return nil
	})
	return p, err
}

func (s *scroll) addOrList(h hit) error {
	if len(h.Fields.Size) == 0 {
		return s.add(h)
	}
	s.listed = append(s.listed, listedDocument{h.Index, h.ID, h.Fields.Size[0]})
	return nil
}

func (s *scroll) add(h hit) error {
	if len(h.Source) == 0 {
		return fmt.Errorf("the document %s has no _source, so the index cannot give its entries back", transport.Clean(h.ID))
	}
	s.lines = wire.AppendLine(s.lines, h.Source)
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
