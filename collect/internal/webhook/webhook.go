// Package webhook is the k8s-webhook source, to which an API server posts its audit events.
package webhook

import (
	"errors"
	"fmt"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/listen"
	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/spool/entry/kube"
)

// New returns the source, having read its policy file.
func New(c config.Source) (feed.Source, error) {
	var policy *kube.Policy
	if c.PolicyFile != "" {
		var err error
		if policy, err = kube.LoadPolicy(c.PolicyFile); err != nil {
			return nil, fmt.Errorf("policy_file: %w", err)
		}
	}
	return listen.New(c, func(p *listen.Post) error {
		mapper := kube.NewMapper(p.Hostname, policy, c.RedactSecrets)
		err := readList(p.Body, p.Each(func(item split.Item) { p.Filtered += mapper.Map(item.Text, p.Now, p.Add) }))
		if err != nil {
			return fmt.Errorf("the body is not an audit.k8s.io EventList in JSON: %w", err)
		}
		return nil
	}), nil
}

// readList calls each for the items of an EventList. One that has items may leave out its kind.
func readList(body *split.Reader, each func(split.Item) error) error {
	isList := false
	err := body.Object(func(key string) error {
		if next, _ := body.Peek(); key == "items" && next == '[' { // an error comes again below
			isList = true
			return body.Array(each)
		}
		value, err := body.Value()
		switch {
		case err != nil:
			return err
		case key == "items" && string(value.Text) != "null":
			return errors.New("its items are not an array")
		case key == "kind":
			if isList = string(value.Text) == `"EventList"`; !isList {
				return errors.New("it is of another kind")
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case !isList:
		return errors.New("it has no items")
	}
	return body.End()
}
