package bulk

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/auditfwd/auditfwd/config"
)

const (
	// legacyPriority stands for that of a legacy template, which any composable one outranks.
	legacyPriority = -1
	// Version 1 of the template was installed at firstPriority, and with firstSuffix for any index.
	firstPriority, firstSuffix = 417, "-0*"
	// unusedPrefix makes a pattern that no index matches. A template must have one.
	unusedPrefix = "auditfwd-unused-"
)

// placement says to which indices a template applies.
type placement struct {
	patterns []string
	priority int64
	// assigned is the priority that a forwarder gave it, so a different one is the operator's choice.
	assigned int64
}

func (p placement) covers(names []string) bool {
	return slices.ContainsFunc(p.patterns, func(pattern string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return overlap(pattern, name) })
	})
}

// isOperators reports whether the operator has changed where the forwarder's template for an index applies.
func (p placement) isOperators(index string) bool {
	ours := []string{index, index + rolloverSuffix, index + firstSuffix, unusedPrefix + index}
	return p.priority != p.assigned || slices.ContainsFunc(p.patterns, func(pattern string) bool { return !slices.Contains(ours, pattern) })
}

// listedTemplate is one of the server's templates.
type listedTemplate struct {
	placement
	name    string
	version int64
	// schema is empty unless a forwarder made the template.
	schema   config.Schema
	isStream bool
	// isBuiltIn marks one that the server or one of its integrations maintains.
	isBuiltIn bool
}

func newListedTemplate(name string, body gjson.Result) listedTemplate {
	t := listedTemplate{
		placement: placement{priority: body.Get("priority").Int(), assigned: firstPriority},
		name:      name, version: body.Get("version").Int(),
		isStream: body.Get("data_stream").Exists(), isBuiltIn: body.Get("_meta.managed").Bool(),
	}
	if assigned := body.Get("_meta.auditfwd_priority"); assigned.Exists() {
		t.assigned = assigned.Int()
	}
	if strings.HasPrefix(name, templatePrefix) {
		t.schema = config.Schema(body.Get("_meta.auditfwd_schema").Str)
	}
	for _, pattern := range body.Get("index_patterns").Array() {
		t.patterns = append(t.patterns, pattern.Str)
	}
	return t
}

// yieldsTo reports whether the forwarder's installed template must leave an index to another. The server
// refuses to leave a data stream to a template for plain indices.
func (t *listedTemplate) yieldsTo(other *listedTemplate) bool {
	return other.schema == "" && !other.isBuiltIn && (other.isStream || !t.isStream)
}

// chooseTemplate decides from the server's templates, the patterns that the forwarder's needs, and the
// indices behind the name if it is an alias.
//
// Only one template applies to an index. So the forwarder's has only the patterns that it needs, at the
// lowest priority that works, and no index at all where the operator has a template. An installed one is
// moved there and never deleted, since operators keep their own settings in it.
func chooseTemplate(cfg config.Destination, templates []listedTemplate, wanted, behind []string) (plan setup) {
	var own, rival *listedTemplate
	var lowest int64
	// A pattern such as "*-metrics" overlaps the forwarder's, but applies to no index that it writes.
	written := slices.Clone(behind)
	for _, pattern := range wanted {
		written = append(written, strings.Replace(pattern, rolloverSuffix, rolloverNames, 1))
	}
	for i, t := range templates {
		hasOurName := t.name == templatePrefix+cfg.Index && t.priority != legacyPriority
		switch {
		case hasOurName && t.schema != "":
			own = &templates[i]
		case hasOurName || t.covers(wanted) || t.covers(behind):
			lowest = max(lowest, t.priority+1) // the server refuses two that overlap at one priority
			if t.schema == "" && (hasOurName || t.covers(written)) && (rival == nil || t.priority > rival.priority) {
				rival = &templates[i]
			}
		}
	}
	if own == nil && rival != nil {
		return setup{theirs: rival}
	} else if own == nil {
		return setup{template: template(cfg, placement{wanted, lowest, lowest})}
	}

	plan = setup{own: own, placement: own.placement, outranked: outrankedBy(own, templates)}
	isMovable := !own.isOperators(cfg.Index)
	if rival != nil && (rival.priority >= own.priority || isMovable && own.yieldsTo(rival)) {
		plan.theirs = rival
	}
	if isMovable && (plan.outranked != nil || own.priority == firstPriority || !own.covers(wanted)) {
		lowest = min(lowest, own.priority)
		plan.placement, plan.outranked = placement{wanted, lowest, lowest}, nil
		if plan.theirs != nil {
			plan.placement = placement{[]string{unusedPrefix + cfg.Index}, own.priority, own.priority}
		}
	}
	isOtherKind := own.schema != cfg.Schema || cfg.DataStream != nil && *cfg.DataStream != own.isStream
	if isOtherKind && plan.theirs == nil {
		if cfg.DataStream == nil {
			cfg.DataStream = &own.isStream
		}
		plan.template = template(cfg, plan.placement)
		return plan
	}
	isMoved := plan.placement.priority != own.priority || !slices.Equal(plan.placement.patterns, own.patterns)
	plan.upgrades = isMoved || own.version < templateVersion && plan.theirs == nil
	return plan
}

// outrankedBy returns a template of the operator's that own keeps from applying to some name, or nil.
func outrankedBy(own *listedTemplate, templates []listedTemplate) *listedTemplate {
	for i, t := range templates {
		if own.yieldsTo(&t) && t.priority < own.priority && own.covers(t.patterns) {
			return &templates[i]
		}
	}
	return nil
}
