package search

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/auditfwd/auditfwd/config"
	"github.com/auditfwd/auditfwd/internal/match"
	"github.com/auditfwd/auditfwd/internal/tag"
	"github.com/auditfwd/auditfwd/spool/entry"
)

// Query is what was asked. An event must be in every list that is not empty.
type Query struct {
	// Since and Until are zero if not given. Until is the first moment that is left out.
	Since, Until                            time.Time
	Users, Actions, Objects, Outcomes, Tags []string
	Nodes, IPs, Namespaces, Pods            []string
}

// Filter is a query that is ready to be tested.
type Filter struct {
	Since, Until time.Time
	// Scope says where, Content who did what, and Outcome how it ended.
	Scope, Content, Outcome match.Tests
	isNode                  func(string) bool
}

var outcomes = []string{string(entry.Success), string(entry.Denied), string(entry.Failure), string(entry.Unknown)}

// Compile checks the query. An error names the flag that is wrong.
func (q Query) Compile() (*Filter, error) {
	if err := wantChoices("--outcome", q.Outcomes, outcomes); err != nil {
		return nil, err
	}
	if err := wantChoices("--tag", q.Tags, tag.Names()); err != nil {
		return nil, err
	}
	if !q.Until.IsZero() && !q.Since.Before(q.Until) {
		return nil, fmt.Errorf("--since (%s) is not before --until (%s)", q.Since.UTC().Format(time.DateTime), q.Until.UTC().Format(time.DateTime))
	}
	content := match.Question{Actions: q.Actions, Objects: q.Objects}
	for _, user := range q.Users {
		content.Users = append(content.Users, user, recordedUser(user))
	}
	for _, ip := range q.IPs {
		if err := addIP(&content, ip); err != nil {
			return nil, fmt.Errorf("--ip %q %w", ip, err)
		}
	}
	f := &Filter{
		Since: q.Since, Until: q.Until,
		Scope:   append(match.Question{Pods: q.Pods}.Tests(), match.New(config.Match{Namespaces: q.Namespaces})...),
		Content: append(content.Tests(), match.New(config.Match{Tags: q.Tags})...),
		Outcome: match.New(config.Match{Outcomes: q.Outcomes}),
	}
	if len(q.Nodes) > 0 {
		f.isNode = match.Names(q.Nodes)
	}
	return f, nil
}

// recordedUser returns what events hold for a user who is printed under another name.
func recordedUser(printed string) string {
	if account, abbreviated := strings.CutPrefix(printed, shortAccountPrefix); abbreviated {
		return accountPrefix + account
	}
	if printed == "root" {
		return "0"
	}
	return strings.TrimPrefix(printed, "uid ")
}

// Events' IPv4 addresses are compared without the prefix that maps them into IPv6, so a question's must lose it too.
const mappedPrefix, mappedBits = "::ffff:", 96

var (
	errNotIP  = errors.New("is none of: an address, a network such as 10.0.0.0/8, a pattern such as 10.*")
	errMapped = errors.New("is not clearly a range of IPv4 addresses; write it as IPv4, such as 10.0.0.0/8 or 10.*")
)

func addIP(q *match.Question, text string) error {
	if !strings.Contains(text, "*") {
		network, err := parseNetwork(text)
		if err != nil {
			return err
		}
		q.Networks = append(q.Networks, network)
		return nil
	}
	lower, isMapped := strings.CutPrefix(strings.ToLower(text), mappedPrefix)
	if isMapped && !strings.Contains(lower, ".") {
		return errMapped
	}
	q.IPs = append(q.IPs, lower, text) // a host's name or a socket's path keeps its case
	return nil
}

// parseNetwork takes an address for the network that has only it.
func parseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Unmap().Prefix(address.Unmap().BitLen())
	}
	network, err := netip.ParsePrefix(text)
	switch {
	case err != nil:
		return netip.Prefix{}, errNotIP
	case !network.Addr().Is4In6():
		return network, nil
	case network.Bits() < mappedBits:
		return netip.Prefix{}, errMapped
	}
	return network.Addr().Unmap().Prefix(network.Bits() - mappedBits)
}

func wantChoices(flag string, given, choices []string) error {
	for _, value := range given {
		if !slices.ContainsFunc(choices, match.Names([]string{value})) {
			return fmt.Errorf("%s %q is none of: %s", flag, value, strings.Join(choices, ", "))
		}
	}
	return nil
}

// MatchesNode reports whether the event is of a node that was asked for, by its id or its hostname.
func (f *Filter) MatchesNode(ev *Event) bool {
	return f.isNode == nil || f.isNode(ev.Node()) || f.isNode(ev.Hostname)
}

// Includes reports whether t is in the period.
func (f *Filter) Includes(t time.Time) bool { return f.Overlaps(t, t) }

// Overlaps reports whether any moment from first to last is in the period.
func (f *Filter) Overlaps(first, last time.Time) bool {
	return (f.Since.IsZero() || !last.Before(f.Since)) && (f.Until.IsZero() || first.Before(f.Until))
}
