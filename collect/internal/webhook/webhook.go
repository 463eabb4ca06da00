// Package webhook is the k8s-webhook source, to which an API server posts its audit events.
package webhook

import (
	"bytes"
	"errors"
	"fmt"
	"io"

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
		each := p.Each(func(item split.Item) { p.Filtered += mapper.MapWhile(item.Text, p.Now, p.Add) })
		bare, err := readBatch(p.Body, each)
		// A list says what its items are meant to be. Without one, only an event among them does.
		if err == nil && bare && p.Understood() == 0 {
			err = errors.New("nothing in it is an audit event")
		}
		if err != nil {
			return fmt.Errorf("the body is not an audit.k8s.io EventList, or its events, in JSON: %w", err)
		}
		return nil
	}), nil
}

// readBatch calls each for the items of a sequence of EventLists, arrays and single events. It reports
// whether any item stood outside an EventList.
func readBatch(body *split.Reader, each func(split.Item) error) (bare bool, _ error) {
	eachBare := func(item split.Item) error {
		bare = true
		return each(item)
	}
	for values := 0; ; values++ {
		first, err := body.Peek()
		switch {
		case errors.Is(err, io.EOF) && values > 0:
			return bare, nil
		case errors.Is(err, io.EOF):
			err = errors.New("it is empty")
		case err != nil:
		case first == '[':
			err = body.Array(eachBare)
		case first == '{' && startsList(body):
			err = readList(body, each)
		default:
			var item split.Item
			if item, err = body.Record(); err == nil {
				err = eachBare(item)
			}
		}
		if err != nil {
			return bare, err
		}
	}
}

// startsList tells a list, which may be far larger than an item, from an event.
func startsList(body *split.Reader) (isList bool) {
	body.Glance(func(key, value []byte) bool {
		switch string(key) {
		case `"kind"`:
			isList = string(value) == `"EventList"`
		case `"items"`:
			isList = bytes.HasPrefix(value, []byte("["))
		case `"verb"`:
		default:
			return true
		}
		return false
	})
	return isList
}

// readList calls each for the items of an EventList. One that has items may leave out its kind.
func readList(body *split.Reader, each func(split.Item) error) error {
	return body.Object(func(key string) error {
		if next, _ := body.Peek(); key == "items" && next == '[' { // an error comes again below
			return body.Array(each)
		}
		value, err := body.Value()
		switch {
		case err != nil:
			return err
		case key == "items" && string(value.Text) != "null":
			return errors.New("its items are not an array")
		case key == "kind" && string(value.Text) != `"EventList"`:
			return errors.New("it is of another kind")
		}
		return nil
	})
}
