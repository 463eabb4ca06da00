package bulk

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
	"github.com/auditfwd/auditfwd/deliver/internal/wire"
)

const (
	trialID = "auditfwd-doctor"
	// reservedField is one that no document may have. The shard refuses it, and so only after the account's
	// rights, the pipelines, the alias and the index's blocks have let the document through. A pipeline
	// would refuse broken JSON too early, and would take _id for its own.
	reservedField = "_seq_no"
)

const (
	blockRemedy  = "free the server's disk if it is full, and set the block in index.blocks to null; entries wait in the spool meanwhile"
	closedRemedy = "open the index: POST /INDEX/_open"
)

// stoppingSettings keep an index from taking entries.
var stoppingSettings = []struct{ name, remedy string }{
	{"index.blocks.write", blockRemedy},
	{"index.blocks.read_only", blockRemedy},
	{"index.blocks.read_only_allow_delete", blockRemedy},
	{"index.verified_before_close", closedRemedy},
}

// writeRemedies go by the server's words.
var writeRemedies = []struct{ words, remedy string }{
	{"security_exception", "let this account create documents in the index: create_doc in Elasticsearch, and in OpenSearch the bulk and index actions"},
	{"cluster_block_exception", blockRemedy},
	{"index_closed_exception", closedRemedy},
	{"no write index", "set is_write_index on one index of the alias"},
	{"pipeline with id", "create the ingest pipeline, or remove it from url or the index's settings"},
}

// tryWrite sends a document that cannot be stored, as Send would a batch.
func (s *sender) tryWrite(ctx context.Context, index gjson.Result, mustNotCreate bool) config.Finding {
	line := fmt.Appendf(nil, `{%q:%q,"@timestamp":%q}`+"\n", reservedField, trialID, time.Now().Format(time.RFC3339))
	trial := &wire.Batch{Lines: line, Items: []wire.Item{{End: len(line), OwnID: trialID}}}
	err := s.Encode(trial)
	if err == nil {
		err = s.send(ctx, trial, mustNotCreate)
	}
	if err == nil {
		return config.Finding{
			Check: "write", OK: true, Detail: "the index took a trial document that it should have refused",
			Remedy: "delete the document with the _id " + trialID,
		}
	}
	if partial, ok := errors.AsType[*wire.Partial](err); ok {
		err = partial.Entries[0]
	}
	failure, _ := errors.AsType[*wire.Failure](err)
	isAboutDocument := failure != nil && failure.Verdict == wire.Refused
	switch text := err.Error(); {
	case isAboutDocument && strings.Contains(text, reservedField):
		return config.Finding{Check: "write", OK: true, Detail: "a trial document reached the index, and was not stored"}
	case strings.Contains(text, "[require_alias]"):
		return config.Finding{Check: "write", OK: true, Detail: "the request is allowed; the rights to the index can be tried only once it exists"}
	case isAboutDocument, *s.cfg.ManageTemplate && strings.Contains(text, pipelineName): // Send installs that first
		// A pipeline runs before the index's blocks apply, so only the settings can show those.
		for _, setting := range stoppingSettings {
			if index.Get("settings." + setting.name).Bool() {
				return config.Finding{Check: "write", Detail: "the index takes no entries, since it has " + setting.name, Remedy: setting.remedy}
			}
		}
		return config.Finding{Check: "write", OK: true, Detail: "could not tell, since a trial document was stopped early: " + text, Remedy: transport.WatchRemedy}
	}
	finding := config.Finding{Check: "write", Detail: err.Error(), Remedy: "see the server's own log; entries wait in the spool meanwhile"}
	for _, known := range writeRemedies {
		if strings.Contains(finding.Detail, known.words) {
			finding.Remedy = known.remedy
		}
	}
	return finding
}
