package bulk

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/ecs"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const (
	// templateVersion rises with each change to the mappings, as the pipeline's version does with each
	// to it. What the server has at that version or a later one stays, with whatever an operator has added.
	templateVersion = 2
	// templatePriority is above that of Elastic's own templates (200), since only one applies. It is an
	// unlikely number, because two that overlap may not have the same.
	templatePriority = 417

	pipelineName = "auditfwd-ingested"
	// pipeline stamps the time of arrival, which detection rules go by. A data stream needs @timestamp,
	// which only the ecs schema has.
	pipeline = `{"version":1,"processors":[{"set":{"field":"event.ingested","value":"{{_ingest.timestamp}}"}},` +
		`{"set":{"field":"@timestamp","value":"{{timestamp}}","override":false}}]}`

	templatesFilter = "index_templates.name,index_templates.index_template.index_patterns,index_templates.index_template.priority," +
		"index_templates.index_template.data_stream,index_templates.index_template.version,index_templates.index_template._meta.auditfwd_schema"
	maxDescription = 8 << 20
)

// Template returns the index template of a destination whose defaults have been applied.
func Template(cfg config.Destination) []byte {
	patterns := fmt.Sprintf(`[%q,"%[1]s-0*"]`, cfg.Index) // the second is for the indices behind a rollover alias
	if isStream(cfg) {
		patterns = fmt.Sprintf(`[%q],"data_stream":{}`, cfg.Index)
	}
	meta := fmt.Sprintf(`{"auditfwd_schema":%q}`, cfg.Schema)
	text := fmt.Appendf(nil, `{"index_patterns":%s,"priority":%d,"version":%d,"_meta":%s,"template":{"settings":{"index.final_pipeline":%q},"mappings":`,
		patterns, templatePriority, templateVersion, meta, pipelineName)
	return append(ecs.AppendMappings(text, cfg.Schema, meta), "}}"...)
}

// isStream follows Elastic's naming scheme, unless the configuration says.
func isStream(cfg config.Destination) bool {
	if cfg.DataStream != nil {
		return *cfg.DataStream
	}
	return matches("logs-*-*", cfg.Index)
}

func matches(pattern, index string) bool {
	matched, _ := path.Match(pattern, index)
	return matched
}

// part is something that the server needs before the first write.
type part struct {
	path []string
	body []byte
	// trial is a body that the server refuses only after it has checked the right to install one.
	trial string
	// upgrades marks a template that takes the place of an earlier version of itself.
	upgrades bool
}

// refusal is an answer of the server that is not the expected one.
type refusal struct {
	*transport.Answer
	error
}

// call makes a request that is about no entry. The answer is a JSON object with one of the statuses.
func (s *sender) call(ctx context.Context, method, filter string, path []string, body []byte, statuses ...int) (gjson.Result, error) {
	request, err := s.request(method, filter, path...)
	if err != nil {
		return gjson.Result{}, err
	}
	if request.MaxAnswer = maxDescription; body != nil {
		request.WithBody("application/json", body)
	}
	answer, err := s.endpoint.Do(ctx, request)
	if err != nil {
		return gjson.Result{}, err
	}
	for _, status := range statuses {
		if doc := document(answer); answer.Status == status && doc.IsObject() {
			return doc, nil
		}
	}
	if answer.OK() {
		return gjson.Result{}, &refusal{answer, answer.Unrecognised(engine)}
	}
	return gjson.Result{}, &refusal{answer, errors.New(answer.Err().Error())} // without its verdict, which is about entries
}

// missing returns the parts that the server lacks, in the order in which to install them.
func (s *sender) missing(ctx context.Context) (parts []part, err error) {
	pipelinePath := []string{"_ingest", "pipeline", pipelineName}
	installed, err := s.call(ctx, http.MethodGet, "", pipelinePath, nil, http.StatusOK, http.StatusNotFound)
	if err != nil {
		return nil, err
	}
	if installed.Get(pipelineName+".version").Int() < gjson.Get(pipeline, "version").Int() {
		parts = append(parts, part{path: pipelinePath, body: []byte(pipeline), trial: `{"processors":[{"auditfwd-no-such-processor":{}}]}`})
	}
	templates, err := s.call(ctx, http.MethodGet, templatesFilter, []string{"_index_template"}, nil, http.StatusOK, http.StatusNotFound)
	if err != nil {
		return nil, err
	}
	cfg, name := s.cfg, "auditfwd-"+s.cfg.Index
	trial := fmt.Sprintf(`{"index_patterns":[%q],"priority":%d,"composed_of":["auditfwd-no-such-component"]}`, cfg.Index, templatePriority)
	template := part{path: []string{"_index_template", name}, trial: trial}
	var applying gjson.Result
	for _, named := range templates.Get("index_templates").Array() {
		t := named.Get("index_template")
		if named.Get("name").Str == name && t.Get("_meta.auditfwd_schema").Str == string(cfg.Schema) &&
			(cfg.DataStream == nil || *cfg.DataStream == t.Get("data_stream").Exists()) {
			if t.Get("version").Int() >= templateVersion {
				return parts, nil
			}
			template.upgrades = true
			template.body, err = s.upgradedTemplate(ctx, template.path)
			return append(parts, template), err
		}
		for _, pattern := range t.Get("index_patterns").Array() {
			if matches(pattern.Str, cfg.Index) && t.Get("priority").Int() >= applying.Get("priority").Int() {
				applying = t
			}
		}
	}
	// A name that the operator has set up as a data stream stays one.
	if cfg.DataStream == nil && applying.Get("data_stream").Exists() {
		cfg.DataStream = new(true)
	}
	template.body = Template(cfg)
	return append(parts, template), nil
}

// install puts the pipeline and the template in place, where they are not.
func (s *sender) install(ctx context.Context) error {
	parts, err := s.missing(ctx)
	for ; err == nil && len(parts) > 0; parts = parts[1:] {
		if !parts[0].upgrades {
			err = s.put(ctx, parts[0])
		} else if !s.upgradeRefused {
			err = s.upgrade(ctx, parts[0])
		}
	}
	if _, answered := errors.AsType[*refusal](err); answered {
		return fmt.Errorf(`install the index template: %w; "auditfwd doctor" says what to do`, err)
	} else if err != nil {
		return fmt.Errorf("install the index template: %w", err)
	}
	return nil
}

func (s *sender) put(ctx context.Context, p part) error {
	done, err := s.call(ctx, http.MethodPut, "", p.path, p.body, http.StatusOK)
	if err == nil && !done.Get("acknowledged").Bool() {
		return errors.New("the server did not acknowledge it")
	}
	return err
}

// upgrade holds up no entry if it is forbidden, since the template that is there takes them all.
func (s *sender) upgrade(ctx context.Context, template part) error {
	err := s.extendIndex(ctx, template.body)
	if err == nil {
		err = s.put(ctx, template) // last, since its version says that the upgrade is done
	}
	if refused, answered := errors.AsType[*refusal](err); answered && refused.Status == http.StatusForbidden {
		s.upgradeRefused = true
		s.logger.Warn(`the index template lacks this version's new fields, which are stored but cannot be searched; "auditfwd doctor" says what to do`, "error", err)
		return nil
	}
	return err
}
