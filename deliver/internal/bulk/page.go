package bulk

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

const shardsRemedy = "see the cluster's health, and try again"

var errNotAPage = errors.New("not the response to a search")

// page is what an answer to a search says beside its documents. What it must say is nil if it does not.
type page struct {
	scrollID string
	timedOut *bool
	shards   struct {
		Total, Successful, Failed *int
		Failures                  []struct{ Reason struct{ Reason string } }
	}
	total struct {
		Value    *int64
		Relation string
	}
}

// check returns nil for a page that every shard has contributed to in full.
func (p *page) check() error {
	switch shards := p.shards; {
	case p.timedOut == nil || shards.Total == nil || shards.Successful == nil || shards.Failed == nil:
		return errNotAPage
	case *p.timedOut:
		return errors.New("the search timed out on the server; try again when it is less busy")
	case *shards.Failed > 0 || *shards.Successful != *shards.Total || *shards.Total == 0:
		var why string
		if len(shards.Failures) > 0 {
			why = ": " + shards.Failures[0].Reason.Reason
		}
		return fmt.Errorf("%d of %d shards answered (%s)%s", *shards.Successful, *shards.Total, shardsRemedy, why)
	case p.total.Value == nil || p.total.Relation != "eq":
		return errNotAPage
	}
	return nil
}

// hit is a document, or only its size.
type hit struct {
	Index  string          `json:"_index"`
	ID     string          `json:"_id"`
	Source json.RawMessage `json:"_source"`
	Fields struct{ Size []int }
}

// decodePage reads an answer as it arrives, and gives each hit to found, which must not keep its Source.
func decodePage(body io.Reader, found func(hit) error) (p page, err error) {
	d := pageDecoder{json.NewDecoder(body)}
	var h hit
	readHit := func() error {
		h = hit{Source: h.Source[:0]}
		if err := d.Decode(&h); err != nil {
			return err
		}
		return found(h)
	}
	err = d.object(members{
		"_scroll_id": d.into(&p.scrollID), "timed_out": d.into(&p.timedOut), "_shards": d.into(&p.shards),
		"hits": func() error {
			return d.object(members{"total": d.into(&p.total), "hits": func() error { return d.each('[', readHit) }})
		},
	})
	_, notJSON := errors.AsType[*json.SyntaxError](err)
	_, otherShape := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case notJSON || otherShape:
		err = errNotAPage
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the response broke off; try again")
	}
	return p, err
}

type pageDecoder struct{ *json.Decoder }

// members has what reads the value of each member that matters.
type members map[string]func() error

func (d pageDecoder) into(target any) func() error { return func() error { return d.Decode(target) } }

func (d pageDecoder) object(wanted members) error {
	return d.each('{', func() error {
		token, err := d.Token()
		if err != nil {
			return err
		}
		if name, _ := token.(string); wanted[name] != nil {
			return wanted[name]()
		}
		return d.Decode(new(json.RawMessage))
	})
}

// each calls read for each element of the array or object that comes next.
func (d pageDecoder) each(opening json.Delim, read func() error) error {
	token, err := d.Token()
	if err == nil && token != opening {
		return errNotAPage
	}
	for err == nil && d.More() {
		err = read()
	}
	if err == nil {
		_, err = d.Token()
	}
	return err
}
