package bulk

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const indexFilter = "*.mappings._meta,*.settings.index.uuid,*.settings.index.blocks,*.settings.index.verified_before_close,*.settings.index.translog.durability"

// Check changes nothing on the server.
func (s *sender) Check(ctx context.Context) []config.Finding {
	request, err := s.request(http.MethodPost, "", s.cfg.Index, "_bulk")
	if err != nil {
		return transport.Unready(err)
	}
	findings, answer := s.endpoint.Probe(ctx, request.WithBody("application/x-ndjson", nil))
	if answer == nil {
		return findings
	}
	if answer.Status != http.StatusBadRequest || document(answer).Get("error.type").Str != "parse_exception" {
		return append(findings, answer.Failed(engine, s.credentialsRemedy()))
	}
	findings = append(findings, answer.Passed()) // "request body is required"
	if *s.cfg.ManageTemplate {
		findings = append(findings, s.checkTemplate(ctx))
	}
	return append(findings, s.checkIndex(ctx))
}

func (s *sender) credentialsRemedy() string {
	if s.cfg.APIKeyFile != "" {
		return "put a valid API key in api_key_file; no restart is needed"
	}
	return s.endpoint.CredentialsRemedy()
}

func (s *sender) checkTemplate(ctx context.Context) config.Finding {
	parts, err := s.missing(ctx)
	for i := 0; err == nil && i < len(parts); i++ {
		_, err = s.call(ctx, http.MethodPut, "", parts[i].path, []byte(parts[i].trial), http.StatusBadRequest)
	}
	switch {
	case err != nil:
		return config.Finding{Check: "template", Detail: "entries wait until it can be installed: " + err.Error(), Remedy: s.installRemedy()}
	case len(parts) > 0:
		return config.Finding{Check: "template", OK: true, Detail: "will be installed before the first write"}
	}
	return config.Finding{Check: "template", OK: true, Detail: "installed"}
}

func (s *sender) installRemedy() string {
	const put = `curl -u ADMIN -X PUT -H 'Content-Type: application/json' --data-binary`
	return fmt.Sprintf("let this account manage index templates and ingest pipelines; or set manage_template = false, and with the server's URL run: "+
		"%s '%s' URL/_ingest/pipeline/%s && auditfwd config template --destination %s | %[1]s @- URL/_index_template/auditfwd-%[5]s",
		put, pipeline, pipelineName, s.cfg.Name, s.cfg.Index)
}

func (s *sender) checkIndex(ctx context.Context) config.Finding {
	indices, err := s.call(ctx, http.MethodGet, indexFilter, []string{s.cfg.Index}, nil, http.StatusOK)
	refused, _ := errors.AsType[*refusal](err)
	switch absent := refused != nil && refused.Status == http.StatusNotFound; {
	case absent && *s.cfg.ManageTemplate:
		return config.Finding{Check: "index", OK: true, Detail: "will be made by the first write"}
	case absent:
		return config.Finding{
			Check: "index", OK: true, Detail: "does not exist yet, and its first write fixes its mappings",
			Remedy: `see that a template for it is installed, such as that of "auditfwd config template"`,
		}
	case err != nil:
		return config.Finding{Check: "index", OK: true, Detail: "could not tell whether it takes entries: " + err.Error(), Remedy: transport.WatchRemedy}
	}
	// Of the indices behind a data stream or an alias, the last by name is the one that is written.
	var name string
	var index gjson.Result
	indices.ForEach(func(key, value gjson.Result) bool {
		if key.Str > name {
			name, index = key.Str, value
		}
		return true
	})
	return s.judgeIndex(transport.Clean(name), index)
}

func (s *sender) judgeIndex(name string, index gjson.Result) config.Finding {
	settings := index.Get("settings.index")
	if settings.Get("verified_before_close").Bool() {
		return config.Finding{Check: "index", Detail: name + " is closed", Remedy: "open it: POST /" + name + "/_open"}
	}
	for _, block := range []string{"write", "read_only", "read_only_allow_delete"} {
		if settings.Get("blocks." + block).Bool() {
			return config.Finding{
				Check: "index", Detail: name + " has the block " + block,
				Remedy: "free the server's disk if it is full, and set index.blocks." + block + " to null; entries wait in the spool meanwhile",
			}
		}
	}
	finding := config.Finding{Check: "index", OK: true, Detail: name + " is open for writing"}
	switch madeFor := index.Get("mappings._meta.auditfwd_schema").Str; {
	case !settings.Exists():
		finding.Detail, finding.Remedy = "could not tell whether it takes entries: the server describes no index", transport.WatchRemedy
	case madeFor != "" && madeFor != string(s.cfg.Schema):
		finding.OK, finding.Detail = false, fmt.Sprintf("%s was made for the schema %q", name, transport.Clean(madeFor))
		finding.Remedy = "give each schema an index of its own"
	case madeFor == "" && *s.cfg.ManageTemplate:
		finding.Detail = name + " was not made from the forwarder's template, so it may refuse entries, and lack event.ingested"
		finding.Remedy = fmt.Sprintf("roll it over, or name a new index; no other template for it may have a priority above %d", templatePriority)
	case strings.EqualFold(settings.Get("translog.durability").Str, "async"):
		finding.Detail = name + " acknowledges entries before they are on disk"
		finding.Remedy = `set index.translog.durability to "request"`
	}
	return finding
}
