package relaydest

import (
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/schema"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/internal/mapping"
	"github.com/auditfwd/auditfwd/internal/relay"
	"github.com/auditfwd/auditfwd/spool/entry"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// askAgainAfter is how long a hub is taken not to have been upgraded.
const askAgainAfter = time.Hour

// olderHub is what a hub has said of its mappings. It cannot derive the documents of an entry with a
// later one, so the node does that for it.
type olderHub struct{ known atomic.Pointer[hubMapping] }

type hubMapping struct {
	latest int64
	until  time.Time
}

// learn reports whether the answer asks for derived documents.
func (o *olderHub) learn(answer *transport.Answer, logger *slog.Logger) bool {
	latest, err := strconv.ParseInt(answer.Header.Get(relay.MappingHeader), 10, 64)
	if answer.Status != http.StatusConflict || err != nil {
		return false
	}
	if o.known.Swap(&hubMapping{latest, time.Now().Add(askAgainAfter)}) == nil {
		logger.Warn("the hub has an earlier mapping, so entries take several times the bytes; upgrade the hub", "hub_mapping", latest)
	}
	return true
}

// adapt returns the frames with derived documents for each entry that needs them.
func (o *olderHub) adapt(frames []relay.Frame, best bool) (adapted []relay.Frame, err error) {
	hub := o.known.Load()
	if hub == nil || time.Now().After(hub.until) {
		return frames, nil
	}
	var decoder relay.Decoder
	var builder relay.Builder
	for i := range frames {
		decoded, err := decoder.Decode(&frames[i], relay.History{})
		if err != nil {
			return nil, err
		}
		finish := func() {
			adapted = append(adapted, builder.Frame(fmt.Sprintf("%s:%d", decoded.Name, len(adapted)), best))
			builder.Reset()
		}
		for _, e := range decoded.Entries {
			if mapping.Number(e.Mapping) > hub.latest && e.Derived == nil {
				e.Derived = derive(&e)
			}
			if !builder.Fits(&e) {
				finish()
			}
			builder.Add(&e, e.Origin)
		}
		finish()
	}
	return adapted, nil
}

func derive(e *entry.Entry) *entry.Derived {
	d := &entry.Derived{ECS: schema.Append(nil, config.SchemaECS, e, schema.Origin{}), OTLP: schema.Append(nil, schema.OTLP, e, schema.Origin{})}
	if e.DetailInRaw {
		d.Detail = kube.AppendEntryDetail(nil, e)
	}
	return d
}
