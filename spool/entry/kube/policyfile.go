package kube

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

var (
	stages = []string{"RequestReceived", "ResponseStarted", "ResponseComplete", "Panic"}
	// levelNames is indexed by level.
	levelNames = []string{"None", "Metadata", "Request", "RequestResponse"}
)

const groupPattern = `^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$`

// unknownKeys gathers what no field takes. The API server only warns of such keys, but a misspelt
// selector widens its rule to every event, so here they are errors.
type unknownKeys map[string]yaml.Node

type policyFile struct {
	APIVersion        string      `yaml:"apiVersion"`
	Kind              string      `yaml:"kind"`
	Metadata          yaml.Node   `yaml:"metadata"`
	Rules             []yaml.Node `yaml:"rules"`
	OmitStages        []string    `yaml:"omitStages"`
	OmitManagedFields bool        `yaml:"omitManagedFields"`
	Unknown           unknownKeys `yaml:",inline"`
}

type rule struct {
	Level             string           `yaml:"level"`
	Users             []string         `yaml:"users"`
	UserGroups        []string         `yaml:"userGroups"`
	Verbs             []string         `yaml:"verbs"`
	Resources         []groupResources `yaml:"resources"`
	Namespaces        []string         `yaml:"namespaces"`
	NonResourceURLs   []string         `yaml:"nonResourceURLs"`
	OmitStages        []string         `yaml:"omitStages"`
	OmitManagedFields *bool            `yaml:"omitManagedFields"`
	Unknown           unknownKeys      `yaml:",inline"`

	verdict verdict
}

type groupResources struct {
	Group         string      `yaml:"group"`
	Resources     []string    `yaml:"resources"`
	ResourceNames []string    `yaml:"resourceNames"`
	Unknown       unknownKeys `yaml:",inline"`
}

// LoadPolicy reads an audit.k8s.io/v1 Policy in YAML or JSON. An error in a rule names the rule,
// counting from 1, and its line.
func LoadPolicy(path string) (*Policy, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("audit policy: %w", err)
	}
	policy, err := parsePolicy(text)
	if err != nil {
		return nil, fmt.Errorf("audit policy %s: %w", path, err)
	}
	return policy, nil
}

func parsePolicy(text []byte) (*Policy, error) {
	var file policyFile
	if err := yaml.Unmarshal(text, &file); err != nil {
		return nil, oneLine(err)
	}
	if file.APIVersion != "audit.k8s.io/v1" || file.Kind != "Policy" {
		return nil, fmt.Errorf("apiVersion is %q and kind is %q: they must be audit.k8s.io/v1 and Policy", file.APIVersion, file.Kind)
	}
	if err := file.Unknown.check("apiVersion, kind, metadata, rules, omitStages, omitManagedFields"); err != nil {
		return nil, err
	}
	if err := checkStages(file.OmitStages); err != nil {
		return nil, err
	}
	if len(file.Rules) == 0 {
		return nil, errors.New(`it has no rules, so it would drop every event: add one, such as "- level: Metadata"`)
	}
	policy := &Policy{rules: make([]rule, len(file.Rules))}
	for i, node := range file.Rules {
		r := &policy.rules[i]
		if err := r.decode(&node); err != nil {
			return nil, fmt.Errorf("rule %d (line %d): %w", i+1, node.Line, err)
		}
		r.OmitStages = append(r.OmitStages, file.OmitStages...)
		r.verdict = verdict{level(slices.Index(levelNames, r.Level)), file.OmitManagedFields}
		if r.OmitManagedFields != nil {
			r.verdict.omitManagedFields = *r.OmitManagedFields
		}
	}
	return policy, nil
}

func (r *rule) decode(node *yaml.Node) error {
	if err := node.Decode(r); err != nil {
		return oneLine(err)
	}
	const known = "level, users, userGroups, verbs, resources, namespaces, nonResourceURLs, omitStages, omitManagedFields"
	if err := r.Unknown.check(known); err != nil {
		return err
	}
	if !slices.Contains(levelNames, r.Level) {
		return fmt.Errorf("level is %q: it must be one of %s", r.Level, strings.Join(levelNames, ", "))
	}
	if len(r.NonResourceURLs) > 0 && len(r.Resources)+len(r.Namespaces) > 0 {
		return errors.New("nonResourceURLs cannot go with resources or namespaces: write two rules")
	}
	for _, pattern := range r.NonResourceURLs {
		if pattern != "*" && (!strings.HasPrefix(pattern, "/") || strings.Contains(pattern[:len(pattern)-1], "*")) {
			return fmt.Errorf("nonResourceURLs has %q: a path starts with / and may have * only at its end", pattern)
		}
	}
	for _, g := range r.Resources {
		if err := g.check(); err != nil {
			return fmt.Errorf("resources: %w", err)
		}
	}
	return checkStages(r.OmitStages)
}

func (g *groupResources) check() error {
	if g.Group != "" && g.Group != "*" {
		if ok, _ := regexp.MatchString(groupPattern, g.Group); !ok || len(g.Group) > 253 {
			return fmt.Errorf(`group is %q: write a lower-case name with no version, such as "apps", or "" for the core group`, g.Group)
		}
	}
	if len(g.ResourceNames) > 0 && len(g.Resources) == 0 {
		return errors.New("resourceNames needs a list of resources beside it")
	}
	return g.Unknown.check("group, resources, resourceNames")
}

func checkStages(omitted []string) error {
	for _, stage := range omitted {
		if !slices.Contains(stages, stage) {
			return fmt.Errorf("omitStages has %q: the stages are %s", stage, strings.Join(stages, ", "))
		}
	}
	return nil
}

func (u unknownKeys) check(known string) error {
	if len(u) == 0 {
		return nil
	}
	return fmt.Errorf("unknown key %q: the keys are %s", slices.Sorted(maps.Keys(u))[0], known)
}

func oneLine(err error) error {
	if mistyped, ok := errors.AsType[*yaml.TypeError](err); ok {
		return errors.New(strings.Join(mistyped.Errors, "; "))
	}
	return err
}
