// Package app is the source to which applications post their own audit entries.
package app

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/auditfwd/auditfwd/collect/internal/feed"
	"github.com/auditfwd/auditfwd/collect/internal/listen"
	"github.com/auditfwd/auditfwd/collect/internal/listen/split"
	"github.com/auditfwd/auditfwd/config"
)

// New returns the source.
func New(c config.Source) (feed.Source, error) {
	return listen.New(c, func(p *listen.Post) error {
		from := origin{p.Sender, p.Hostname, p.Now}
		err := readBatch(p.Body, p.Each(func(item split.Item) { p.Add(new(from.entry(item.Text))) }))
		if err != nil {
			return fmt.Errorf("the body is not a JSON array of entries, or an entry on each line: %w", err)
		}
		return nil
	}), nil
}

// readBatch calls each for the items of an array, for one indented object, or else for each line.
func readBatch(body *split.Reader, each func(split.Item) error) error {
	switch first, _ := body.Peek(); { // an error comes again below
	case first == '[':
		if err := body.Array(each); err != nil {
			return err
		}
	case body.HasPrefix("{\n"), body.HasPrefix("{\r\n"):
		item, err := body.Value()
		if err != nil {
			return err
		}
		if err := each(item); err != nil {
			return err
		}
	default:
		return readLines(body, each)
	}
	return body.End()
}

func readLines(body *split.Reader, each func(split.Item) error) error {
	anyObject := false
	err := body.Lines(func(line split.Item) error {
		anyObject = anyObject || startsObject(line.Text) && (line.Omitted > 0 || json.Valid(line.Text))
		return each(line)
	})
	if err == nil && !anyObject {
		return errors.New("no line is a JSON object")
	}
	return err
}

func startsObject(text []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(text, " \t\r\n"), []byte("{"))
}
