package kube

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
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

// names is a list in which an item left empty is "", as it is for the API server. The YAML library
// would leave the item out, and a selector that is then empty takes every event.
type names []string

func (n *names) UnmarshalYAML(node *yaml.Node) error {
	var items []*string
	if err := node.Decode(&items); err != nil {
		return err
	}
	for _, item := range items {
		*n = append(*n, *cmp.Or(item, new("")))
	}
	return nil
}

type policyFile struct {
	APIVersion        string      `yaml:"apiVersion"`
	Kind              string      `yaml:"kind"`
	Metadata          yaml.Node   `yaml:"metadata"`
	Rules             []yaml.Node `yaml:"rules"`
	OmitStages        names       `yaml:"omitStages"`
	OmitManagedFields bool        `yaml:"omitManagedFields"`
	Unknown           unknownKeys `yaml:",inline"`
}

type rule struct {
	Level             string            `yaml:"level"`
	Users             names             `yaml:"users"`
	UserGroups        names             `yaml:"userGroups"`
	Verbs             names             `yaml:"verbs"`
	Resources         []*groupResources `yaml:"resources"`
	Namespaces        names             `yaml:"namespaces"`
	NonResourceURLs   names             `yaml:"nonResourceURLs"`
	OmitStages        names             `yaml:"omitStages"`
	OmitManagedFields *bool             `yaml:"omitManagedFields"`
	Unknown           unknownKeys       `yaml:",inline"`

	verdict verdict
}

type groupResources struct {
	Group         string      `yaml:"group"`
	Resources     names       `yaml:"resources"`
	ResourceNames names       `yaml:"resourceNames"`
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
	documents := yaml.NewDecoder(bytes.NewReader(text))
	if err := documents.Decode(&file); err != nil && !errors.Is(err, io.EOF) {
		return nil, oneLine(err)
	}
	var second any
	if err := documents.Decode(&second); second != nil || err != nil && !errors.Is(err, io.EOF) {
		return nil, errors.New("it holds more than one YAML document: put all the rules in one Policy")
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
	policy.floor = floorOf(policy.rules)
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
		if g == nil {
			return errors.New(`resources has an empty item: write group: "" for the core group`)
		}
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
