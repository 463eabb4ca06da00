package bulk

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const templatesFilter = "index_templates.name,index_templates.index_template.index_patterns,index_templates.index_template.priority," +
	"index_templates.index_template.data_stream,index_templates.index_template.version,index_templates.index_template._meta"

// legacyPriority stands for that of a legacy template, which any composable one outranks.
const legacyPriority = -1

// firstPriority is the one at which version 1 of the template was installed.
const firstPriority = 417

// listedTemplate is one of the server's templates.
type listedTemplate struct {
	name              string
	patterns          []string
	priority, version int64
	// schema is empty unless a forwarder made the template.
	schema   config.Schema
	isStream bool
	// isBuiltIn marks one that the server or one of its integrations maintains.
	isBuiltIn bool
}

func newListedTemplate(name string, body gjson.Result) listedTemplate {
	t := listedTemplate{
		name: name, priority: body.Get("priority").Int(), version: body.Get("version").Int(),
		isStream: body.Get("data_stream").Exists(), isBuiltIn: body.Get("_meta.managed").Bool(),
	}
	if strings.HasPrefix(name, templatePrefix) {
		t.schema = config.Schema(body.Get("_meta.auditfwd_schema").Str)
	}
	for _, pattern := range body.Get("index_patterns").Array() {
		t.patterns = append(t.patterns, pattern.Str)
	}
	return t
}

func (t listedTemplate) covers(names []string) bool {
	return slices.ContainsFunc(t.patterns, func(pattern string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return overlap(pattern, name) })
	})
}

// setup is what the server needs before the first write. Send carries it out, and Check tries it.
//
// Only one template applies to an index. So the forwarder installs its own only where the operator has
// none, and at the lowest priority, which leaves room for one that the operator adds later.
type setup struct {
	lacksPipeline bool
	// template is what to install, if anything. It upgrades if it only adds fields to the installed one,
	// which then has the priority.
	template []byte
	upgrades bool
	priority int64
	// theirs is the operator's template that applies to the index, and outranked one that own, the
	// forwarder's installed template, keeps from applying.
	theirs, outranked, own *listedTemplate
}

var pipelinePath = []string{"_ingest", "pipeline", pipelineName}

func (s *sender) templateName() string   { return templatePrefix + s.cfg.Index }
func (s *sender) templatePath() []string { return []string{"_index_template", s.templateName()} }

// planSetup changes nothing on the server.
func (s *sender) planSetup(ctx context.Context) (setup, error) {
	templates, err := s.listTemplates(ctx)
	if err != nil {
		return setup{}, err
	}
	indices, err := s.call(ctx, http.MethodGet, "*.settings.index.uuid", []string{s.cfg.Index}, nil, http.StatusOK)
	if err != nil && !refusedWith(err, http.StatusNotFound, http.StatusForbidden) {
		return setup{}, err
	}
	var behind []string
	for name := range indices.Map() {
		if name != s.cfg.Index && !strings.HasPrefix(name, ".ds-") { // a data stream's go by its own name
			behind = append(behind, name)
		}
	}
	plan := chooseTemplate(s.cfg, templates, behind)
	if plan.theirs != nil {
		return plan, nil
	}
	if plan.upgrades {
		if plan.template, err = s.upgradedTemplate(ctx, plan.priority); err != nil {
			return setup{}, err
		}
	}
	installed, err := s.call(ctx, http.MethodGet, "", pipelinePath, nil, http.StatusOK, http.StatusNotFound)
	plan.lacksPipeline = !installed.Get(pipelineName).Exists()
	return plan, err
}

