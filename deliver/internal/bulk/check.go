package bulk

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const indexFilter = "*.mappings._meta,*.settings.index.uuid,*.settings.index.translog.durability," +
	"*.settings.index.blocks,*.settings.index.verified_before_close"

// Check installs and stores nothing.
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
		failed := answer.Failed(engine, s.credentialsRemedy())
		if strings.Contains(request.URL.Path, "/insert/elasticsearch") {
			failed.Remedy = `VictoriaLogs imitates only a part of this API: use type = "otlp" or "http", as log-stores.md describes`
		}
		return append(findings, failed)
	}
	findings = append(findings, answer.Passed()) // "request body is required"
	var plan setup
	if *s.cfg.ManageTemplate {
		plan, err = s.planSetup(ctx)
		findings = append(findings, s.checkTemplate(ctx, plan, err))
	}
	awaitsTemplate := err != nil || plan.template != nil && !plan.upgrades
	indices, err := s.call(ctx, http.MethodGet, indexFilter, []string{s.cfg.Index}, nil, http.StatusOK)
	// An index that the trial made would keep the wrong mappings, or take the name of an alias.
	mustNotCreate := refusedWith(err, http.StatusNotFound) || err != nil && awaitsTemplate
	name, index := writtenIndex(indices)
	return append(findings, s.checkIndex(ctx, name, index, err), s.tryWrite(ctx, index, mustNotCreate))
}

func (s *sender) credentialsRemedy() string {
	if s.cfg.APIKeyFile != "" {
		return "put a valid API key in api_key_file; no restart is needed"
	}
	return s.endpoint.CredentialsRemedy()
}

func (s *sender) checkTemplate(ctx context.Context, plan setup, err error) config.Finding {
	if err == nil {
		err = s.try(ctx, plan)
	}
	caution, isCautioned := s.caution(plan)
	switch {
	case plan.upgrades && !plan.lacksPipeline && refusedWith(err, http.StatusForbidden):
		return config.Finding{
			Check: "template", OK: true, Detail: staleTemplate + ": " + err.Error(),
			Remedy: "let this account manage index templates, and restart auditfwd",
		}
	case refusedWith(err, http.StatusBadRequest):
		return config.Finding{
			Check: "template", Detail: "entries wait, since the server would refuse it: " + err.Error(),
			Remedy: "remove what the server objects to, or name another index; or install a template yourself, and set manage_template = false",
		}
	case err != nil:
		return config.Finding{Check: "template", Detail: "entries wait until it can be installed: " + err.Error(), Remedy: s.installRemedy()}
	case isCautioned:
		return caution
	case plan.upgrades:
		detail := fmt.Sprintf("will be installed again before the first write, with this version's fields, for %q at priority %d",
			plan.placement.patterns, plan.placement.priority)
		return config.Finding{Check: "template", OK: true, Detail: detail}
	case plan.lacksPipeline || plan.template != nil:
		return config.Finding{Check: "template", OK: true, Detail: "will be installed before the first write"}
	}
	return config.Finding{Check: "template", OK: true, Detail: "installed"}
}

// mayCreateIndex follows the cluster's action.auto_create_index, if the account may read that: true,
// false, or patterns of which the first that matches decides. Elastic's templates for data streams override it.
func (s *sender) mayCreateIndex(ctx context.Context) bool {
	settings, _ := s.call(ctx, http.MethodGet, "*.action.auto_create_index", []string{"_cluster", "settings"}, nil, http.StatusOK)
	value := cmp.Or(settings.Get("transient.action.auto_create_index").Str, settings.Get("persistent.action.auto_create_index").Str, "true")
	if value == "true" || s.cfg.Type == config.Elasticsearch && isStream(s.cfg) {
		return true
	}
	for pattern := range strings.SplitSeq(value, ",") {
		pattern = strings.TrimSpace(pattern)
		if overlap(strings.TrimLeft(pattern, "+-"), s.cfg.Index) {
			return !strings.HasPrefix(pattern, "-")
		}
	}
	return false
}

func (s *sender) installRemedy() string {
	const put = `curl -u ADMIN -X PUT -H 'Content-Type: application/json' --data-binary`
	return fmt.Sprintf("let this account manage index templates and ingest pipelines; or set manage_template = false, and with the server's URL run: "+
		"%s '%s' URL/_ingest/pipeline/%s && auditfwd config template --destination %s | %[1]s @- URL/_index_template/auditfwd-%[5]s",
		put, pipeline, pipelineName, s.cfg.Name, s.cfg.Index)
}

func (s *sender) checkIndex(ctx context.Context, name string, index gjson.Result, err error) config.Finding {
	switch absent := refusedWith(err, http.StatusNotFound); {
	case absent && !s.mayCreateIndex(ctx):
		return config.Finding{
			Check: "index", Detail: "does not exist, and the cluster's action.auto_create_index keeps a write from making it",
			Remedy: "add +" + s.cfg.Index + " to that setting, or create the index once its template is there",
		}
	case absent && *s.cfg.ManageTemplate:
		return config.Finding{Check: "index", OK: true, Detail: "will be made by the first write"}
	case absent:
		return config.Finding{
			Check: "index", OK: true, Detail: "does not exist yet, and its first write fixes its mappings",
			Remedy: `see that a template for it is installed, such as that of "auditfwd config template"`,
		}
	case err != nil:
		return config.Finding{Check: "index", OK: true, Detail: "its settings cannot be read: " + err.Error()}
	}
	return s.judgeIndex(transport.Clean(name), index)
}

// writtenIndex returns the last by name of the indices behind a data stream or an alias.
func writtenIndex(indices gjson.Result) (name string, index gjson.Result) {
	indices.ForEach(func(key, value gjson.Result) bool {
		if key.Str > name {
			name, index = key.Str, value
		}
		return true
	})
	return name, index
}

func (s *sender) judgeIndex(name string, index gjson.Result) config.Finding {
	settings := index.Get("settings.index")
	finding := config.Finding{Check: "index", OK: true, Detail: name + " exists"}
	switch madeFor := index.Get("mappings._meta.auditfwd_schema").Str; {
	case !settings.Exists():
		finding.Detail, finding.Remedy = "could not tell whether it takes entries: the server describes no index", transport.WatchRemedy
	case madeFor != "" && madeFor != string(s.cfg.Schema):
		finding.OK, finding.Detail = false, fmt.Sprintf("%s was made for the schema %q", name, transport.Clean(madeFor))
		finding.Remedy = "give each schema an index of its own"
	case strings.EqualFold(settings.Get("translog.durability").Str, "async"):
		finding.Detail = name + " acknowledges entries before they are on disk"
		finding.Remedy = `set index.translog.durability to "request"`
	case madeFor == "" && *s.cfg.ManageTemplate:
		finding.Detail = name + " was not made from the forwarder's template, so it may refuse entries, and lack event.ingested"
		finding.Remedy = "once the right template is there, roll it over or name a new index"
	}
	return finding
}
