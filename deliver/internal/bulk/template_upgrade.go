package bulk

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/tidwall/gjson"
)

// upgradedTemplate returns the server's template with the fields that this version adds, at a placement.
// All else in it stays, since operators keep their shards, policies and aliases there.
func (s *sender) upgradedTemplate(ctx context.Context, at placement) ([]byte, error) {
	answer, err := s.call(ctx, http.MethodGet, "", s.templatePath(), nil, http.StatusOK)
	if err != nil {
		return nil, err
	}
	installed := answer.Get("index_templates.0.index_template")
	template, _ := installed.Value().(map[string]any)
	meta, ok := template["_meta"].(map[string]any)
	if !ok {
		return nil, errors.New("the server did not return the template that it lists")
	}
	// Elasticsearch adds these, and refuses them in a request.
	for _, name := range [...]string{"created_date", "created_date_millis", "modified_date", "modified_date_millis"} {
		delete(template, name)
	}
	mappings := gjson.GetBytes(Template(s.cfg), "template.mappings").Value()
	addAbsent(template, map[string]any{"template": map[string]any{"mappings": mappings}})
	template["version"] = max(templateVersion, installed.Get("version").Int())
	template["index_patterns"] = at.patterns
	template["priority"] = at.priority
	meta["auditfwd_priority"] = at.assigned
	return json.Marshal(template)
}

// addAbsent gives object the members of more that it lacks, at any depth, but leaves a field that has a type as it is.
func addAbsent(object, more map[string]any) {
	for name, added := range more {
		present, has := object[name]
		if !has {
			object[name] = added
			continue
		}
		inner, isObject := present.(map[string]any)
		addedInner, addedIsObject := added.(map[string]any)
		fieldType, _ := inner["type"].(string)
		if isObject && addedIsObject && (fieldType == "" || inner["properties"] != nil) {
			addAbsent(inner, addedInner)
		}
	}
}

// extendIndex maps a template's new fields in the indices that an earlier version of it made, since a
// plain index never rolls over. A refusal is no error: the fields are stored all the same.
func (s *sender) extendIndex(ctx context.Context, template []byte) error {
	indices, err := s.call(ctx, http.MethodGet, indexFilter, []string{s.cfg.Index}, nil, http.StatusOK)
	if err != nil {
		return unlessRefused(err)
	}
	for _, index := range indices.Map() {
		if index.Get("mappings._meta.auditfwd_schema").Str != string(s.cfg.Schema) {
			return nil
		}
	}
	body := `{"properties":` + gjson.GetBytes(template, "template.mappings.properties").Raw + `}`
	_, err = s.call(ctx, http.MethodPut, "", []string{s.cfg.Index, "_mapping"}, []byte(body), http.StatusOK)
	return unlessRefused(err)
}

// unlessRefused returns err if trying again may help.
func unlessRefused(err error) error {
	refused, ok := errors.AsType[*refusal](err)
	if ok && refused.Status/100 == 4 && refused.Status != http.StatusTooManyRequests {
		return nil
	}
	return err
}