func (s *sender) listTemplates(ctx context.Context) (templates []listedTemplate, err error) {
	composable, err := s.call(ctx, http.MethodGet, templatesFilter, []string{"_index_template"}, nil, http.StatusOK, http.StatusNotFound)
	if err != nil {
		return nil, err
	}
	isInstalled := false
	for _, named := range composable.Get("index_templates").Array() {
		t := newListedTemplate(named.Get("name").Str, named.Get("index_template"))
		templates = append(templates, t)
		isInstalled = isInstalled || t.name == s.templateName()
	}
	// Serverless products have no legacy templates, and answer 404 or 410.
	legacy, err := s.call(ctx, http.MethodGet, "*.index_patterns", []string{"_template"}, nil, http.StatusOK, http.StatusNotFound, http.StatusGone)
	if isInstalled && refusedWith(err, http.StatusForbidden) {
		return templates, nil // They could only have added a warning.
	}
	legacy.ForEach(func(name, body gjson.Result) bool {
		t := newListedTemplate(name.Str, body)
		t.priority = legacyPriority
		templates = append(templates, t)
		return true
	})
	return templates, err
}

// chooseTemplate decides from the server's templates, and from the indices behind the name if it is an alias.
func chooseTemplate(cfg config.Destination, templates []listedTemplate, behind []string) (plan setup) {
	wanted := patterns(cfg, len(behind) > 0)
	names := slices.Concat(wanted, behind)
	var own, theirs *listedTemplate
	var priority int64
	for i, t := range templates {
		hasOurName := t.name == templatePrefix+cfg.Index && t.priority != legacyPriority
		switch {
		case hasOurName && t.schema != "":
			own = &templates[i]
		case !hasOurName && !t.covers(names):
		case t.schema != "":
			// It is another destination's, and the server refuses two that overlap at one priority.
			priority = max(priority, t.priority+1)
		case theirs == nil || t.priority > theirs.priority:
			theirs = &templates[i]
		}
	}
	switch {
	case theirs != nil && (own == nil || theirs.priority >= own.priority):
		return setup{theirs: theirs}
	case own == nil:
		return setup{template: template(cfg, wanted, priority)}
	case own.schema != cfg.Schema || cfg.DataStream != nil && *cfg.DataStream != own.isStream:
		if cfg.DataStream == nil {
			cfg.DataStream = &own.isStream
		}
		plan.template = template(cfg, wanted, own.priority)
	case own.version < templateVersion:
		plan.upgrades = true
		plan.priority = upgradedPriority(*own, templates)
	}
	if theirs != nil && !theirs.isBuiltIn && own.covers(theirs.patterns) {
		plan.outranked, plan.own = theirs, own
	}
	return plan
}

// upgradedPriority is the lowest one, if that changes which template applies to no index. Otherwise the
// operator decides: the template may hold their settings, or be meant to outrank the other.
func upgradedPriority(own listedTemplate, templates []listedTemplate) int64 {
	hasRival := slices.ContainsFunc(templates, func(t listedTemplate) bool {
		return t.name != own.name && t.priority != legacyPriority && t.covers(own.patterns)
	})
	if own.priority != firstPriority || hasRival {
		return own.priority
	}
	return 0
}

// caution returns what the operator should know of a setup that works, if anything.
func (s *sender) caution(plan setup) (finding config.Finding, found bool) {
	finding = config.Finding{Check: "template", OK: true}
	switch {
	case plan.theirs != nil:
		finding.Detail = fmt.Sprintf("the server's template %q applies, and the forwarder's does not", transport.Clean(plan.theirs.name))
		finding.Remedy = fmt.Sprintf(`give it the mappings and the pipeline of "auditfwd config template --destination %s", `+
			`as search-engines.md describes, and set manage_template = false`, s.cfg.Name)
		if plan.theirs.isStream && s.cfg.Schema != config.SchemaECS {
			finding.Detail += "; a data stream refuses entries of this schema unless a pipeline gives them @timestamp"
		}
	case plan.outranked != nil:
		finding.Detail = fmt.Sprintf("the forwarder's template keeps %q from applying to new indices", transport.Clean(plan.outranked.name))
		// Deleting the forwarder's is no remedy: the server refuses that while a data stream uses it.
		finding.Remedy = fmt.Sprintf("if that one should apply, put it under /_index_template with a priority above %d", plan.own.priority)
	}
	return finding, finding.Detail != ""
}
