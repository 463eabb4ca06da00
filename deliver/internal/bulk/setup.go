package bulk

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/deliver/internal/transport"
)

const templatesFilter = "index_templates.name,index_templates.index_template.index_patterns,index_templates.index_template.priority," +
	"index_templates.index_template.data_stream,index_templates.index_template.version,index_templates.index_template._meta"

// setup is what the server needs before the first write. Send carries it out, and Check tries it.
type setup struct {
	lacksPipeline bool
	// template is what to install, if anything. An upgrade is the installed one, with this version's
	// fields and at the placement.
	template  []byte
	upgrades  bool
	placement placement
	// theirs is another's template that applies to the index, and outranked an operator's that own, the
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
	// To an account that may not look, any name may be an alias.
	mayBeAlias := len(behind) > 0 || refusedWith(err, http.StatusForbidden)
	plan := chooseTemplate(s.cfg, templates, patterns(s.cfg, mayBeAlias), behind)
	if plan.upgrades {
		if plan.template, err = s.upgradedTemplate(ctx, plan.placement); err != nil {
			return setup{}, err
		}
	}
	if plan.theirs != nil {
		return plan, nil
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

// caution returns what the operator should know of a setup that works, if anything.
func (s *sender) caution(plan setup) (finding config.Finding, found bool) {
	finding = config.Finding{Check: "template", OK: true}
	switch {
	case plan.theirs != nil:
		finding.Detail = fmt.Sprintf("the server's template %q applies, and the forwarder's does not", transport.Clean(plan.theirs.name))
		finding.Remedy = fmt.Sprintf(`give it the mappings and the pipeline of "auditfwd config template --destination %s", `+
			`as search-engines.md describes, and set manage_template = false`, s.cfg.Name)
		if plan.own != nil {
			finding.Remedy += fmt.Sprintf("; any settings of yours in %q are kept, but apply only if you copy them too", plan.own.name)
		}
		if plan.theirs.isStream && s.cfg.Schema != config.SchemaECS {
			finding.Detail += "; a data stream refuses entries of this schema unless a pipeline gives them @timestamp"
		}
	case plan.outranked != nil:
		finding.Detail = fmt.Sprintf("the forwarder's template keeps %q from applying to new indices", transport.Clean(plan.outranked.name))
		// Deleting the forwarder's is no remedy: the server refuses that while a data stream uses it.
		finding.Remedy = fmt.Sprintf("if that one should apply, put it under /_index_template with a priority above %d", plan.placement.priority)
	}
	return finding, finding.Detail != ""
}
